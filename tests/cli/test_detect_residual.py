"""`scdma detect` says when its decisions do not explain the samples, and only then."""

import re

import numpy as np
import pytest
import torch

import scdma_ext as sx
from cases import randn

SIG = sx.Signature.gallager(120, 100, 6, seed=1)
MASK = sx.Signature.gallager(120, 100, 6, seed=1, weights="ones")
BOOK = sx.Codebook.from_dense(
    sx.Signature.peg(6, 4, 3, weights="ones").to_dense()[:, None] * randn(4, 4, 6, is_complex=True)
)


@pytest.fixture
def run(scdma):
    """The warning and the BER of detecting what `sent` sends, with `told` as the system."""

    def detect(flags, sent=SIG, told=None, frames=24, change=lambda y: y, channel=None, **link):
        actual, known = (channel or sx.Channel()).draw(sent, frames, seed=0)
        x, y = sx.transmit(sent, None if "bits" in link else frames, seed=0, **link, **actual)
        np.save("y.npy", change(y))
        (told or sent).save("system")
        for name, gains in known.items():
            np.save("h.npy", gains)
            flags += f" --{name.replace('_', '-')} h.npy"
        kind = "codebook" if sent is BOOK else "signature"
        status, _, err = scdma(f"detect y.npy --{kind} system --output out.npy {flags}")
        assert status == 0, err
        bits = np.load("out.npy") < 0 if "--llr" in flags else np.load("out.npy")
        ber = np.mean(bits != sx.to_bits(x, BOOK if sent is BOOK else None).numpy())
        return "".join(re.findall("scdma: warning: y.npy: .*", err)), ber

    return detect


@pytest.mark.parametrize("snr", [-10, 6, 11, 30, 150])
@pytest.mark.parametrize(("sent", "fading"), [(SIG, None), (SIG, "rayleigh"), (BOOK, None), (BOOK, "rayleigh-flat")])
def test_healthy_runs_raise_no_alarm(run, sent, fading, snr):
    detector = "bp" if sent is BOOK else "stpg-layered"
    for frames in 1, 40:
        flags = f"--snr {snr} --llr --detector {detector}"
        assert run(flags, sent, frames=frames, snr_db=snr, channel=sx.Channel(fading))[0] == ""


def test_neither_do_a_weak_detector_a_few_wrong_bits_or_bits_that_are_not_random(run):
    assert run("--snr 11 --detector pg", snr_db=11)[0] == ""
    assert run("--snr 40", snr_db=40, change=lambda y: torch.cat([y[:1].roll(1), y[1:]]))[0] == ""
    assert run("--snr 11 --damping 0.5", MASK, snr_db=11, bits=torch.zeros(24, 120)) == ("", 0)


@pytest.mark.parametrize("snr", [8, 40])
def test_nor_do_users_that_no_detector_can_tell_apart(run, snr):
    warning, ber = run(f"--snr {snr}", sx.Signature.from_dense([[1, 1]]), frames=400, snr_db=snr)
    assert (warning, 0.2 < ber < 0.3) == ("", True)


@pytest.mark.parametrize(("flags", "sent", "snr"), [("--detector pg", SIG, 30), ("--damping 0", MASK, 11)])
def test_a_failed_detector_is_named_with_one_that_works(run, flags, sent, snr):
    warning, ber = run(f"--snr {snr} {flags}", sent, snr_db=snr)
    assert ber > 0.3
    remedy = re.search("The detector has failed; (.*) fits", warning)[1]
    warning, ber = run(f"--snr {snr} {remedy}", sent, snr_db=snr)
    assert (warning, ber < 0.02) == ("", True)


@pytest.mark.parametrize("told", [5, 8, 14, 30])
def test_a_wrong_snr_is_corrected(run, told):
    warning, _ = run(f"--snr {told}", snr_db=11)
    assert told + float(re.search(r"change --snr by (\S+) dB", warning)[1]) == pytest.approx(11, abs=0.4)


def test_a_wrong_scale(run):
    assert "give --noise-var in place of --snr" in run("--snr 18", noise_var=0.1)[0]
    assert re.search(r"(19|20)\.\d dB too strong", run("--noise-var 0.1", noise_var=0.1, change=lambda y: 10 * y)[0])
    assert run("--noise-var 0.1", noise_var=0.1) == ("", 0)


@pytest.mark.parametrize("told", [0.002, 0.5])
def test_a_wrong_noise_variance_is_corrected(run, told):
    warning, _ = run(f"--noise-var {told} --llr --detector stpg-layered", noise_var=0.02)
    assert told * float(re.search(r"by about ([\d.e+-]*\d)", warning)[1]) == pytest.approx(0.02, rel=0.2)


@pytest.mark.parametrize("snr", [7, 11, 30])
def test_a_wrong_signature(run, snr):
    other = sx.Signature.gallager(120, 100, 6, seed=2)
    assert "Probably the signature" in run(f"--snr {snr}", told=other, snr_db=snr)[0]


def test_an_alist_works_with_the_defaults(scdma):
    MASK.save("code.alist")
    x, y = sx.transmit(MASK, 40, snr_db=11, seed=0)
    np.save("y.npy", y)
    assert scdma("detect y.npy --signature code.alist --snr 11 --output bits.csv").err == ""
    assert np.mean(np.loadtxt("bits.csv", delimiter=",") != (x < 0).numpy()) < 0.02
