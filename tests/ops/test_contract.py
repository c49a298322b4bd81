"""What all detectors promise about shapes, frames, threads and bad input."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import scdma_ext as sx
from cases import irregular, randn

GAMMA = [0.05, 0.1, 0.07]
DETECTORS = {
    "stpg": lambda y, system, **options: sx.stpg_detect(y, system, GAMMA, 2.0, **options),
    "stpg-layered": lambda y, system, **options: sx.stpg_detect(
        y, system, GAMMA, 2.0, schedule="layered", balance=True, **options
    ),
    "bp": lambda y, system, **options: sx.bp_detect(y, system, iterations=3, **options),
    "bp-layered": lambda y, system, **options: sx.bp_detect(y, system, iterations=3, schedule="layered", **options),
    "ep": lambda y, system, **options: sx.ep_detect(y, system, iterations=3, **options),
    "lmmse": lambda y, system, **options: sx.lmmse_detect(y, system, **options),
}


@pytest.fixture(params=DETECTORS)
def detect(request):
    return DETECTORS[request.param]


@pytest.mark.parametrize("snr_db", [6, 30])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_frame_does_not_depend_on_its_neighbours(target, detect, snr_db, is_complex):
    signature = irregular(150, 130, 6, dtype=torch.float32, is_complex=is_complex).to(target)
    y = sx.transmit(signature, 35, snr_db=snr_db, seed=0)[1]
    together = detect(y, signature, snr_db=snr_db)
    assert torch.equal(detect(y[20], signature, snr_db=snr_db), together[20])
    assert torch.equal(detect(y[7:30], signature, snr_db=snr_db), together[7:30])
    y[2, 0], y[17, 5], y[34, 129] = torch.nan, torch.inf, -torch.inf
    spoilt, bad = detect(y, signature, snr_db=snr_db), ~y.isfinite().all(1)
    assert spoilt[bad].isnan().all()
    assert detect(y[17], signature, snr_db=snr_db).isnan().all()
    assert torch.equal(spoilt[~bad], together[~bad])


def test_a_bad_gain_spoils_its_frame_alone(target, detect):
    gains = torch.ones(3, len(irregular().values), device=target)
    gains[1, 4] = torch.inf
    result = detect(randn(3, 17).to(target), irregular().to(target), snr_db=3, edge_gains=gains)
    assert result.isnan().sum(1).tolist() == [0, 23, 0]


@pytest.mark.parametrize("shape", [(), (0,), (2, 0), (1,), (2, 3, 4)])
def test_any_leading_dimensions(target, detect, shape):
    signature, y = irregular().to(target), randn(*shape, 17).to(target)
    result = detect(y, signature, snr_db=5)
    assert result.shape == (*shape, 23)
    assert torch.equal(result.reshape(-1, 23), detect(y.reshape(-1, 17), signature, snr_db=5))


def test_an_empty_batch_has_zero_gradients(device):
    gamma, signature = torch.tensor(GAMMA, device=device, requires_grad=True), irregular().to(device)
    signature.values.requires_grad_()
    sx.stpg_detect(randn(0, 17).to(device), signature, gamma, 2, snr_db=3).sum().backward()
    assert not gamma.grad.any()
    assert not signature.values.grad.any()


def test_a_signature_with_no_edges(device, detect):
    signature = sx.Signature.from_dense(torch.zeros(3, 4, device=device))
    with pytest.raises(ValueError, match="no edges"):
        detect(torch.ones(3, device=device), signature, snr_db=1)
    if detect is not DETECTORS["stpg-layered"]:  # there is no mean energy to balance against
        assert not detect(torch.ones(3, device=device), signature, noise_var=1).any()


def test_strided_and_conjugate_input(device, detect):
    signature = irregular(max_degree=4, is_complex=True).to(device)
    y = randn(34, 40, is_complex=True).to(device).T[::2, ::2].conj()
    assert torch.equal(detect(y, signature, snr_db=5), detect(y.resolve_conj().contiguous(), signature, snr_db=5))
    real, wide = irregular().to(device), randn(1, 17).to(device).expand(5, 17)
    assert torch.equal(detect(wide, real, snr_db=5), detect(wide.contiguous(), real, snr_db=5))


@pytest.mark.parametrize("users", [60, 9000])  # torch would split the larger one's sums among threads
def test_results_and_gradients_do_not_depend_on_threads(detect, users):
    mask = sx.Signature.gallager(users, users, 6)

    def run(threads):
        torch.set_num_threads(threads)
        values = randn(len(mask.values), dtype=torch.float32).requires_grad_()
        y = sx.transmit(mask.with_values(values), 50, snr_db=5, seed=0)[1]
        result = detect(y, mask.with_values(values), snr_db=5)
        differentiable = detect in (DETECTORS["stpg"], DETECTORS["stpg-layered"])
        return [result, *(torch.autograd.grad(result, [values, y], result) if differentiable else [])]

    expected = run(1)
    for threads in (2, 3):
        assert all(torch.equal(a, b) for a, b in zip(run(threads), expected, strict=True))


def test_calls_from_several_threads_at_once(detect):
    systems = [irregular(40 + seed, 30, 6, seed, torch.float32) for seed in range(4)]
    y = randn(70, 30, dtype=torch.float32)
    expected = [detect(y, system, snr_db=5) for system in systems]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda i: detect(y, systems[i % 4], snr_db=5), range(80)))
    assert all(torch.equal(result, expected[i % 4]) for i, result in enumerate(results))


def test_denormals_are_left_as_they_were(detect):
    detect(randn(17), irregular(), snr_db=5)
    assert torch.tensor(1e-30) * 1e-10 > 0


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (torch.ones(2, 16), {"snr_db": 1}, r"\[\.\.\., 17\]"),
        (torch.ones(()), {"snr_db": 1}, "shape"),
        (torch.ones(17).long(), {"snr_db": 1}, "dtype"),
        (torch.ones(17).half(), {"snr_db": 1}, "dtype"),
        ("y", {"snr_db": 1}, "torch tensor"),
        (torch.ones(17, device="meta"), {"snr_db": 1}, "device"),
        (torch.ones(17) + 0j, {"snr_db": 1}, "all real"),
        (torch.ones(17), {"snr_db": 1, "modulation": "qpsk"}, "complex"),
        (torch.ones(17), {"snr_db": 1, "modulation": "9psk"}, "modulation must be one of"),
        (torch.ones(17), {}, "exactly one"),
        (torch.ones(17), {"snr_db": 1, "noise_var": 1}, "exactly one"),
        (torch.ones(17), {"snr_db": "11"}, "must be a number"),
        (torch.ones(17), {"snr_db": torch.ones(2)}, "one number or broadcast against the frames"),
        (torch.ones(17), {"noise_var": -1}, "noise_var"),
        (torch.ones(17), {"snr_db": 1, "edge_gains": torch.ones(23)}, "edge_gains must have shape"),
    ],
)
def test_bad_input_names_its_cause(detect, y, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        detect(y, irregular(), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, s: sx.stpg_detect(y, s, [], 2, snr_db=1), "gamma"),
        (lambda y, s: sx.stpg_detect(y, s, 0.1, 2, snr_db=1), "gamma"),
        (lambda y, s: sx.stpg_detect(y, s, GAMMA, [1, 2], snr_db=1), "alpha"),
        (lambda y, s: sx.stpg_detect(y, s, GAMMA, 2, snr_db=1, schedule="serial"), "schedule"),
        (lambda y, s: sx.stpg_detect(y, s.to_dense(), GAMMA, 2, snr_db=1), "from_dense"),
        (
            lambda y, s: sx.stpg_detect(y, sx.Codebook.from_dense(torch.ones(17, 2, 1)), GAMMA, 2, snr_db=1),
            "bp_detect",
        ),
        (lambda y, s: sx.bp_detect(y, s, snr_db=1, iterations=0), "iterations"),
        (lambda y, s: sx.bp_detect(y, s, snr_db=1, damping=1), "damping"),
        (lambda y, s: sx.bp_detect(y, s, snr_db=1, prior=torch.ones(22)), "prior must have shape"),
    ],
)
def test_bad_options_name_their_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(torch.ones(17), irregular())


def test_a_request_beyond_memory_raises():
    y, signature = torch.zeros(20000, 1), sx.Signature.from_edges([0], [0], [1.0], users=10**6, chips=1)
    with pytest.raises(RuntimeError, match="out of memory"):
        sx.stpg_detect(y, signature, torch.ones(10**6), 2, snr_db=1, all_iterations=True)
