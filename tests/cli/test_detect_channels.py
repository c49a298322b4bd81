"""`scdma detect` with antennas, gains as matrices, and noise levels from files."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch

import scdma_ext as sx
from cases import randn

FRAMES, ANTENNAS, CHIPS, USERS = 40, 2, 6, 9
SIG = sx.Signature.gallager(USERS, CHIPS, 3, seed=1)
COMMAND = "--signature sig.npy --llr --output llr.npy"


@pytest.fixture
def gives_the_librarys_llrs(scdma, monkeypatch):
    """Checks `detect FILE flags` on frames sent with these keywords, in several blocks."""
    monkeypatch.setattr("scdma_ext._tasks.receiver._NUMBERS_AT_ONCE", 600)
    SIG.save("sig.npy")

    def check(flags, store=lambda y: np.save("y.npy", y), **link):
        _, y = sx.transmit(SIG, FRAMES, seed=0, **link)
        store(y.numpy())
        outcome = scdma(f"detect {flags} {COMMAND}")
        assert (outcome.status, outcome.err) == (0, "")
        expected = sx.bp_detect(y, SIG, **link)
        torch.testing.assert_close(torch.tensor(np.load("llr.npy")), expected, rtol=1e-4, atol=1e-4)

    return check


def test_antennas_in_every_layout(gives_the_librarys_llrs):
    matrices = randn(FRAMES, ANTENNAS, CHIPS, USERS, is_complex=True).to(torch.complex64)
    link = {"snr_db": 9, "antennas": ANTENNAS, "edge_gains": matrices[..., *SIG.indices]}
    np.save("edges.npy", link["edge_gains"])
    np.save("matrices.npy", matrices)
    np.savetxt("edges.csv", link["edge_gains"].flatten(1), delimiter=",")
    for gains in "edges.npy", "matrices.npy", "edges.csv":
        gives_the_librarys_llrs(f"y.npy --snr 9 --antennas 2 --edge-gains {gains}", **link)
    flags = "--snr 9 --antennas 2 --edge-gains edges.npy"
    gives_the_librarys_llrs(f"y.txt {flags}", lambda y: np.savetxt("y.txt", y.reshape(FRAMES, -1)), **link)

    def as_matlab(y):
        scipy.io.savemat("run.mat", {"y": np.moveaxis(y, 0, -1), "h": matrices.movedim(0, -1).numpy()})

    flags = "--snr 9 --antennas 2 --edge-gains run.mat --gains-variable h --frames-variable y --transpose-frames"
    gives_the_librarys_llrs(f"run.mat {flags}", as_matlab, **link)


def test_gains_as_chips_by_users(scdma, gives_the_librarys_llrs):
    matrices = randn(FRAMES, CHIPS, USERS).float()
    np.savetxt("one.csv", matrices[0], delimiter=",")
    gives_the_librarys_llrs("y.npy --snr 9 --edge-gains one.csv", snr_db=9, edge_gains=matrices[0])
    assert "give chips x users as --edge-gains" in scdma(f"detect y.npy --snr 9 --user-gains one.csv {COMMAND}").err
    np.save("h.npy", matrices.movedim(0, -1).contiguous())
    assert "so use --transpose-frames" in scdma(f"detect y.npy --snr 9 --edge-gains h.npy {COMMAND}").err
    flags = "y.npy --snr 9 --edge-gains h.npy --transpose-frames"
    gives_the_librarys_llrs(flags, lambda y: np.save("y.npy", y.T), snr_db=9, edge_gains=matrices)


@pytest.mark.parametrize(
    ("meant", "stored"),
    [
        ((FRAMES, 1, 1), (FRAMES,)),
        ((FRAMES, 1, 1), (1, FRAMES)),
        ((ANTENNAS, 1), (ANTENNAS,)),
        ((CHIPS,), (CHIPS, 1)),
        ((FRAMES, ANTENNAS, 1), (FRAMES, ANTENNAS)),
        ((FRAMES, 1, CHIPS), (FRAMES, 1, CHIPS)),
        ((FRAMES, ANTENNAS, CHIPS), (FRAMES, ANTENNAS * CHIPS)),
        ((), (1, 1)),
    ],
)
def test_noise_variances_from_a_file(gives_the_librarys_llrs, meant, stored):
    variances = np.random.default_rng(0).uniform(0.1, 0.9, meant)
    np.save("v.npy", variances.reshape(stored))
    gives_the_librarys_llrs("y.npy --antennas 2 --noise-var v.npy", noise_var=variances, antennas=ANTENNAS)


def test_an_snr_for_each_frame_of_a_text_file(gives_the_librarys_llrs):
    snrs = np.arange(FRAMES) % 15
    np.savetxt("snr.csv", snrs, "%d", header="snr", comments="")
    gives_the_librarys_llrs("y.csv --snr snr.csv", lambda y: np.savetxt("y.csv", y), snr_db=snrs * 1.0)


def test_levels_that_fit_no_axis_or_two(scdma):
    SIG.save("sig.npy")
    np.save("y.npy", sx.transmit(SIG, CHIPS, noise_var=0.3, seed=0)[1])
    command = "detect y.npy --signature sig.npy --noise-var v.npy --output b.npy"
    for variances, status, message in [
        (np.full(5, 0.3), 1, "v.npy: holds an array of 5, but its sizes must be among 6 frames x 6 chips"),
        (np.zeros(6), 1, "v.npy: holds 0, but --noise-var must be"),
        (np.full(6, 1j), 1, "finite real numbers"),
        (np.full(6, 0.3), 0, "may run along the frames or chips"),
    ]:
        np.save("v.npy", variances)
        outcome = scdma(command)
        assert (outcome.status, message in outcome.err) == (status, True), outcome.err
    np.save("v.npy", np.full((6, 1), 0.3))
    assert scdma(command).err == ""
    assert "would overwrite" in scdma(command.replace("b.npy", "v.npy")).err


def test_8psk(scdma):
    Path("a.csv").write_text("1\n")
    x, y = sx.transmit(sx.Signature.load("a.csv"), 50, snr_db=30, modulation="8psk", seed=0)
    np.save("y.npy", y)
    assert scdma("detect y.npy --signature a.csv --snr 30 --modulation 8psk --output b.npy").err == ""
    np.testing.assert_array_equal(np.load("b.npy"), sx.to_bits(x, "8psk"))


def test_single_precision_unless_asked(scdma):
    sig = SIG.to(torch.float64)
    sig.save("sig.mat")
    _, y = sx.transmit(sig, 8, snr_db=9, seed=0)
    np.save("y.npy", y)
    for flag, dtype in ("", torch.float32), ("--precision double", torch.float64):
        assert scdma(f"detect y.npy --signature sig.mat --snr 9 --llr --output llr.npy {flag}").status == 0
        expected = sx.bp_detect(y.to(dtype), sig.to(dtype), snr_db=9)
        torch.testing.assert_close(torch.tensor(np.load("llr.npy")), expected, rtol=0, atol=0)
