"""BP takes shortcuts where the range of numbers allows. These tests cross from each form to the next."""

import itertools

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import codebook_on, randn, scma_codebook, seeds
from remembering import reference_bp

FRAMES = 19


def pairs_of(chips):
    return torch.tensor([[chip in pair for pair in itertools.combinations(range(chips), 2)] for chip in range(chips)])


# Users of no, one and two chips, on chips of no, one, two and four users.
UNEVEN = torch.tensor([[1, 1, 1, 1, 0], [1, 0, 1, 0, 0], [0, 0, 0, 0, 0], [0, 1, 0, 0, 0]])
SYSTEMS = {
    "4 x 6": scma_codebook(),
    "5 x 10": codebook_on(pairs_of(5), 4),
    "8 codewords": codebook_on(pairs_of(3), 8),
    "uneven": codebook_on(UNEVEN, 4),
    "signs": sx.Signature.gallager(12, 10, 6).to(torch.float64),
}


def assert_right(y, system, device, dtype=torch.float32, **options):
    """Against the reference in double precision, on the same rounded inputs, relative to each frame's largest LLR."""

    def cast(value, real):
        return value.to(real.to_complex() if value.is_complex() else real) if torch.is_tensor(value) else value

    given = {name: cast(value, dtype) for name, value in {"y": y, "iterations": 4, **options}.items()}
    exact = {name: cast(value, torch.float64) for name, value in given.items()}
    expected = reference_bp(system=system.to(dtype).to(torch.float64), **exact).flatten(1)
    given = {name: value.to(device) if torch.is_tensor(value) else value for name, value in given.items()}
    ours = sx.bp_detect(system=system.to(dtype).to(device), **given).cpu().flatten(1)
    size = expected.abs().where(expected.abs() < 1e29, 0).amax(1, keepdim=True).clamp(min=1)
    tolerance = 1e-4 if dtype == torch.float32 else 1e-10
    torch.testing.assert_close(ours / size, expected / size, atol=tolerance, rtol=1e-6, check_dtype=False)
    return ours


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("name", SYSTEMS)
def test_every_snr(target, dtype, name):
    system = SYSTEMS[name]
    gains = randn(FRAMES, 2, len(system.values), is_complex=True)
    for index, snr_db in enumerate([-30, 5, 11, 14, 17, 20, 23, 26, 35, 60]):
        for channel in ({}, {"edge_gains": gains, "antennas": 2}):
            y = sx.transmit(system, FRAMES, snr_db=snr_db, seed=index, **channel)[1]
            schedule = ("flooding", "layered")[index % 2]
            assert_right(y, system, target, dtype, snr_db=snr_db, schedule=schedule, iterations=3, **channel)


@pytest.mark.parametrize("options", [{}, {"schedule": "layered", "damping": 0.3}, {"max_log": True}], ids=str)
def test_qpsk_with_six_users_on_a_chip(target, options):
    signature = sx.Signature.gallager(12, 10, 6, weights="phases")
    link = {"snr_db": 11, "modulation": "qpsk"}
    assert_right(sx.transmit(signature, 3, seed=0, **link)[1], signature, target, **link, **options)


@pytest.mark.parametrize("snr_db", [8, 13, 19, 30])
@pytest.mark.parametrize("name", SYSTEMS)
def test_outliers_and_a_wrong_noise_level_in_some_frames(target, name, snr_db):
    system = SYSTEMS[name]
    y = sx.transmit(system, FRAMES, snr_db=snr_db, seed=0)[1]
    usual = assert_right(y, system, target, snr_db=snr_db)
    y[1::4] += randn(*y[1::4].shape, is_complex=y.is_complex()) * torch.tensor([2, 4, 8, 16, 32])[:, None]
    y[3::4, 1] += torch.tensor([6, 12, 40, 300])
    mixed = assert_right(y, system, target, snr_db=snr_db)
    assert torch.equal(mixed[::2], usual[::2])
    assert torch.equal(assert_right(y[5:8], system, target, snr_db=snr_db), mixed[5:8])


# Three users on each chip, as the shortcuts for high SNRs need. The last user has no chip, and three have one.
THREE_EACH = torch.tensor([[1, 1, 0, 1, 0, 0, 0], [1, 0, 1, 0, 1, 0, 0], [0, 1, 1, 0, 0, 1, 0]])


@settings(max_examples=25)
@given(
    seed=seeds,
    mask=st.sampled_from([pairs_of(4), THREE_EACH]),
    is_complex=st.booleans(),
    snr_db=st.integers(10, 38),
    gains=st.sampled_from([None, None, "user_gains", "edge_gains"]),
    schedule=st.sampled_from(["flooding", "layered"]),
    frames=st.integers(1, 35),
)
def test_random_codebooks_at_high_snrs(target, seed, mask, is_complex, snr_db, gains, schedule, frames):
    book = sx.Codebook.from_dense(mask[:, None] * randn(len(mask), 4, mask.shape[1], is_complex=is_complex, seed=seed))
    channel = {"snr_db": snr_db}
    if gains:
        count = book.users if gains == "user_gains" else len(book.values)
        channel[gains] = randn(frames, count, is_complex=is_complex, seed=seed + 1)
    assert_right(sx.transmit(book, frames, seed=seed, **channel)[1], book, target, schedule=schedule, **channel)


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize(
    ("snr_db", "faded"), [(15, False), (19, False), (30, False), (20, True), (25, True), (33, True)]
)
def test_small_llrs_are_exact_beside_large_ones(target, snr_db, faded, schedule):
    """Each sample lies halfway between two words, so some of its LLRs are small and the others huge."""
    book = SYSTEMS["4 x 6"].to(torch.float32)
    gains = randn(200, 12, dtype=torch.float32, is_complex=True) if faded else None
    bits = randn(200, 6, 2) < 0
    flipped = bits ^ (torch.arange(12) == torch.arange(200)[:, None] % 12).view(-1, 6, 2)
    y = sum(sx.transmit(book, bits=each, snr_db=snr_db, edge_gains=gains, seed=0)[1] for each in (bits, flipped)) / 2
    options = {"snr_db": snr_db, "schedule": schedule, "iterations": 6}
    expected = reference_bp(y.cdouble(), book, edge_gains=gains.cdouble() if faded else None, **options)
    ours = sx.bp_detect(y.to(target), book.to(target), edge_gains=gains.to(target) if faded else None, **options)
    errors = (ours.cpu() - expected).abs()[(bits ^ flipped)]
    # Rounding the signals to float32 moves an LLR by about 1e-7 times the SNR.
    assert errors.median() < 1e-6 * 10 ** (snr_db / 10)


@pytest.mark.parametrize("snr_db", [18, 28])
def test_samples_that_overflow_when_scaled_take_the_general_result(target, snr_db):
    book = SYSTEMS["4 x 6"].to(torch.float32).to(target)
    y = sx.transmit(book, 3, snr_db=snr_db, seed=0)[1]
    y[1] = 3e38
    usual, general = (sx.bp_detect(y, book, snr_db=snr_db, iterations=4, damping=each) for each in (0, [0] * 4))
    torch.testing.assert_close(usual, general, equal_nan=True, atol=1e-3, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"damping": 0.4}, {"max_log": True}, {"schedule": "layered"}], ids=str)
@pytest.mark.parametrize("faded", [False, True])
def test_priors_of_every_strength_right_or_wrong(target, options, faded):
    book = SYSTEMS["4 x 6"]
    channel = {"snr_db": 16, "edge_gains": randn(FRAMES, 12, is_complex=True) if faded else None}
    x, y = sx.transmit(book, FRAMES, seed=0, **channel)
    strength = torch.logspace(-1, 3.5, FRAMES)[:, None, None]
    signs = 1.0 - 2 * sx.to_bits(x, book)
    for prior in (signs * strength, randn(FRAMES, 6, 2) * strength, torch.where(randn(6, 2) > 0, signs * torch.inf, 0)):
        assert_right(y, book, target, prior=prior, **channel, **options)


def test_gains_of_every_size(target):
    book = SYSTEMS["4 x 6"]
    gains = randn(FRAMES, 12, is_complex=True) * torch.logspace(-3, 3, FRAMES)[:, None]
    assert_right(
        sx.transmit(book, FRAMES, snr_db=3, edge_gains=gains, seed=0)[1], book, target, snr_db=3, edge_gains=gains
    )


@pytest.mark.parametrize("level", [{"snr_db": 200}, {"noise_var": 1e-28}], ids=str)
@pytest.mark.parametrize("name", ["4 x 6", "8 codewords"])
def test_the_ends_of_the_range(target, name, level):
    book = SYSTEMS[name].to(torch.float32).to(target)
    x, y = sx.transmit(book, FRAMES, seed=0, **level)
    llr = sx.bp_detect(y, book, iterations=5, **level)
    assert llr.isfinite().all()
    assert torch.equal(llr < 0, sx.to_bits(x, book).bool())


@pytest.mark.parametrize("name", ["4 x 6", "signs"])
def test_what_is_not_finite_spoils_its_frames(target, name):
    system = SYSTEMS[name].to(torch.float32).to(target)
    y = sx.transmit(system, 3, snr_db=9, seed=0)[1]
    assert sx.bp_detect(y, system, snr_db=torch.tensor(999.0, device=target, requires_grad=True)).isnan().all()
    y[1, 0] = torch.inf
    assert sx.bp_detect(y, system, snr_db=9).isnan().flatten(1).double().mean(1).tolist() == [0, 1, 0]


def test_stopping_early_changes_no_bit(target):
    """The loud frames settle within a few iterations. Beside a noisy one they must run to the end."""
    signature = sx.Signature.gallager(60, 50, 6).to(target)
    y = sx.transmit(signature, 2, snr_db=20, seed=0)[1]
    y[1] = randn(50, dtype=torch.float32) * 9
    alone, beside = (sx.bp_detect(frames, signature, snr_db=20, iterations=40) for frames in (y[:1].expand(16, -1), y))
    assert torch.equal(alone[0], beside[0])
    assert not torch.equal(beside[1], sx.bp_detect(y[1], signature, snr_db=20, iterations=39))
    assert torch.equal(sx.bp_detect(y[:1].expand(16, -1), signature, snr_db=20, iterations=300), alone)
