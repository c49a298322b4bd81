"""Comparisons of a runner's results with the plain-torch reference."""

import torch

import scdma_ext as sx
from cases import randn


def assert_close(actual, expected):
    """To within rounding, measured against the largest entry, since sums cancel."""
    single = actual.dtype in (torch.float32, torch.complex64)
    size = expected.detach().abs().nan_to_num().max().item() if expected.numel() else 0
    tolerance = (2e-4 if single else 1e-10) * max(size, 0.01)
    torch.testing.assert_close(actual, expected, rtol=0, atol=tolerance, equal_nan=True)


def received(system, frames, fading, modulation):
    """Frames, and the arguments that describe their channel."""
    channel = {"modulation": modulation, "noise_var": 0.5}
    if fading:
        channel["edge_gains"] = randn(
            frames,
            len(system.values),
            dtype=system.values.real.dtype,
            is_complex=system.values.is_complex(),
            seed=1,
        )
    return sx.transmit(system, frames, seed=2, **channel)[1], channel


def stpg_results(detect, signature, frames, *, iterations=3, fading=False, modulation=None, **options):
    """The estimates without a tape, with one, and every gradient."""
    y, channel = received(signature, frames, fading, modulation)
    gamma = torch.linspace(0.02, 0.04, iterations, dtype=y.real.dtype)
    inputs = [t.clone().requires_grad_() for t in (y, signature.values, gamma, 1 + 10 * gamma)]

    def run():
        return detect(inputs[0], signature.with_values(inputs[1]), *inputs[2:], **channel, **options)

    with torch.no_grad():
        untaped = run()
    estimates = run()
    upstream = randn(*estimates.shape, dtype=estimates.dtype, seed=3)
    steps_only = detect(y, signature, *inputs[2:], **channel, **options)
    return (
        untaped,
        estimates,
        *torch.autograd.grad(estimates, inputs, upstream),
        *torch.autograd.grad(steps_only, inputs[2:], upstream),
    )


def check_stpg(runner, signature, frames, **options):
    with runner.in_use():
        results = stpg_results(sx.stpg_detect, signature, frames, **options)
    expected = stpg_results(sx.reference.stpg_detect, signature, frames, **options)
    for actual, wanted in zip(results, expected, strict=True):
        assert_close(actual, wanted)


def check_bp(runner, system, frames, *, iterations=2, fading=False, modulation=None, prior=False, **options):
    y, channel = received(system, frames, fading, modulation)
    options = {**channel, "iterations": iterations, **options}
    if prior:
        shape = sx.reference.bp_detect(y, system, **options).shape
        options["prior"] = randn(*shape, dtype=y.real.dtype, seed=4)
    with runner.in_use():
        llr = sx.bp_detect(y, system, **options)
    assert_close(llr, sx.reference.bp_detect(y, system, **options))
