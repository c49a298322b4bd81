"""`initial`, `momentum` and `user_steps` of `stpg_detect`."""

import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from cases import TOLERANCE, assert_same_with_gradients, gains_for, irregular, randn, seeds
from scdma_ext._ops import stpg_native

SCHEDULES = ["flooding", "layered"]
NAMES = ["initial", "momentum", "user_steps"]


def variations(signature, frames, iterations=3, is_complex=False, by_iteration=True):
    dtype, rows = signature.values.real.dtype, [iterations] * by_iteration
    steps = 1 + 0.3 * randn(*rows, signature.users, seed=3, dtype=dtype)
    steps[..., 1] = 0  # a user that stands still has a gradient too
    tensors = {
        "initial": 0.4 * randn(frames, signature.users, seed=1, dtype=dtype, is_complex=is_complex),
        "momentum": 0.2 * randn(*rows, seed=2, dtype=dtype),
        "user_steps": steps,
    }
    return {name: tensor.to(signature.device) for name, tensor in tensors.items()}


def dense_equation(y, h, gamma, alpha, order, initial, momentum, user_steps):
    """The equation of docs/stpg.md; given an order, a user at a time."""
    s = before = initial
    for t in range(len(gamma)):
        pushed, before = s + momentum[t] * (s - before), s
        for users in [[i] for i in order] if order else [list(range(h.shape[1]))]:
            r = pushed + user_steps[t] * gamma[t] * ((y - s @ h.T) @ h)
            s = s.index_copy(1, torch.tensor(users, device=s.device), torch.tanh(alpha[t] * r)[:, users])
    return s


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("signs", [False, True])
def test_values_and_gradients_equal_the_dense_equation(target, dtype, schedule, signs):
    signature = irregular(dtype=dtype, signs=signs).to(target)
    y, varied = sx.transmit(signature, 21, noise_var=1, seed=0)[1], variations(signature, 21, 4)
    gamma, alpha = (torch.tensor(v, dtype=dtype, device=target) for v in ([0.05, 0, 0.1, 0.07], [1, 1.4, 0, 1.2]))
    alpha = alpha if signs else alpha + 0.3
    inputs = [tensor.requires_grad_() for tensor in (y, signature.values, gamma, alpha, *varied.values())]
    order = torch.cat(signature._mask.user_layers()).tolist() if schedule == "layered" else None
    in_double = [tensor.double() for tensor in (y, signature.to_dense(), gamma, alpha, *varied.values())]
    ours = sx.stpg_detect(y, signature, gamma, alpha, noise_var=1, schedule=schedule, **varied)
    assert_same_with_gradients(ours, dense_equation(*in_double[:4], order, *in_double[4:]), inputs, dtype)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@given(
    seed=seeds,
    frames=st.sampled_from([1, 2, 3, 21]),
    iterations=st.sampled_from([1, 2, 4]),
    names=st.sets(st.sampled_from(NAMES), min_size=1),
    weights=st.sampled_from([{}, {"signs": True}, {"is_complex": True}]),
    gains=st.sampled_from([None, None, "user_gains", "edge_gains"]),
    flags=st.fixed_dictionaries(dict.fromkeys(["complex_gains", "by_iteration", "own_steps"], st.booleans())),
    modulation=st.sampled_from(["bpsk", "bpsk", "qpsk", "4pam", "16qam"]),
    options=st.fixed_dictionaries(
        {"schedule": st.sampled_from(SCHEDULES), "balance": st.booleans(), "all_iterations": st.booleans()}
    ),
)
def test_every_option_equals_the_reference(
    target, dtype, seed, frames, iterations, names, weights, gains, flags, modulation, options
):
    signature = irregular(seed=seed, dtype=dtype, **weights).to(target)
    given_gains = gains_for(signature, gains, frames, flags["complex_gains"])
    link = {"modulation": modulation, "noise_var": 1.7, **given_gains}
    x, y = sx.transmit(signature, frames, seed=seed, **link)
    varied = variations(signature, frames, iterations, x.is_complex(), flags["by_iteration"])
    varied = {name: varied[name] for name in sorted(names)}
    gamma, alpha = (torch.linspace(*ends, iterations, dtype=dtype, device=target) for ends in ((0.05, 0.1), (0.7, 1)))
    if flags["own_steps"]:
        alpha = alpha * torch.linspace(0.7, 1.2, frames, dtype=dtype, device=target)[:, None]
    untaped = sx.stpg_detect(y, signature, gamma, alpha, **link, **options, **varied)
    inputs = [y, signature.values, gamma, alpha, *given_gains.values(), *varied.values()]
    inputs = [tensor.requires_grad_() for tensor in inputs]
    ours, theirs = (
        module.stpg_detect(y, signature, gamma, alpha, **link, **options, **varied) for module in (sx, sx.reference)
    )
    assert torch.equal(ours, untaped)
    assert_same_with_gradients(ours, theirs, inputs, dtype)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_gradcheck(device, schedule, modulation):
    signature = irregular(7, 6, 4).to(device)
    link = {"noise_var": 2, "modulation": modulation}
    x, y = sx.transmit(signature, 2, seed=0, **link)
    inputs = [tensor.requires_grad_() for tensor in variations(signature, 2, is_complex=x.is_complex()).values()]

    def detect(*varied):
        varied = dict(zip(NAMES, varied, strict=True))
        return sx.stpg_detect(y, signature, [0.1, 0.2, 0.1], 0.8, schedule=schedule, **link, **varied)

    assert torch.autograd.gradcheck(detect, inputs)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_a_run_continues_from_its_result(target, schedule, modulation):
    signature, link = irregular(is_complex=True).to(target), {"snr_db": 6, "modulation": modulation}
    y, gamma = sx.transmit(signature, 5, seed=0, **link)[1], [0.05, 0.1, 0.07, 0.08]

    def detect(steps, **varied):
        return sx.stpg_detect(y, signature, steps, 0.9, schedule=schedule, **link, **varied)

    whole = detect(gamma)
    torch.testing.assert_close(detect(gamma[2:], initial=detect(gamma[:2])), whole)
    torch.testing.assert_close(detect(gamma, initial=0 * whole[0], momentum=0, user_steps=[1] * 23), whole)
    torch.testing.assert_close(detect([2 * step for step in gamma], user_steps=[0.5] * 23), whole)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("modulation", ["bpsk", "4pam", "qpsk"])
@pytest.mark.parametrize("names", [NAMES, ["momentum"]])
def test_with_a_prior(target, schedule, modulation, names):
    signature, link = irregular().to(target), {"snr_db": 6, "modulation": modulation}
    x, y = sx.transmit(signature, 5, seed=0, **link)
    varied = {name: variations(signature, 5, is_complex=x.is_complex())[name] for name in names}
    options = {"prior": randn(*sx.to_bits(x, modulation).shape).to(target), "schedule": schedule, **link, **varied}
    ours, theirs = (module.stpg_detect(y, signature, [0.1] * 3, 0.9, **options) for module in (sx, sx.reference))
    torch.testing.assert_close(ours, theirs, **TOLERANCE[torch.float64])


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("signs", [False, True])
def test_a_frame_depends_on_no_other(target, schedule, signs):
    signature = irregular(83, 77, 8, dtype=torch.float32, signs=signs).to(target)
    y, varied = sx.transmit(signature, 19, snr_db=6, seed=0)[1], variations(signature, 19)
    varied["initial"][3, 82] = math.inf  # a user without edges

    def detect(frames):
        options = varied | {"initial": varied["initial"][frames], "schedule": schedule, "allow_half": True}
        return sx.stpg_detect(y[frames], signature, [0.05] * 3, 1.5, snr_db=6, **options)

    together = detect(slice(None))
    assert together[3].isnan().all()
    assert together.isnan().sum() == 83
    for frames in (slice(0, 1), slice(2, 4), slice(10, 19)):
        torch.testing.assert_close(detect(frames), together[frames], rtol=0, atol=0, equal_nan=True)


@pytest.mark.parametrize("name", NAMES)
def test_vmap(device, name):
    signature = irregular().to(device)
    y, varied = sx.transmit(signature, 3, snr_db=6, seed=0)[1], variations(signature, 3)

    def loss(tensor):
        return sx.stpg_detect(y, signature, [0.1] * 3, 0.9, snr_db=6, **varied | {name: tensor}).square().sum()

    items = torch.stack([varied[name], 0.5 * varied[name]])
    for function in (loss, torch.func.grad(loss)):
        torch.testing.assert_close(torch.vmap(function)(items), torch.stack([function(item) for item in items]))


@pytest.mark.parametrize("layered", [False, True])
def test_opcheck(device, layered):
    signature = irregular(7, 6, 4).to(device)
    varied = {name: tensor.requires_grad_() for name, tensor in variations(signature, 3).items()}
    gamma = torch.full((3,), 0.1, dtype=torch.float64, device=device)
    given = stpg_native.estimate.named(
        randn(3, 6).to(device), signature.graph, 7, signature.values, gamma, gamma + 1, layered=layered, **varied
    )
    torch.library.opcheck(stpg_native.estimate.native, tuple(given))


@pytest.mark.slow
def test_compile(device):
    signature = irregular().to(device)
    y = sx.transmit(signature, 5, snr_db=6, seed=0)[1]
    varied = {name: tensor.requires_grad_() for name, tensor in variations(signature, 5, by_iteration=False).items()}

    def detect(varied):
        return sx.stpg_detect(y, signature, [0.1] * 3, 0.9, snr_db=6, **varied)

    compiled = torch.compile(detect, fullgraph=True, backend="aot_eager")(varied)
    assert_same_with_gradients(compiled, detect(varied), list(varied.values()), torch.float64)


@pytest.mark.parametrize(
    ("varied", "error", "message"),
    [
        ({"initial": torch.zeros(22)}, ValueError, r"initial must have shape \[5, 23\], not \[22\]"),
        ({"initial": torch.zeros(4, 23)}, ValueError, r"initial must have shape \[5, 23\], not \[4, 23\]"),
        ({"initial": torch.zeros(23) * 1j}, TypeError, "initial must be real"),
        ({"momentum": [0.1, 0.1]}, ValueError, "momentum must be one number or one for each of the 3 iterations"),
        ({"momentum": torch.tensor(1j)}, TypeError, "momentum must be real"),
        ({"user_steps": torch.ones(2, 23)}, ValueError, r"user_steps must have shape \[23\].* or \[3, 23\]"),
        ({"user_steps": 1.0}, ValueError, "user_steps must have shape"),
    ],
)
def test_bad_variations_are_refused(varied, error, message):
    with pytest.raises(error, match=message):
        sx.stpg_detect(randn(5, 17), irregular(), [0.1] * 3, 1, snr_db=6, **varied)
