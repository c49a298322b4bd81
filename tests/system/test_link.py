"""The keywords that `transmit` and all detectors share."""

import itertools
from functools import partial

import numpy as np
import pytest
import torch

import scdma_ext as sx
from cases import irregular, randn, tree_mask
from scdma_ext._system.gather import gather_chips, gather_matrix, gather_users

SIGNATURE = irregular(9, 7, 3)
EDGES = len(SIGNATURE.values)
STEPS = {"gamma": [0.05, 0.1, 0.1], "alpha": 1.5, "balance": True}
DETECTORS = {
    "bp": partial(sx.bp_detect, iterations=3),
    "bp reference": partial(sx.reference.bp_detect, iterations=3),
    "ep": sx.ep_detect,
    "ep reference": sx.reference.ep_detect,
    "lmmse": sx.lmmse_detect,
    "lmmse reference": sx.reference.lmmse_detect,
    "stpg": partial(sx.stpg_detect, **STEPS),
    "stpg reference": partial(sx.reference.stpg_detect, **STEPS),
}
each_detector = pytest.mark.parametrize("detect", DETECTORS.values(), ids=DETECTORS)


def test_antennas_receive_the_same_symbols_through_their_own_gains(device):
    dense = (randn(7, 4, 9, is_complex=True) * (SIGNATURE.to_dense() != 0)[:, None]).to(device)
    gains = randn(5, 3, 7, 9, is_complex=True).to(device)
    x, y = sx.transmit(SIGNATURE.to(device), 5, noise_var=1e-28, antennas=3, edge_gains=gains)
    torch.testing.assert_close(y, (gains * SIGNATURE.to_dense().to(device) * x[:, None, None]).sum(-1))
    x, y = sx.transmit(sx.Codebook.from_dense(dense), 5, noise_var=1e-28, antennas=3, edge_gains=gains)
    torch.testing.assert_close(y, (gains * dense[:, x, torch.arange(9)].transpose(0, 1)[:, None]).sum(-1))


@pytest.mark.parametrize("shape", [(7,), (2, 1), (3, 1, 1), (3, 2, 7)])
def test_noise_has_the_variance_of_its_place(shape):
    variance = randn(*shape).exp()
    x, y = sx.transmit(SIGNATURE, (8000, 3), noise_var=variance, antennas=2, seed=0)
    noise = y - (x @ SIGNATURE.to_dense().T)[..., None, :]
    torch.testing.assert_close(noise.var(dim=0), variance.expand(3, 2, 7), rtol=0.07, atol=0)


@each_detector
@pytest.mark.parametrize("name", ["snr_db", "noise_var"])
def test_a_level_for_each_frame_equals_a_call_for_each(detect, name):
    levels = torch.tensor([0.5, 3.0, 9.0], dtype=torch.float64)
    given = {name: levels if name == "snr_db" else levels[:, None]}
    y = sx.transmit(SIGNATURE, 3, seed=0, **given)[1]
    for frame, level in enumerate(levels.tolist()):
        torch.testing.assert_close(y[frame], sx.transmit(SIGNATURE, 3, seed=0, **{name: level})[1][frame])
        torch.testing.assert_close(detect(y, SIGNATURE, **given)[frame], detect(y[frame], SIGNATURE, **{name: level}))


@pytest.mark.parametrize("detect", [sx.bp_detect, sx.reference.bp_detect], ids=["kernel", "reference"])
def test_bp_with_antennas_and_uneven_noise_equals_brute_force_on_a_tree(detect):
    mask = tree_mask(6, 3, seed=1)
    matrix, gains = mask * randn(*mask.shape), randn(4, 3, *mask.shape, is_complex=True, seed=1)
    signature, variance = sx.Signature.from_dense(matrix), randn(4, 3, len(mask), seed=2).exp()
    link = {"noise_var": variance, "antennas": 3, "edge_gains": gains}
    y = sx.transmit(signature, 4, seed=0, **link)[1]
    words = torch.tensor(list(itertools.product([1, -1], repeat=6)), dtype=y.dtype)
    scores = -((y[..., None] - (gains * matrix) @ words.T).abs().square() / variance[..., None]).sum(dim=(1, 2))
    expected = [scores[:, plus].logsumexp(1) - scores[:, ~plus].logsumexp(1) for plus in words.real.T > 0]
    torch.testing.assert_close(detect(y, signature, iterations=8, **link), torch.stack(expected, dim=1))


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
def test_stpg_takes_antennas_as_the_dense_equation_does(schedule):
    gains, variance = randn(2, 7, 9, is_complex=True), randn(2, 7, seed=1).exp()
    link = {"noise_var": variance, "antennas": 2, "edge_gains": gains, "modulation": "qpsk"}
    y = sx.transmit(SIGNATURE, 4, seed=0, **link)[1]
    tall = sx.Signature.from_dense((gains * SIGNATURE.to_dense() / variance.sqrt()[..., None]).flatten(0, 1))
    detect = partial(sx.stpg_detect, gamma=[0.05] * 3, alpha=1.5, schedule=schedule)
    expected = detect((y / variance.sqrt()).flatten(1), tall, noise_var=1, modulation="qpsk")
    torch.testing.assert_close(detect(y, SIGNATURE, **link), expected)


@each_detector
def test_gains_may_be_a_matrix_whatever_it_holds_off_the_mask(detect):
    y, matrix = randn(5, 7), randn(5, 7, 9).masked_fill(SIGNATURE.to_dense() == 0, torch.nan)
    expected = detect(y, SIGNATURE, snr_db=3, edge_gains=matrix[:, *SIGNATURE.indices])
    assert torch.equal(detect(y, SIGNATURE, snr_db=3, edge_gains=matrix), expected)


def read_only(array):
    return np.broadcast_to(array, array.shape)


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.asfortranarray,
        read_only,
        lambda a: a[::-1].copy()[::-1],
        lambda a: a.astype(a.dtype.newbyteorder()),
    ],
)
@pytest.mark.filterwarnings("error")
def test_numpy_arrays_stand_for_tensors(device, form):
    signature, bits = SIGNATURE.to(device), (randn(5, 9) > 0).numpy().astype(np.uint64)
    arrays = {"user_gains": randn(5, 9, is_complex=True).numpy(), "noise_var": randn(5, 1).exp().numpy()}
    tensors = {name: torch.tensor(array, device=device) for name, array in arrays.items()}
    arrays = {name: form(array) for name, array in arrays.items()}
    x, y = sx.transmit(signature, bits=form(bits), seed=0, **arrays)
    assert torch.equal(y, sx.transmit(signature, bits=sx.to_bits(x), seed=0, **tensors)[1])
    assert sx.to_bits(form(x.cpu().numpy())).tolist() == bits.tolist()
    llr = sx.bp_detect(form(y.cpu().numpy()), signature, prior=form(x.cpu().numpy()), **arrays)
    assert torch.equal(llr, sx.bp_detect(y, signature, prior=x, **tensors))


@pytest.mark.parametrize(
    ("gather", "shape"), [(gather_users, (2, 9)), (gather_chips, (2, 7)), (gather_matrix, (2, 7, 9))]
)
@pytest.mark.parametrize("is_complex", [False, True])
def test_gathers_have_derivatives_of_every_kind(gather, shape, is_complex):
    inputs = (randn(*shape, is_complex=is_complex).requires_grad_(),)

    def square(tensor):
        return gather(SIGNATURE._mask, tensor).square()

    assert torch.autograd.gradcheck(square, inputs, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(square, inputs, check_fwd_over_rev=True, fast_mode=True)


@pytest.mark.slow
def test_gradients_of_gains_and_noise_compile():
    def loss(gains, variance):
        return sx.stpg_detect(y, SIGNATURE, user_gains=gains, noise_var=variance, **STEPS).sum()

    y, inputs = randn(5, 7), (randn(5, 9).requires_grad_(), randn(5, 7).exp().requires_grad_())
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(
        torch.autograd.grad(compiled(*inputs), inputs), torch.autograd.grad(loss(*inputs), inputs)
    )


@each_detector
@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({"snr_db": 0, "antennas": 2}, r"\[\.\.\., 2, 7\], a sample for each antenna and chip"),
        ({"snr_db": 0, "antennas": 5, "edge_gains": torch.ones(EDGES)}, rf"edge_gains must have shape \[5, {EDGES}\]"),
        ({"snr_db": 0, "user_gains": torch.ones(5, 7, 9)}, "be given as edge_gains"),
        ({"snr_db": torch.ones(5, 1)}, "against the frames"),
        ({"noise_var": torch.ones(5)}, r"one for each frame is \[5, 1\]"),
        ({"noise_var": torch.arange(7.0)}, "noise_var must be from"),
        ({"snr_db": np.full(5, np.nan)}, "snr_db must be from"),
        ({"snr_db": 0, "user_gains": np.array(["a"] * 9)}, "must hold numbers"),
        ({"snr_db": 0, "user_gains": np.ma.masked_equal(np.arange(9.0), 3)}, "masked"),
        ({"snr_db": 0, "antenas": 2}, "antenas"),
    ],
)
def test_bad_keywords(detect, link, message):
    with pytest.raises((TypeError, ValueError), match=message):
        detect(randn(5, 7), SIGNATURE, **link)


def test_8psk_is_refused_by_stpg_and_taken_by_bp():
    signature = sx.Signature.from_dense(torch.eye(3))
    x, y = sx.transmit(signature, 50, snr_db=30, modulation="8psk", seed=0)
    with pytest.raises(ValueError, match="8psk has no levels"):
        sx.stpg_detect(y, signature, [0.1], 2, snr_db=30, modulation="8psk")
    assert torch.equal(sx.bp_detect(y, signature, snr_db=30, modulation="8psk") < 0, sx.to_bits(x, "8psk").bool())
