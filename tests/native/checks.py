"""Comparisons of a runner's results with the plain-torch reference."""

import torch

import scdma_ext as sx
from cases import randn

# (rtol, atol). Sums cancel, so a small entry carries the rounding error of its terms. In these cases the terms reach
# a few hundred, which with float32's epsilon of 1.2e-7 gives errors of several 1e-5. rtol covers the growth of errors
# over the iterations. float64 has a wider margin, since real faults are still far above it.
_TOLERANCES = {torch.float32: (2e-4, 1e-4), torch.float64: (1e-11, 1e-11)}


def assert_close(actual, expected, *, nan_frames=(), exact=False):
    """Compares entry by entry. In both tensors, `nan_frames` must be all NaN and every other frame finite."""
    is_nan = torch.zeros(expected.shape, dtype=torch.bool)
    for frame in nan_frames:
        is_nan[frame] = True
    for name, tensor in (("the result", actual), ("the expected value", expected)):
        assert tensor[is_nan].isnan().all(), f"{name} is not all NaN in frames {nan_frames}"
        assert tensor[~is_nan].isfinite().all(), f"{name} is not finite outside frames {nan_frames}"
    actual, expected = actual.masked_fill(is_nan, 0), expected.masked_fill(is_nan, 0)

    rtol, atol = (0, 0) if exact else _TOLERANCES[actual.real.dtype]
    if expected.numel():  # atol must not swallow a tensor whose entries are all small
        atol *= expected.abs().max().clamp(0.01, 1).item()
    torch.testing.assert_close(actual, expected, rtol=rtol, atol=atol)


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
