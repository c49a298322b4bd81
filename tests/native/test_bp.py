"""BP's forms, default damping and gradients on every runner."""

from functools import partial

import pytest
import torch

import scdma_ext as sx
from cases import half_positive, irregular, randn, scma_codebook
from native.checks import assert_close

CASES = {
    "scma": (scma_codebook(torch.float32), {"noise_var": 0.5}),
    "scma, high SNR": (scma_codebook(torch.float32), {"noise_var": 0.05, "schedule": "layered"}),
    "scma, antennas": (scma_codebook(), {"noise_var": 0.5, "antennas": 2}),
    "scma, max-log": (scma_codebook(torch.float32), {"noise_var": 0.5, "max_log": True, "damping": 0.3}),
    "positive": (sx.Signature.gallager(72, 72, 6, weights="ones"), {"noise_var": 0.5}),
    "positive, antennas": (sx.Signature.gallager(24, 24, 6, weights="ones"), {"noise_var": 0.5, "antennas": 2}),
    "max-log": (irregular(14, 12, 6, dtype=torch.float32), {"noise_var": 0.5, "max_log": True}),
    "qpsk": (sx.Signature.gallager(6, 2, 6, weights="phases"), {"noise_var": 2.0, "modulation": "qpsk"}),
    "irregular": (irregular(80, 75, 7, dtype=torch.float32), {"noise_var": 0.2, "schedule": "layered"}),
    "8psk": (irregular(9, 8, 3, is_complex=True), {"noise_var": 0.1, "modulation": "8psk"}),
    "large tables": (irregular(13, 12, 12), {"noise_var": 1e-4}),
}


@pytest.mark.parametrize("name", CASES)
def test_llrs_and_gradients(runner, name):
    system, options = CASES[name]
    link = {key: options[key] for key in ("noise_var", "antennas", "modulation") if key in options}
    gains = randn(3, 2, len(system.values)).abs().to(system.values.real.dtype) if "antennas" in link else None
    y = sx.transmit(system, 3, seed=0, edge_gains=gains, **link)[1]
    y[1] *= 3  # beyond the range of the shortcuts
    prior = (
        None
        if name == "scma"
        else sx.reference.bp_detect(y.flip(0), system, iterations=1, edge_gains=gains, **link).tanh()
    )

    def results(module, convert=torch.clone):
        inputs = [
            tensor if tensor is None else convert(tensor).requires_grad_()
            for tensor in (y, system.values, gains, prior)
        ]
        llr = module.bp_detect(
            inputs[0], system.with_values(inputs[1]), edge_gains=inputs[2], prior=inputs[3], iterations=2, **options
        )
        return llr, *torch.autograd.grad(llr, [t for t in inputs if t is not None], randn(*llr.shape).to(llr))

    with runner.in_use():
        found = results(sx)
    # The reference's gradients round worse in float32 than the kernel's, so it runs in float64.
    exact = results(sx.reference, lambda tensor: tensor.to(torch.promote_types(tensor.dtype, torch.float64), copy=True))
    for actual, expected in zip(found, exact, strict=True):
        assert_close(actual, expected.to(actual.dtype))


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize(("snr_db", "faded"), [(18, False), (30, False), (25, True)])
def test_scma_at_high_snrs(runner, snr_db, faded, schedule):
    book, frames = scma_codebook(torch.float32), 3 if runner.is_cuda else 19
    gains = randn(frames, 12, dtype=torch.float32, is_complex=True) if faded else None
    y = sx.transmit(book, frames, snr_db=snr_db, edge_gains=gains, seed=0)[1]
    y[1] *= 30  # beyond the range of the shortcuts
    options = {"snr_db": snr_db, "edge_gains": gains, "schedule": schedule, "iterations": 3, "all_iterations": True}
    with runner.in_use():
        llr = sx.bp_detect(y, book, **options)
    exact = sx.reference.bp_detect(y.cdouble(), book, **options)
    size = exact.abs().amax((-2, -1), keepdim=True)
    assert_close((llr / size).float(), (exact / size).float())


def test_frames_that_oscillate_are_detected_again(runner):
    signature = half_positive(24, 20, 6, 5).to(torch.float64)
    y = sx.transmit(signature, 6, snr_db=10, seed=0)[1].requires_grad_()

    def results(detect, **options):
        llr = detect(y, signature, snr_db=10, iterations=6, **options)
        return llr, *torch.autograd.grad(llr, y, randn(6, 24))

    with runner.in_use():
        found = results(sx.bp_detect)
    assert not torch.allclose(found[0], results(sx.bp_detect, damping=0)[0])
    for actual, expected in zip(found, results(sx.reference.bp_detect), strict=True):
        assert_close(actual, expected)


@pytest.mark.parametrize("name", ["scma", "scma, high SNR", "irregular"])
def test_unfolding(runner, name):
    system, options = CASES[name]
    y = sx.transmit(system, 3, seed=0, noise_var=options["noise_var"])[1]
    y[1] *= 3

    def results(module, samples):
        damping = torch.tensor([0.5, 0, 0.25], dtype=samples.real.dtype, requires_grad=True)
        rows = partial(module.bp_detect, samples.requires_grad_(), system, iterations=3, all_iterations=True, **options)
        llr = rows(damping=damping)
        return rows(), llr, *torch.autograd.grad(llr, [samples, damping], randn(*llr.shape).to(llr))

    with runner.in_use():
        found = results(sx, y.clone())
    exact = results(sx.reference, y.to(torch.promote_types(y.dtype, torch.float64)))
    for actual, expected in zip(found, exact, strict=True):
        assert_close(actual, expected.to(actual.dtype))


def test_a_damping_out_of_range_that_the_host_cannot_read_gives_nan(runner):
    signature, dampings = sx.Signature.gallager(12, 10, 6), torch.tensor([0.5, 1.0])
    with runner.in_use():
        llr = torch.ops.scdma_ext.bp_detect(
            torch.ones(10), signature.graph, 12, 6, signature.values, 2, dampings=dampings
        )
    assert llr.isnan().all()


def test_stopping_early(runner):
    signature = sx.Signature.gallager(48, 48, 4)
    y = sx.transmit(signature, 2, snr_db=20, seed=0)[1]
    with runner.in_use():
        llr = sx.bp_detect(y, signature, snr_db=20, iterations=15)
    assert_close(llr, sx.reference.bp_detect(y, signature, snr_db=20, iterations=15))
