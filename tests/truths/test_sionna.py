import importlib.util
import os
import runpy
from pathlib import Path

import pytest
import torch

import scdma_ext as sx
from cases import randn
from scdma_ext._system.modulation import MODULATIONS

pytestmark = pytest.mark.skipif(
    importlib.util.find_spec("sionna") is None and not os.environ.get("SCDMA_REQUIRE_SIONNA"),
    reason='Sionna is not installed; pip install ".[sionna]"',
)


@pytest.mark.parametrize("name", ["qpsk", "4pam", "8pam", "16qam", "64qam"])
def test_labels_and_llrs_are_sionnas_but_for_the_sign(name):
    from sionna.phy.mapping import Demapper, Mapper

    bits, kind = MODULATIONS[name].bits, "pam" if "pam" in name else "qam"
    alone, sent = sx.Signature.from_dense(torch.ones(1, 1) + 0j), (randn(300, 1, bits) > 0).float()
    x, y = sx.transmit(alone, bits=sent, noise_var=0.2, seed=0, modulation=name)
    torch.testing.assert_close(x + 0j, Mapper(kind, bits, device="cpu")(sent[:, 0]))
    theirs = Demapper("app", kind, bits, device="cpu")(y, torch.tensor(0.2))
    torch.testing.assert_close(
        sx.bp_detect(y, alone, noise_var=0.2, modulation=name)[:, 0], -theirs, atol=1e-3, rtol=1e-4
    )


@pytest.mark.parametrize("detect", [sx.bp_detect, sx.STPGDetector(10, "layered", modulation="qpsk").llr])
def test_the_example_decodes(detect):
    from sionna.phy.utils import sim_ber

    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sionna_ldpc.py"))
    torch.manual_seed(0)
    ber, _ = sim_ber(example["coded_link"](detect), torch.tensor([0.0, 7.0]), 1, 1, verbose=False, device="cpu")
    assert 0.05 < ber[0] < 0.4
    assert ber[1] < 1e-3
