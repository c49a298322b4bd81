"""With the default damping, BP and EP detect a frame again if its decisions oscillate."""

from functools import partial

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import half_positive, randn, seeds
from remembering import reference_bp, reference_ep

FLOODING_EP = partial(sx.ep_detect, schedule="flooding")
PAM = {"snr_db": 25, "modulation": "4pam"}


def errors(detect, signature, frames, link, **options):
    x, y = sx.transmit(signature, frames, seed=0, **link)
    return int(((detect(y, signature, **link, **options) < 0) != sx.to_bits(x, link.get("modulation"))).sum())


@pytest.mark.parametrize("seed", [0, 1, 2, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 20))])
def test_bp_on_weights_that_are_positive_on_half_of_the_chips(device, seed):
    signature = half_positive(120, 100, 6, seed).to(device)
    default, damped = (errors(sx.bp_detect, signature, 16, PAM, damping=damping) for damping in (None, 0.5))
    assert default <= 1.3 * damped + 20


MISSED_BY_THE_LOOP_GAIN = {
    "ones on a very sparse mask": (sx.Signature.peg(120, 100, 3, 267, weights="ones"), PAM | {"snr_db": 37}, 32),
    "random signs": (sx.Signature.near_regular(120, 100, 6, 435), PAM | {"snr_db": 20}, 32),
    "16qam": (half_positive(120, 100, 5, 5), {"snr_db": 20, "modulation": "16qam"}, 16),
    "a small system": (half_positive(24, 20, 6, 5), {"snr_db": 10}, 64),
}


@pytest.mark.parametrize("name", MISSED_BY_THE_LOOP_GAIN)
def test_bp_mends_what_the_loop_gain_misses(device, name):
    signature, link, frames = MISSED_BY_THE_LOOP_GAIN[name]
    count = partial(errors, sx.bp_detect, signature.to(device), frames, link)
    assert count(iterations=2) == count(iterations=2, damping=0)
    assert count(damping=0) > 2 * count()
    assert count() < 1.3 * count(damping=0.35) + 10


@pytest.mark.parametrize(("users", "chips", "snr_db"), [(24, 20, 7), (120, 100, 5), (120, 100, 11)])
def test_bp_on_random_signs_stays_the_textbook_algorithm(device, users, chips, snr_db):
    signature = sx.Signature.gallager(users, chips, 6).to(device)
    y = sx.transmit(signature, 100, snr_db=snr_db, seed=0)[1]
    assert torch.equal(sx.bp_detect(y, signature, snr_db=snr_db), sx.bp_detect(y, signature, snr_db=snr_db, damping=0))


@pytest.mark.parametrize("sparsity", [8, 12, 18, 40])
@pytest.mark.parametrize("link", [{"snr_db": 12}, {"snr_db": 12, "modulation": "qpsk"}], ids=["bpsk", "qpsk"])
def test_flooding_ep_on_ones(device, sparsity, link):
    signature = sx.Signature.near_regular(120, 100, sparsity, weights="ones").to(device)
    assert errors(FLOODING_EP, signature, 16, link) <= 1.3 * errors(sx.ep_detect, signature, 16, link) + 10
    assert errors(FLOODING_EP, signature, 16, link, damping=0.5) > 100


def test_ep_keeps_the_iterations_that_are_given(device):
    signature = sx.Signature.near_regular(60, 50, 10, weights="ones").to(torch.float64).to(device)
    y = sx.transmit(signature, 8, snr_db=12, seed=0)[1]
    detect = partial(FLOODING_EP, y, signature, snr_db=12, iterations=29)
    attempts = torch.stack([detect(damping=1 - 0.5 * (2 / 3) ** step) for step in range(1, 6)])
    assert ((attempts - detect()).abs().amax(dim=-1) < 0.01).any(dim=0).all()


def mixed_frames(signature, frames, snr_db, dtype=torch.float64):
    """Frames that oscillate, and between them quiet ones that do not."""
    y = sx.transmit(signature.to(dtype), frames, snr_db=snr_db, seed=0)[1]
    y[::2] *= 0.05 * torch.linspace(0, 1, len(y[::2]))[:, None]
    return y


SMALL, ONES = half_positive(24, 20, 6, 5), sx.Signature.near_regular(24, 20, 10, weights="ones")
UNEQUAL = sx.Signature.gallager(60, 50, 6)
UNEQUAL = UNEQUAL.with_values(UNEQUAL.values * torch.where(UNEQUAL.indices[1] % 2 == 0, 1, 0.1))
RETRIED = {
    "bp": (sx.bp_detect, reference_bp, SMALL, {"snr_db": 10, "iterations": 10}, 0),
    "max-log": (sx.bp_detect, reference_bp, SMALL, {"snr_db": 10, "iterations": 12, "max_log": True}, 0),
    "flooding ep": (sx.ep_detect, reference_ep, ONES, {"snr_db": 10, "schedule": "flooding"}, 0.5),
    "with iterations": (sx.ep_detect, reference_ep, ONES, {"snr_db": 10, "schedule": "flooding", "iterations": 9}, 0.5),
    "layered ep": (sx.ep_detect, reference_ep, UNEQUAL, {"snr_db": 40}, 0),
}


@pytest.mark.parametrize("name", RETRIED)
def test_the_reference_retries_alike(target, name):
    detect, reference, signature, options, first_damping = RETRIED[name]
    y = mixed_frames(signature, 70 if name == "layered ep" else 20, options["snr_db"])
    found = detect(y.to(target), signature.to(target), **options)
    is_retried = (found != detect(y.to(target), signature.to(target), damping=first_damping, **options)).any(dim=1)
    assert is_retried.any()
    assert not is_retried.all()
    torch.testing.assert_close(found.cpu(), reference(y, signature, **options), rtol=1e-5, atol=1e-5)


@settings(max_examples=10)
@given(name=st.sampled_from(list(RETRIED)), seed=seeds, threads=st.integers(1, 3))
def test_a_frame_is_retried_whatever_its_neighbours_do(target, name, seed, threads):
    detect, _, signature, options, _ = RETRIED[name]
    signature, y = signature.to(target), mixed_frames(signature, 70, options["snr_db"], torch.float32).to(target)
    together, some = detect(y, signature, **options), randn(70, seed=seed).argsort()[: 1 + seed % 40]
    torch.set_num_threads(threads)
    assert torch.equal(detect(y[some], signature, **options), together[some])


def test_the_gradient_is_that_of_the_attempt_that_was_kept(target):
    def gradients(detect, device):
        y, values = mixed_frames(SMALL, 12, 10), SMALL.values.double()
        inputs = [tensor.to(device).requires_grad_() for tensor in (y, values, randn(12, 24) / 4)]
        llr = detect(inputs[0], SMALL.to(device).with_values(inputs[1]), snr_db=10, iterations=8, prior=inputs[2])
        return [gradient.cpu() for gradient in torch.autograd.grad(llr, inputs, randn(12, 24).to(device))]

    found = gradients(sx.bp_detect, target)
    torch.testing.assert_close(found, gradients(sx.reference.bp_detect, "cpu"), rtol=1e-6, atol=1e-6)
    assert not torch.allclose(found[0], gradients(partial(sx.bp_detect, damping=0), target)[0])


def test_the_references_retry_under_vmap():
    y = mixed_frames(SMALL, 6, 10)
    detect = partial(sx.reference.bp_detect, system=SMALL, snr_db=10, iterations=8)
    torch.testing.assert_close(torch.vmap(detect)(y), detect(y))
