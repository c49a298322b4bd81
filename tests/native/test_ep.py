"""EP's and LMMSE's jobs on every runner."""

import math

import pytest
import torch

import scdma_ext as sx
from cases import randn
from links import LINKS, on_link
from native.checks import assert_close

DTYPES = (torch.float32, torch.float64)


def check(runner, name, y, system, nan_frames=(), **options):
    with runner.in_use():
        llr = getattr(sx, name)(y, system, **options)
    assert_close(llr, getattr(sx.reference, name)(y, system, **options), nan_frames=nan_frames)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_ep_on_every_kind_of_link(runner, dtype):
    for index, kind in enumerate(LINKS):
        y, system, link = on_link(kind, 3 if runner.is_cuda else 19, dtype)
        prior = randn(*sx.ep_detect(y, system, **link).shape, dtype=dtype) if index % 3 else None
        schedule = ("layered", "flooding")[index % 2]
        check(runner, "ep_detect", y, system, iterations=2, schedule=schedule, prior=prior, **link)


def test_frames_that_oscillate_are_detected_again(runner):
    signature = sx.Signature.near_regular(40, 36, 10, weights="ones").to(torch.float64)
    y = sx.transmit(signature, 3, snr_db=10, seed=0)[1]
    y[1] = 0  # which does not oscillate
    options = {"snr_db": 10, "schedule": "flooding", "iterations": 6}
    assert not torch.allclose(sx.ep_detect(y, signature, **options), sx.ep_detect(y, signature, damping=0.5, **options))
    check(runner, "ep_detect", y, signature, **options)
    check(runner, "ep_detect", y, signature, all_iterations=True, **options)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize(("is_complex", "antennas"), [(False, None), (True, None), (False, 1)])
def test_qam_in_closed_form(runner, modulation, is_complex, antennas):
    y, signature, link = on_link((modulation, is_complex, antennas), 3 if runner.is_cuda else 19, torch.float32)
    prior = randn(*sx.ep_detect(y, signature, **link).shape, dtype=torch.float32)
    check(runner, "ep_detect", y, signature, iterations=2, **link)
    check(runner, "ep_detect", y, signature, iterations=2, schedule="flooding", prior=prior, **link)


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_all_iterations(runner, modulation, schedule):
    y, signature, link = on_link((modulation, False, None), 3, torch.float32)
    check(runner, "ep_detect", y, signature, iterations=3, schedule=schedule, all_iterations=True, **link)


@pytest.mark.parametrize("all_iterations", [False, True])
def test_frames_that_settle_stop(runner, all_iterations):
    y, signature, link = on_link(("qpsk", True, None), 3, size=(9, 9), snr_db=3)
    rows = sx.ep_detect(y, signature, iterations=16, all_iterations=True, **link)
    assert torch.equal(rows[-5], rows[-1])
    check(runner, "ep_detect", y, signature, iterations=16, all_iterations=all_iterations, **link)


def test_lmmse_on_every_kind_of_link(runner):
    for kind in LINKS:
        if kind[0] != "codebook":
            y, signature, link = on_link(kind, 5, torch.float32, size=(5, 4), max_degree=3)
            check(runner, "lmmse_detect", y, signature, **link)


@pytest.mark.parametrize("kind", [("bpsk", False, None), ("qpsk", True, None), ("qpsk", True, 4)], ids=str)
def test_teams_of_several_warps(runner, kind):
    y, signature, link = on_link(kind, 2, torch.float32, size=(290, 270), max_degree=3, snr_db=-3)
    for schedule in ("layered", "flooding"):
        check(runner, "ep_detect", y, signature, iterations=3, schedule=schedule, **link)
    with runner.in_use():
        llr = sx.lmmse_detect(y, signature, **link)
    assert_close(llr, sx.lmmse_detect(y, signature, **link))


@pytest.mark.parametrize("name", ["ep_detect", "lmmse_detect"])
def test_no_edges_no_frames_and_an_infinite_sample(runner, name):
    nobody = sx.Signature.from_dense(torch.zeros(3, 2))
    for frames in (0, 2):
        check(runner, name, torch.ones(frames, 4, 3), nobody, noise_var=1, antennas=4)
    y, signature, link = on_link(LINKS[0], 3, torch.float32, size=(5, 4), max_degree=3)
    y[1, 2] = math.inf
    check(runner, name, y, signature, nan_frames=[1], **link)
