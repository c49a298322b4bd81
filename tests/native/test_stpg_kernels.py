"""STPG's complex weights, per-frame steps, priors and 16-bit integers on every runner."""

import math

import pytest
import torch

import scdma_ext as sx
from cases import irregular, randn
from native.checks import assert_close

SCHEDULES = ("flooding", "layered")


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("modulation", "dtype"), [("bpsk", torch.float64), ("16qam", torch.float32)], ids=str)
def test_antennas_with_each_frames_snr_and_steps(runner, schedule, modulation, dtype):
    signature, frames = irregular(210, 100, 6, dtype=dtype), 3
    inputs = [
        randn(frames, 2, 100, dtype=dtype, is_complex=True),
        signature.values,
        randn(frames, 2, len(signature.values), seed=1, dtype=dtype, is_complex=True),
        randn(frames, seed=2, dtype=dtype),
        0.1 + 0.02 * randn(frames, 2, seed=3, dtype=dtype),
        1 + 0.1 * randn(frames, 1, seed=4, dtype=dtype),
    ]
    y, values, gains, snr_db, gamma, alpha = (tensor.requires_grad_() for tensor in inputs)

    def results(module):
        link = {"antennas": 2, "edge_gains": gains, "snr_db": snr_db, "modulation": modulation}
        soft = module.stpg_detect(
            y, signature.with_values(values), gamma, alpha, schedule=schedule, balance=True, **link
        )
        return soft, *torch.autograd.grad(soft, inputs, randn(*soft.shape, dtype=soft.dtype, seed=5))

    with runner.in_use():
        ours = results(sx)
    for actual, expected in zip(ours, results(sx.reference), strict=True):
        assert_close(actual, expected)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(
    ("signs", "modulation", "faded", "is_varied"),
    [
        (True, "bpsk", False, False),
        (True, "bpsk", False, True),
        (False, "4pam", False, True),
        (False, "qpsk", True, True),
    ],
)
def test_signs_and_variations(runner, schedule, signs, modulation, faded, is_varied):
    signature, frames = irregular(110, 70, 8, dtype=torch.float32, signs=signs), 3
    link = {"snr_db": 5, "modulation": modulation}
    if faded:
        link["user_gains"] = randn(frames, 110, dtype=torch.complex64)
    x, y = sx.transmit(signature, frames, seed=0, **link)
    gamma, varied = torch.tensor([0.05, 0.1, 0.07]), {}
    if is_varied:
        varied = {"initial": 0.3 * x, "momentum": 2 * gamma, "user_steps": 1 + 0.2 * randn(3, 110, dtype=torch.float32)}
    inputs = [tensor.requires_grad_() for tensor in (y, signature.values, gamma, *varied.values())]

    def results(module):
        soft = module.stpg_detect(y, signature, gamma, 1.1, schedule=schedule, **link, **varied)
        return soft, *torch.autograd.grad(soft, inputs, randn(*soft.shape, dtype=soft.dtype, seed=5))

    with runner.in_use():
        ours = results(sx)
    for actual, expected in zip(ours, results(sx.reference), strict=True):
        assert_close(actual, expected)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("modulation", "faded"), [("bpsk", False), ("8pam", False), ("qpsk", True), ("16qam", True)])
def test_priors(runner, schedule, modulation, faded):
    signature, link = irregular(210, 100, 6, dtype=torch.float32), {"snr_db": 5, "modulation": modulation}
    if faded:
        link["user_gains"] = randn(3, 210, dtype=torch.complex64)
    x, y = sx.transmit(signature, 3, seed=0, **link)
    prior = 2 * randn(*sx.to_bits(x, modulation).shape, dtype=torch.float32)
    options = {"prior": torch.where(prior.abs() > 3, prior * math.inf, prior), "schedule": schedule, **link}
    with runner.in_use():
        ours = sx.stpg_detect(y, signature, [0.1, 0.1], 1.2, **options)
    assert_close(ours, sx.reference.stpg_detect(y, signature, [0.1, 0.1], 1.2, **options))


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("frames", [2, 7, 190])  # a team for each
def test_16_bit_integers_give_the_bits_of_this_machine(runner, schedule, frames):
    if runner.is_cuda:
        pytest.skip("a GPU computes in float32")
    signature, y = irregular(83, 77, 8, dtype=torch.float32), randn(frames, 77, dtype=torch.float32)
    y[0, 76] = math.nan
    arguments, options = (y, signature, [0.04] * 3, 1.5), {"noise_var": 1, "schedule": schedule, "balance": True}
    with runner.in_use():
        ours = sx.stpg_detect(*arguments, allow_half=True, **options)
    half, full = (sx.stpg_detect(*arguments, allow_half=allowed, **options) for allowed in (True, False))
    assert_close(ours, half, nan_frames=[0], exact=True)
    assert 1e-4 < (ours - full)[1:].abs().max() < 0.03
