"""STPG in 16-bit integers."""

import math

import pytest
import torch
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import irregular, randn, seeds
from scdma_ext import _extension

SCHEDULES = ["flooding", "layered"]
IN_USE = sx.build_info()["instruction_set"]
MASK = sx.Signature.gallager(60, 50, 6)


def both(y, signature, gamma, alpha, **options):
    return [sx.stpg_detect(y, signature, gamma, alpha, allow_half=half, **options) for half in (True, False)]


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("snr_db", [-20, 9, 100])
def test_it_stays_close(target, schedule, snr_db):
    signature = MASK.to(target)
    y = sx.transmit(signature, 45, snr_db=snr_db, seed=0)[1]
    y[4, 0] = torch.nan
    arguments = (y, signature, [0.5 / 10 ** (snr_db / 10)] * 3, 1.2)
    half = sx.stpg_detect(*arguments, snr_db=snr_db, schedule=schedule, allow_half=True)
    full = sx.reference.stpg_detect(*arguments, snr_db=snr_db, schedule=schedule)
    torch.testing.assert_close(half, full, atol=0.03, rtol=0, equal_nan=True)
    assert ((half - full).nan_to_num().abs().max() > 1e-4) == (target.type == "cpu")


def test_tanh_keeps_its_stated_error():
    y = torch.linspace(-7, 7, 5001)[:, None]
    half, full = both(y, sx.Signature.from_dense(torch.ones(1, 1)), [1.0], 1.0, noise_var=1)
    assert 1e-4 < (half - full).abs().max() < 0.002
    assert 0.999 < half.abs().max() <= 1
    assert torch.equal(half[:2500], -half[2501:].flip(0))


@settings(max_examples=12)
@given(
    seed=seeds,
    is_complex=st.booleans(),
    noise_var=st.sampled_from([0.05, 2.0]),
    scale=st.sampled_from([1e-8, 1.0, 1e5]),
    options=st.fixed_dictionaries(
        {"schedule": st.sampled_from(SCHEDULES), "balance": st.booleans(), "all_iterations": st.booleans()}
    ),
)
def test_any_weights_give_the_same_bits_in_any_batch_on_every_instruction_set(
    seed, is_complex, noise_var, scale, options
):
    signature = irregular(70, 61, 8, seed=seed, dtype=torch.float32, is_complex=is_complex)
    signature = signature.with_values(signature.values * scale)
    link = {"noise_var": noise_var * scale**2, "modulation": "qpsk" if is_complex else None}
    y = sx.transmit(signature, 61, seed=seed, **link)[1]
    steps = [0.05 * noise_var, 0.08 * noise_var], [0.8, -1.1]

    def detect(frames):
        result = sx.stpg_detect(y[frames], signature, *steps, allow_half=True, **link, **options)
        return result.movedim(-2, 0)

    half, full = detect(slice(None)), sx.stpg_detect(y, signature, *steps, **link, **options).movedim(-2, 0)
    assume(not torch.equal(half, full))  # a user can be too weak for 16 bits
    assert (half - full).abs().max() < 0.03
    try:
        for name in sx.build_info()["instruction_sets"]:
            _extension.use_instruction_set(name)
            for frames in (slice(None), slice(33, 35), slice(5, 12)):
                assert torch.equal(detect(frames), half[frames])
    finally:
        _extension.use_instruction_set(IN_USE)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_frames_beyond_the_range_run_in_float32_and_leave_their_neighbours_alone(target, schedule):
    signature, options = MASK.to(target), {"snr_db": 10, "schedule": schedule, "all_iterations": True}
    y = sx.transmit(signature, 40, snr_db=10, seed=0)[1]
    clean = both(y, signature, [0.1] * 3, 1.5, **options)[0]
    odd = [1, 2, 17, 33, 38, 39]
    y[odd, [0, 49, 48, 7, 9, 3]] = torch.tensor([15, -40, 1e30, math.inf, -math.inf, math.nan], device=target)
    half, full = both(y, signature, [0.1] * 3, 1.5, **options)
    torch.testing.assert_close(half[:, odd], full[:, odd], rtol=0, atol=0, equal_nan=True)
    assert half[:, odd[3:]].isnan().all()
    assert (half != clean).any(dim=2).any(dim=0).nonzero().flatten().tolist() == odd
    for frame in odd:
        alone = both(y[frame], signature, [0.1] * 3, 1.5, **options)[0]
        torch.testing.assert_close(alone, half[:, frame], rtol=0, atol=0, equal_nan=True)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_the_worst_frame_within_the_range_does_not_overflow(schedule):
    """A step away from the samples drives the residual to its bound, |y| + the sum of a chip's weights."""
    signature = MASK.with_values(MASK.values.abs())
    y = torch.tensor([[12.45], [-12.45], [12.4]]).expand(3, 50)
    half, full = both(y, signature, [-0.05, -0.05, 0.05], 1.0, noise_var=1, schedule=schedule)
    assert 0 < (half - full).abs().max() < 0.03


@pytest.mark.parametrize(
    ("gamma", "alpha", "options"),
    [
        ([0.1, math.nan], 2, {}),
        ([0.1, 0.1], 1e4, {}),
        ([1e-7, 1e-7], 2, {}),
        ([0.1] * 2000, 2, {"schedule": "layered"}),
        ([0.1, 0.1], 2, {"snr_db": -70}),
        ([0.1, 0.1], 2, {"modulation": "4pam"}),
        ([0.1, 0.1], 2, {"prior": torch.ones(60)}),
        ([0.1, 0.1], 2, {"user_gains": torch.ones(3, 60)}),
        (torch.full((3, 2), 0.1), 2, {}),
    ],
)
def test_what_16_bits_cannot_hold_runs_in_float32(gamma, alpha, options):
    half, full = both(randn(3, 50, dtype=torch.float32), MASK, gamma, alpha, **{"snr_db": 8} | options)
    torch.testing.assert_close(half, full, rtol=0, atol=0, equal_nan=True)


def test_users_too_weak_to_resolve_run_in_float32():
    signature = MASK.with_values(MASK.values * torch.where(MASK.indices[1] == 0, 1e-3, 1))
    y = sx.transmit(signature, 3, snr_db=60, seed=0)[1]
    assert torch.equal(*both(y, signature, [1e-6] * 3, 2, snr_db=60, balance=True))


@pytest.mark.parametrize(("schedule", "iterations"), [("layered", 10), ("flooding", 20)])
@pytest.mark.parametrize("gaussian", [False, True])
def test_it_keeps_the_error_rate(schedule, iterations, gaussian):
    signature = sx.Signature.gallager(600, 500, 6)
    if gaussian:
        signature = signature.with_values(randn(3000, dtype=torch.float32))
    detector = sx.STPGDetector(iterations, schedule, balance=True).requires_grad_(False)
    for snr_db in (0, 10, 20) if gaussian else (0, 10):
        x, y = sx.transmit(signature, 1024, snr_db=snr_db, seed=0)
        half, full = (detector(y, signature, snr_db=snr_db, allow_half=allowed) for allowed in (True, False))
        assert not torch.equal(half, full)
        assert int(((half < 0) != (x < 0)).sum()) == pytest.approx(int(((full < 0) != (x < 0)).sum()), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("chips", "sparsity", "scaled"), [(1000, 6, False), (750, 8, True)])
def test_it_keeps_the_error_rate_on_the_edge_of_failure(chips, sparsity, scaled):
    """With steps that are barely stable, or too many users, an error of 0.003 in tanh moves it by 4 to 10%."""
    signature = sx.Signature.gallager(1200, chips, sparsity)
    x, y = sx.transmit(signature, 1024, snr_db=16, seed=1)
    steps = sx.STPGDetector(30, balance=scaled).requires_grad_(False).steps(signature, snr_db=16)
    half, full = (int((soft * x < 0).sum()) for soft in both(y, signature, *steps, snr_db=16))
    assert half == pytest.approx(full, rel=0.03)


def test_the_name_avx512fp16_selects_avx512_where_there_is_that(monkeypatch):
    chosen = []
    monkeypatch.setattr(torch.ops.scdma_ext, "_set_instruction_set", chosen.append)
    monkeypatch.setattr(_extension, "instruction_sets", lambda: ("baseline", "avx2", "avx512"))
    _extension.use_instruction_set("avx512fp16")
    assert chosen == [2]
    monkeypatch.setattr(_extension, "instruction_sets", lambda: ("baseline", "avx2"))
    with pytest.raises(ValueError, match="'avx512fp16', but this machine offers baseline, avx2"):
        _extension.use_instruction_set("avx512fp16")
