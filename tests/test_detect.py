"""`detect` and `load_model`: what `scdma detect` does, in Python."""

import logging
import math
import re
from functools import partial
from logging.handlers import BufferingHandler
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
import torch

import scdma_ext as sx
from cases import randn
from codes import random_bits

pytestmark = pytest.mark.filterwarnings("error")

SIGNATURE = sx.Signature.peg(24, 20, 6)
X, Y = sx.transmit(SIGNATURE, 300, snr_db=14, seed=0)
NETWORK = sx.STPGDetector(10, "layered")


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr("scdma_ext._tasks.receiver._NUMBERS_AT_ONCE", 1000)


@pytest.mark.parametrize(
    ("detector", "direct"),
    [
        ("bp", sx.bp_detect),
        ("ep", sx.ep_detect),
        ("bp-max-log", partial(sx.bp_detect, max_log=True)),
        ("stpg-layered", NETWORK.llr),
        (NETWORK, NETWORK.llr),
        (lambda y, system, snr_db: sx.bp_detect(y, system, snr_db=snr_db).numpy(), sx.bp_detect),
    ],
)
@pytest.mark.usefixtures("small_batches")
def test_the_result_is_the_detectors(detector, direct):
    llr, bits = sx.detect(Y, SIGNATURE, detector, snr_db=14)
    assert torch.equal(llr, direct(Y, SIGNATURE, snr_db=14))
    assert torch.equal(bits, (llr < 0).to(torch.uint8))
    assert not llr.requires_grad


@pytest.mark.parametrize("frames", [(), (0,), (7,), (3, 5), (2, 0)])
@pytest.mark.parametrize("system", [SIGNATURE, sx.Codebook.built_in()], ids=repr)
@pytest.mark.usefixtures("small_batches")
def test_frames_gains_noise_and_priors_keep_their_places(system, frames, device):
    system = system.to(torch.float64).to(device)
    link = {
        "antennas": 2,
        "noise_var": 0.01 + 0.01 * randn(*frames, 2, 1).abs().to(device),
        "user_gains": randn(*frames[-1:], 2, system.users, is_complex=True).to(device),
    }
    y = sx.transmit(system, frames, seed=1, **link)[1]
    prior = randn(*sx.bp_detect(y, system, **link).shape).to(device)
    result = sx.detect(y.cpu().numpy(), system, iterations=9, prior=prior, **link)
    torch.testing.assert_close(result.llr, sx.bp_detect(y, system, iterations=9, prior=prior, **link))


def test_a_detector_without_llrs_gives_bits_alone():
    x, y = sx.transmit(SIGNATURE, 50, snr_db=16, seed=0, modulation="qpsk")
    network = sx.STPGDetector(20, "layered", modulation="qpsk")
    symbols = sx.detect(y, SIGNATURE, lambda *given, **link: network(*given, **link), snr_db=16, modulation="qpsk")
    assert symbols.llr is None
    assert (symbols.bits != sx.to_bits(x, "qpsk")).float().mean() < 0.02
    assert sx.detect(y, SIGNATURE, network, snr_db=16).llr.shape == (50, 24, 2)
    assert sx.detect(sx.transmit(SIGNATURE, 50, snr_db=10, seed=0)[1], SIGNATURE, "pg", snr_db=10).llr is None
    with pytest.warns(RuntimeWarning, match="not LLRs .* only bits"):
        soft = sx.detect(Y, SIGNATURE, lambda *given, **link: NETWORK(*given, **link), snr_db=14)
    assert soft.llr is None
    assert torch.equal(soft.bits, sx.to_bits(NETWORK(Y, SIGNATURE, snr_db=14)))


def test_a_detector_that_writes_to_its_input_spoils_nothing():
    def careless(y, system, **link):
        llr = sx.bp_detect(y, system, **link)
        y.zero_()
        return llr

    y = Y.clone()
    assert torch.equal(sx.detect(y, SIGNATURE, careless, snr_db=14).bits, sx.detect(y, SIGNATURE, snr_db=14).bits)


@pytest.mark.parametrize(
    ("system", "detector", "options", "cause"),
    [
        (SIGNATURE, "bp", {"snr_db": 8}, r"too strong for random bits, so snr_db or their scale is wrong"),
        (SIGNATURE, "bp", {"noise_var": 0.01}, r"so noise_var is wrong"),
        (sx.Signature.peg(24, 20, 6, seed=1), "bp", {"snr_db": 14}, r"Probably the signature or codebook"),
        (SIGNATURE, "bp", {"snr_db": 14, "iterations": 1}, r"The detector has failed; detector='bp' fits"),
    ],
)
def test_it_warns_as_the_command_does(scdma, system, detector, options, cause):
    with pytest.warns(RuntimeWarning, match=cause) as caught:
        result = sx.detect(Y, system, detector, **options)
    (message,) = (str(warning.message) for warning in caught)
    assert "--" not in message
    np.save("y.npy", Y)
    system.save("s.npy")
    flags = " ".join(f"--{name.removesuffix('_db').replace('_', '-')} {value}" for name, value in options.items())
    status, _, err = scdma(f"detect y.npy --signature s.npy --detector {detector} {flags} --llr --output llr.npy")
    assert status == 0
    assert re.findall(r"\d+\.\d+", err) == re.findall(r"\d+\.\d+", message)
    assert "_" not in err
    assert np.array_equal(np.load("llr.npy"), result.llr)


def test_the_papers_detector_is_not_run_untrained_in_silence():
    handler, y = BufferingHandler(10), sx.transmit(SIGNATURE, 50, snr_db=6, seed=0)[1]
    with patch.object(logging.getLogger("scdma_ext"), "handlers", [handler]):
        sx.detect(y, SIGNATURE, "stpg", snr_db=6)
    assert [(record.levelname, record.getMessage()[:17]) for record in handler.buffer] == [
        ("WARNING", "stpg is untrained")
    ]


def test_sionnas_sign_is_noticed():
    with pytest.warns(RuntimeWarning, match="The detector has failed"):
        sx.detect(Y, SIGNATURE, lambda *given, **link: -sx.bp_detect(*given, **link), snr_db=14)


@pytest.mark.usefixtures("small_batches")
def test_blocks_are_decoded_in_either_layout():
    code = sx.LDPC.generate(48)
    link, bits = sx.CodedLink(SIGNATURE, code), random_bits(3, 24, 24)
    y = sx.transmit(SIGNATURE, bits=link.encode(bits), snr_db=11, seed=0)[1]
    for layout in y, y.flatten(0, 1):
        result = sx.detect(layout, SIGNATURE, code=code, passes=2, snr_db=11)
        assert torch.equal(result.llr, link.decode(y, passes=2, snr_db=11))
        assert torch.equal(result.bits, bits.to(torch.uint8))
    assert torch.equal(sx.detect(y, SIGNATURE, code=code, allow_half=True, snr_db=11).bits, result.bits)
    with pytest.warns(RuntimeWarning, match="are no codewords.* interleave"):
        sx.detect(y, SIGNATURE, code=code, interleave=False, snr_db=11)


def test_a_decoder_that_shows_no_codeword_is_not_blamed_for_that():
    code = sx.LDPC.generate(48)
    own = SimpleNamespace(n=48, k=24, encode=code.encode, decode=partial(code.decode, output="information"))
    bits = random_bits(2, 24, 24)
    y = sx.transmit(SIGNATURE, bits=sx.CodedLink(SIGNATURE, own).encode(bits), snr_db=12, seed=0)[1]
    assert torch.equal(sx.detect(y, SIGNATURE, code=own, snr_db=12).bits, bits.to(torch.uint8))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"snr_db": None}, ValueError, "exactly one of snr_db and noise_var"),
        ({"y": Y[:, :5]}, ValueError, r"y must have shape \[..., 20\]"),
        ({"y": Y.long()}, TypeError, "dtype"),
        ({"y": Y.index_fill(0, torch.tensor(40), math.nan)}, FloatingPointError, "NaN for frame 41"),
        ({"system": "sig.alist"}, TypeError, "Signature or a Codebook"),
        ({"detector": "mpa"}, ValueError, "unknown detector"),
        ({"detector": None}, TypeError, "name or a callable"),
        ({"detector": "stpg-joint"}, ValueError, "learns a signature of its own"),
        ({"detector": "stpg", "train_batches": 3}, ValueError, "train_batches"),
        ({"detector": "lmmse", "iterations": 3}, ValueError, "iterations cannot be used with lmmse"),
        ({"detector": "lmmse", "prior": torch.zeros(24)}, ValueError, "takes no prior"),
        ({"detector": lambda y, system, **_: torch.rand(len(y), 24)}, ValueError, "probabilities"),
        ({"passes": 2}, ValueError, "passes needs a code"),
        ({"code": sx.LDPC.generate(48)}, ValueError, "300 frames, but a codeword .* takes 48"),
        ({"code": sx.LDPC.generate(50), "prior": torch.zeros(24)}, ValueError, "prior cannot be used with a code"),
        ({"snr_db": None, "ebn0_db": 3}, TypeError, "give snr_db=channel.snr_db"),
        ({"channel": sx.Channel()}, TypeError, "channel.draw"),
    ],
)
def test_bad_input_names_its_cause(change, error, message):
    with pytest.raises(error, match=message):
        sx.detect(**{"y": Y, "system": SIGNATURE, "snr_db": 14} | change)


@pytest.mark.usefixtures("brief_validation")
def test_a_model_is_loaded_as_the_command_saved_it(scdma):
    scdma("train --users 24 --detector stpg-layered --snr 9 --batches 1 --quiet")
    detector, signature = sx.load_model("model")
    assert (detector.schedule, detector.trained_for["snr_db"], signature.users) == ("layered", 9, 24)
    y = sx.transmit(signature, 20, snr_db=12, seed=0)[1]
    np.save("y.npy", y)
    notice = "The model was trained for 9 dB, and may do worse at 12 dB."
    assert scdma("detect y.npy --model model --snr 12 --llr --output llr.npy").err == f"{notice}\n"

    logger, handler = logging.getLogger("scdma_ext"), BufferingHandler(10)
    with patch.object(logger, "handlers", [handler]):
        logger.setLevel(logging.INFO)
        result = sx.detect(y, signature, detector, snr_db=12)
        logger.setLevel(logging.NOTSET)
    assert np.array_equal(np.load("llr.npy"), result.llr)
    assert [record.getMessage() for record in handler.buffer] == [notice]

    for path, cause in ("model/training.json", "load_model takes the folder .* is a file"), ("no", "does not exist"):
        with pytest.raises(ValueError, match=cause):
            sx.load_model(path)
