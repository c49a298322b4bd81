"""BP takes shortcuts where the range of numbers allows. These tests cross from each form to the next."""

import itertools

import pytest
import torch

import scdma_ext as sx
from cases import codebook_on, randn, scma_codebook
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


@pytest.mark.parametrize("snr_db", [8, 13, 19])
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
