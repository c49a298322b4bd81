import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import irregular, randn, scma_codebook, seeds
from scdma_ext._system.modulation import MODULATIONS


def problem(system, frames, noise_var, *, gains=None, prior=True, antennas=None, modulation=None, **options):
    """A function of (module, *inputs), and every input that has a gradient."""
    real = system.values.real.dtype
    channel = {"antennas": antennas, "modulation": modulation}
    inputs = {"values": system.values, "noise_var": torch.tensor(noise_var, dtype=real)}
    if gains or antennas:
        shape = (frames, *[antennas] * bool(antennas), len(system.values))
        inputs["edge_gains"] = randn(*shape, dtype=real, is_complex=gains == "complex", seed=1)
    inputs["y"] = sx.transmit(
        system, frames, noise_var=noise_var, edge_gains=inputs.get("edge_gains"), seed=0, **channel
    )[1]
    if prior:
        bits = system.bits if isinstance(system, sx.Codebook) else MODULATIONS[modulation or "bpsk"].bits
        inputs["prior"] = randn(frames, system.users, bits, dtype=real, seed=2).squeeze(-1)

    def detect(module, *tensors):
        named = dict(zip(inputs, tensors, strict=True))
        return module.bp_detect(
            named.pop("y"), system.to(tensors[0].device).with_values(named.pop("values")), **named, **channel, **options
        )

    return detect, list(inputs.values())


def gradients(detect, module, inputs):
    inputs = [tensor.clone().requires_grad_() for tensor in inputs]
    llr = detect(module, *inputs)
    upstream = randn(*llr.shape, seed=3).to(llr) * 1e-9  # as small as a mean over a large batch makes it
    return torch.autograd.grad(llr, inputs, upstream)


def assert_equals_the_reference(detect, inputs, device, tolerance=None):
    tolerance = tolerance or (1e-8 if inputs[1].dtype == torch.float64 else 1e-3)
    doubles = [tensor.to(torch.promote_types(tensor.dtype, torch.float64)) for tensor in inputs]
    ours = gradients(detect, sx, [tensor.to(device) for tensor in inputs])
    for found, expected in zip(ours, gradients(detect, sx.reference, doubles), strict=True):
        torch.testing.assert_close(
            found.cpu().to(expected.dtype), expected, rtol=0, atol=tolerance * expected.abs().max()
        )


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (scma_codebook(), {"schedule": "layered", "damping": 0.3}),
        (scma_codebook(), {"gains": "complex", "antennas": 2}),
        (scma_codebook(), {"gains": "real", "max_log": True}),
        (irregular(7, 6, 5), {}),
        (sx.Signature.gallager(8, 8, 4, weights="ones").to(torch.float64), {}),  # damped by default
        (irregular(5, 4, 3), {"modulation": "16qam", "gains": "real", "damping": 0.5}),
    ],
)
def test_gradcheck(device, system, options):
    detect, inputs = problem(system, 2, 0.7, iterations=3, **options)
    inputs = [tensor.to(device).clone().requires_grad_() for tensor in inputs]
    assert torch.autograd.gradcheck(lambda *tensors: detect(sx, *tensors), inputs, fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@settings(max_examples=10)
@given(
    seed=seeds,
    is_complex=st.booleans(),
    modulation=st.sampled_from(["bpsk", "bpsk", "qpsk", "8psk", "16qam"]),
    noise_var=st.sampled_from([1.5, 0.1]),
    options=st.fixed_dictionaries(
        {
            "gains": st.sampled_from([None, None, "real", "complex"]),
            "antennas": st.sampled_from([None, None, 3]),
            "prior": st.booleans(),
            "schedule": st.sampled_from(["flooding", "layered"]),
            "damping": st.sampled_from([0, 0.3]),
        }
    ),
)
def test_every_option_equals_the_reference(target, dtype, seed, is_complex, modulation, noise_var, options):
    signature = irregular(9, 8, max(2, 7 // MODULATIONS[modulation].bits), seed, dtype, is_complex)
    assert_equals_the_reference(
        *problem(signature, 3, noise_var, modulation=modulation, iterations=2, **options), target
    )


@pytest.mark.parametrize("noise_var", [1, 0.05, 1e-3])
@pytest.mark.parametrize("options", [{}, {"gains": "complex"}, {"max_log": True}, {"schedule": "layered"}], ids=str)
def test_scma_in_every_form(target, noise_var, options):
    assert_equals_the_reference(
        *problem(scma_codebook(dtype=torch.float32), 11, noise_var, iterations=3, **options), target
    )


@pytest.mark.slow
def test_tables_too_large_to_keep(device):
    signature = sx.Signature.near_regular(40, 40, 13).to(torch.float64)
    for gains in (None, "real"):
        assert_equals_the_reference(*problem(signature, 1, 1.0, iterations=1, gains=gains), device)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize("noise_var", [0.5, 0.05])
def test_frames_that_leave_the_shortcuts_range(target, dtype, schedule, noise_var):
    detect, inputs = problem(scma_codebook(dtype), 11, noise_var, iterations=3, prior=False, schedule=schedule)
    assert_equals_the_reference(detect, inputs, target)
    usual = gradients(detect, sx, [tensor.to(target) for tensor in inputs])[-1]
    inputs[-1][1::4, 2] += torch.tensor([5, 12, 40])
    assert_equals_the_reference(detect, inputs, target)
    assert torch.equal(gradients(detect, sx, [tensor.to(target) for tensor in inputs])[-1][::2], usual[::2])


@pytest.mark.parametrize("noise_var", [1e-6, 1e-12])
def test_gradients_are_right_at_a_very_high_snr(target, noise_var):
    assert_equals_the_reference(*problem(scma_codebook(dtype=torch.float32), 5, noise_var, iterations=4), target)


def test_rounding_errors_do_not_grow_with_the_iterations(device):
    signature = sx.Signature.gallager(16, 16, 4, weights="phases")
    assert_equals_the_reference(*problem(signature, 2, 0.3, modulation="qpsk", iterations=40), device)


def test_a_prior_of_zero_and_a_known_bit(device):
    detect, inputs = problem(scma_codebook(), 3, 0.5, iterations=3)
    inputs[-1] = torch.zeros_like(inputs[-1])
    assert_equals_the_reference(detect, inputs, device)
    inputs[-1][:, 0, 0] = torch.inf
    assert all(found.isfinite().all() for found in gradients(detect, sx, [tensor.to(device) for tensor in inputs]))


def test_a_frames_gradient_is_its_own(target):
    book = scma_codebook(dtype=torch.float32).to(target)
    y = sx.transmit(book, 19, snr_db=12, seed=0)[1]

    def gradient(y):
        return torch.func.grad(lambda y: sx.bp_detect(y, book, snr_db=12, iterations=3).tanh().sum())(y)

    together = gradient(y)
    assert torch.equal(gradient(y[9:14]), together[9:14])
    y[10, 2] = torch.inf
    assert gradient(y).isnan().all(1).nonzero().tolist() == [[10]]


def test_an_empty_batch_has_zero_gradients(device):
    book = scma_codebook().to(device)
    book.values.requires_grad_()
    sx.bp_detect(randn(0, 4, is_complex=True).to(device), book, snr_db=3).sum().backward()
    assert not book.values.grad.any()


def test_vmap_makes_one_call_and_maps_gradients(device):
    book = scma_codebook().to(device)
    y, gains, prior = (tensor.to(device) for tensor in (randn(3, 5, 4, is_complex=True), randn(5, 12), randn(3, 6, 2)))

    def detect(y, prior):
        return sx.bp_detect(y, book, snr_db=8, iterations=2, edge_gains=gains, prior=prior)

    with torch.profiler.profile(activities=[torch.profiler.ProfilerActivity.CPU], record_shapes=True) as profile:
        mapped = torch.vmap(detect)(y, prior)
    shapes = {tuple(event.input_shapes[0]) for event in profile.events() if event.name == "scdma_ext::bp_detect"}
    assert shapes == {(3, 5, 4, 2)}
    assert torch.equal(mapped, detect(y, prior[:, None]))
    gradient = torch.func.grad(lambda y, prior: detect(y, prior).tanh().sum())
    torch.testing.assert_close(torch.vmap(gradient)(y, prior), gradient(y, prior[:, None]))
