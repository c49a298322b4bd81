import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from cases import assert_same_with_gradients, gains_for, irregular, randn, seeds

SCHEDULES = ["flooding", "layered"]


def dense_equations(y, matrix, gamma, alpha, snr_db, order=None):
    """The paper's equations; given an order, the layered ones, a user at a time."""
    k = matrix.square().sum() / len(matrix)
    h = (10 ** (snr_db / 10) / k).sqrt() * matrix
    s = y.new_zeros(len(y), matrix.shape[1])
    for gamma_t, alpha_t in zip(gamma, alpha.expand(gamma.shape), strict=True):
        if order is None:
            s = torch.tanh(alpha_t * (s + gamma_t * (y - s @ h.T) @ h))
        for i in order or []:
            new = torch.tanh(alpha_t * s[:, i] + alpha_t * gamma_t * (y - s @ h.T) @ h[:, i])
            s = s.index_copy(1, torch.tensor([i], device=s.device), new[:, None])
    return s


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("alpha", [1.5, [1.0, 1.4, 1.2, 2.0, 1.7]])
def test_values_and_gradients_equal_the_dense_float64_equations(target, dtype, schedule, alpha):
    signature = irregular(dtype=dtype).to(target)
    y = sx.transmit(signature, 37, snr_db=6, seed=0)[1]
    gamma, alpha = (torch.tensor(v, dtype=dtype, device=target) for v in ([0.05, 0.1, 0.0, 0.12, 0.07], alpha))
    inputs = [tensor.requires_grad_() for tensor in (y, signature.values, gamma, alpha)]
    order = torch.cat(signature._mask.user_layers()).tolist() if schedule == "layered" else None
    expected = dense_equations(y.double(), signature.to_dense().double(), gamma.double(), alpha.double(), 6, order)
    ours = sx.stpg_detect(y, signature, gamma, alpha, snr_db=6, schedule=schedule)
    assert_same_with_gradients(ours, expected, inputs, dtype)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@given(
    seed=seeds,
    frames=st.sampled_from([1, 2, 3, 16, 21]),
    is_complex=st.booleans(),
    gains=st.sampled_from([None, "user_gains", "edge_gains"]),
    complex_gains=st.booleans(),
    modulation=st.sampled_from(["bpsk", "qpsk", "4pam", "8pam", "16qam", "64qam"]),
    level=st.sampled_from([{"snr_db": 4}, {"noise_var": 1.7}]),
    own_steps=st.sampled_from(["", "", "gamma", "alpha", "gamma alpha"]),
    options=st.fixed_dictionaries(
        {"schedule": st.sampled_from(SCHEDULES), "balance": st.booleans(), "all_iterations": st.booleans()}
    ),
)
def test_every_option_equals_the_reference(
    target, dtype, seed, frames, is_complex, gains, complex_gains, modulation, level, own_steps, options
):
    signature = irregular(seed=seed, dtype=dtype, is_complex=is_complex).to(target)
    given_gains = gains_for(signature, gains, frames, complex_gains)
    channel = {"modulation": modulation, **level, **given_gains}
    y = sx.transmit(signature, frames, seed=seed, **channel)[1]
    gamma, alpha = (torch.tensor(v, dtype=dtype, device=target) for v in ([0.05, 0.1, 0.07], [0.7, 1.1, 0.9]))
    by_frame = torch.linspace(0.7, 1.2, frames, dtype=dtype, device=target)[:, None]
    gamma, alpha = (
        gamma * by_frame if "gamma" in own_steps else gamma,
        alpha * by_frame if "alpha" in own_steps else alpha,
    )
    untaped = sx.stpg_detect(y, signature, gamma, alpha, **channel, **options)
    inputs = [tensor.requires_grad_() for tensor in (y, signature.values, gamma, alpha, *given_gains.values())]
    ours, theirs = (
        module.stpg_detect(y, signature, gamma, alpha, **channel, **options) for module in (sx, sx.reference)
    )
    assert torch.equal(ours, untaped)
    assert_same_with_gradients(ours, theirs, inputs, dtype)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("all_iterations", [False, True])
def test_gradcheck(device, schedule, all_iterations):
    signature = irregular(7, 5, 3).to(device)
    inputs = [
        randn(3, 5),
        signature.values,
        torch.tensor([0.1, 0.2, 0.1]).double(),
        torch.tensor(1.3).double(),
    ]

    def detect(y, values, gamma, alpha):
        options = {"schedule": schedule, "all_iterations": all_iterations}
        return sx.stpg_detect(y, signature.with_values(values), gamma, alpha, snr_db=3, **options)

    assert torch.autograd.gradcheck(detect, [tensor.to(device).requires_grad_() for tensor in inputs])


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("modulation", "complex_gains"), [("4pam", False), ("bpsk", True), ("16qam", True)])
def test_gradcheck_with_antennas_uneven_noise_and_each_frames_steps(device, schedule, modulation, complex_gains):
    signature = irregular(5, 4, 3).to(device)
    inputs = [
        randn(2, 2, 4, is_complex=complex_gains),
        signature.values,
        randn(2, 2, len(signature.values), seed=1, is_complex=complex_gains),
        randn(2, 2, 4, seed=2).abs() + 0.5,
        0.1 + 0.02 * randn(2, 3, seed=3),
        1 + 0.1 * randn(2, 1, seed=4),
    ]

    def detect(y, values, gains, noise_var, gamma, alpha):
        link = {"antennas": 2, "edge_gains": gains, "noise_var": noise_var, "modulation": modulation}
        return sx.stpg_detect(y, signature.with_values(values), gamma, alpha, schedule=schedule, balance=True, **link)

    assert torch.autograd.gradcheck(detect, [tensor.to(device).requires_grad_() for tensor in inputs], fast_mode=True)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_each_frames_steps_give_what_they_give_that_frame_alone(target, schedule):
    signature, y = irregular(dtype=torch.float32).to(target), randn(2, 10, 17, dtype=torch.float32).to(target)
    gamma, alpha = (0.1 * randn(10, 3, seed=1)).abs().to(y), (1 + 0.2 * randn(2, 10, 1, seed=2)).to(y)
    together = sx.stpg_detect(y, signature, gamma, alpha, snr_db=3, schedule=schedule)
    for i, j in ((0, 0), (1, 3), (1, 9)):
        alone = sx.stpg_detect(y[i, j], signature, gamma[j], alpha[i, j], snr_db=3, schedule=schedule)
        assert torch.equal(alone, together[i, j])
    with pytest.raises(ValueError, match=r"gamma has shape \[3, 10\].*frames \[2, 10\]"):
        sx.stpg_detect(y, signature, gamma.T, 1, snr_db=3)


def test_a_list_of_tensors_keeps_its_gradients():
    steps = [torch.tensor(0.1, requires_grad=True) for _ in range(2)]
    sx.stpg_detect(randn(17), irregular(), steps, 2, snr_db=3).sum().backward()
    assert all(step.grad != 0 for step in steps)


def test_noise_var_and_snr_db_describe_the_same_system(device):
    signature = sx.Signature.gallager(24, 20, 6).to(torch.float64).to(device)
    y, noise_var = sx.transmit(signature, 5, snr_db=9, seed=0)[1], 6 / 10**0.9
    torch.testing.assert_close(
        sx.stpg_detect(y * noise_var**0.5, signature, [0.05] * 6, 2, noise_var=noise_var),
        sx.stpg_detect(y, signature, [0.05] * 6, 2, snr_db=9),
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_tanh_keeps_its_stated_error(target, dtype):
    sizes = torch.cat([torch.logspace(-20, 30, 3000, dtype=dtype), torch.linspace(1e-3, 20, 50000, dtype=dtype)])
    y = torch.cat([sizes, -sizes]).to(target)[:, None]
    ours = sx.stpg_detect(y, sx.Signature.from_dense(y.new_ones(1, 1)), [1.0], 1.0, noise_var=1)
    torch.testing.assert_close(ours.double(), y.double().tanh(), rtol=6e-7 if dtype == torch.float32 else 1e-15, atol=0)
    assert ours.abs().max() == 1


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("modulation", "gains"), [("bpsk", None), ("16qam", None), ("qpsk", "edge_gains")])
def test_finite_over_the_whole_range_of_noise(device, dtype, schedule, modulation, gains):
    signature = sx.Signature.gallager(24, 20, 6).to(dtype).to(device)
    options = {"modulation": modulation, **gains_for(signature, gains, 3)}
    levels = [({"snr_db": db}, 10 ** (db / 10)) for db in (-200, 190, 200)]
    for level, snr in [*levels, *(({"noise_var": variance}, 6 / variance) for variance in (1e-30, 1e30))]:
        y = sx.transmit(signature, 3, seed=0, **level, **options)[1]
        for step, alpha in ((0.1, 2.0), (1 / snr, min(snr, 2.0))):  # not scaled to the SNR, and scaled
            gamma = torch.full((3,), step, dtype=dtype, device=device, requires_grad=True)
            arguments = {"schedule": schedule, "balance": True, **level, **options}
            assert sx.stpg_detect(y, signature, gamma, alpha, **arguments).isfinite().all()
            assert sx.stpg_detect(y, signature, gamma.detach(), alpha, allow_half=True, **arguments).isfinite().all()


@pytest.mark.parametrize("broken", ["gamma", "alpha", "values"])
def test_nan_parameters_show(target, broken):
    signature = sx.Signature.gallager(12, 10, 6).to(target)
    given = {
        "gamma": torch.full((3,), 0.1, device=target),
        "alpha": torch.ones(3, device=target),
        "values": signature.values,
    }
    given[broken][1] = torch.nan
    assert (
        sx.stpg_detect(torch.ones(5, 10, device=target), signature, given["gamma"], given["alpha"], snr_db=3)
        .isnan()
        .all()
    )
