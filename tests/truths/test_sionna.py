import builtins
import importlib.util
import os
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

import scdma_ext as sx
from cases import randn
from codes import noisy_words, random_bits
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


@pytest.fixture(scope="module")
def coded_example():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sionna_ldpc.py"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("k", "n", "bits_per_symbol"),
    [(100, 200, None), (100, 200, 2), (500, 1000, 4), (300, 342, 6), (300, 340, None), (40, 190, None), (12, 32, 8)],
)
def test_the_5g_code_on_our_decoder_is_sionnas(coded_example, k, n, bits_per_symbol):
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    encoder, bits = LDPC5GEncoder(k, n, bits_per_symbol, device="cpu"), random_bits(4, k).float()
    code = coded_example["native_5g"](encoder)
    assert torch.equal(code.encode(bits), encoder(bits))
    llr = noisy_words(code, 4, 2)[1]
    theirs = LDPC5GDecoder(encoder, "boxplus", hard_out=False, num_iter=3, device="cpu")(-llr)
    ours = code.decode(llr, 3, output="information", schedule="flooding", early_stop=False)
    unclipped = ours.abs() < 12
    torch.testing.assert_close(ours[unclipped], -theirs[unclipped], atol=0.02, rtol=0.01)


@pytest.mark.slow
def test_the_5g_code_stands_in(coded_example):
    sionna, signature = coded_example["Sionna5G"](100, 200, 2), sx.Signature.peg(12, 8, 3, weights="phases")

    def bler(code, passes):
        settings = {"modulation": "qpsk", "iterations": 4, "max_bits": 8 * 1200, "progress": False}
        return sx.simulate(signature, "bp", ebn0_db=4, code=code, passes=passes, **settings)[0].bler

    ours = coded_example["native_5g"](sionna.encode).with_decoder(schedule="flooding", early_stop=False)
    one, three = bler(sionna, 1), bler(sionna, 3)
    assert three < one / 3
    assert (one, three) == pytest.approx((bler(ours, 1), bler(ours, 3)), abs=0.03)

    plain = SimpleNamespace(n=200, k=100, encode=sionna.encode, decode=lambda llr: -sionna._decoder(-llr))
    with pytest.warns(UserWarning, match="36 of the code's 100 information bits are not sent"):
        assert bler(plain, 1) == pytest.approx(one, abs=0.03)
    plain.decode = sionna._decoder
    with pytest.raises(ValueError, match="Sionna's have the opposite sign"):
        bler(plain, 1)


@pytest.mark.slow
@pytest.mark.parametrize("detector", [sx.bp_detect, sx.STPGDetector(10, "layered", modulation="qpsk")])
def test_our_llrs_feed_sionnas_decoder(coded_example, detector):
    signature, code = sx.Signature.peg(24, 20, 3, weights="phases"), coded_example["Sionna5G"](200, 400)
    low, high = sx.simulate(
        signature, detector, ebn0_db=[0, 7], modulation="qpsk", code=code, max_bits=1, progress=False
    )
    assert 0.05 < low.ber < 0.4
    assert high.ber < 1e-3


@pytest.mark.slow
def test_the_coded_example_runs(coded_example, capsys):
    coded_example["main"]()
    one, three, our_one, our_three = map(float, re.findall(r"BLER (\S+)", capsys.readouterr().out))
    assert max(three, our_three) < min(one, our_one) / 3


@pytest.mark.slow
def test_the_tdl_example_has_unit_power_and_less_diversity():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sionna_tdl.py"))
    gains = sx.Channel(example["tdl_c"], antennas=2).draw(sx.Codebook.built_in(), 2000, seed=0).actual["edge_gains"]
    assert gains.abs().square().mean().item() == pytest.approx(1, abs=0.03)
    curves = example["main"](max_bits=1e5)
    assert curves["independent chips"][1].ber < curves["TDL-C"][1].ber < curves["TDL-C"][0].ber / 3


@pytest.mark.slow
def test_the_examples_leave_the_global_generators_alone(monkeypatch):
    from sionna.phy import config

    def as_if_for_the_first_time(name, *arguments, plain_import=builtins.__import__, **keywords):
        if name.startswith("sionna.phy"):
            torch.seed()  # as Sionna's first import does
        return plain_import(name, *arguments, **keywords)

    def states():
        return torch.get_rng_state().tolist(), config.torch_rng("cpu").get_state().tolist(), config.seed

    before, folder = states(), Path(__file__).parents[2] / "examples"
    with monkeypatch.context() as patch:
        patch.setattr(builtins, "__import__", as_if_for_the_first_time)
        tdl, _ = (runpy.run_path(str(folder / f"sionna_{name}.py")) for name in ("tdl", "ldpc"))
    first, same, other = (tdl["tdl_c"](sx.Codebook.built_in(), 2, 1, seed) for seed in (1, 1, 2))
    assert states() == before
    assert torch.equal(first, same)
    assert not torch.equal(first, other)
