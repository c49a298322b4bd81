"""1200 users, k = 6, against an independent implementation (6e6 bits a point, on another random graph)."""

import pytest

import scdma_ext as sx
from cases import error_rate

OVERLOADED = sx.Signature.gallager(1200, 1000, 6)


@pytest.mark.parametrize(
    ("chips", "snr_db", "expected"),
    [(1000, 6, 1.05e-1), (1000, 8, 3.72e-2), (1000, 10, 3.22e-3), (1200, 8, 1.13e-2)],
)
def test_bp(chips, snr_db, expected):
    assert error_rate(sx.bp_detect, sx.Signature.gallager(1200, chips, 6), snr_db, 1500) == pytest.approx(
        expected, rel=0.05
    )


@pytest.mark.slow
def test_at_11_db_with_the_papers_training():
    detector = sx.STPGDetector()
    assert error_rate(detector, OVERLOADED, 11, 500) == pytest.approx(1.27e-1, rel=0.03)
    sx.train(detector, OVERLOADED, snr_db=11, seed=0)
    assert 7.7e-4 < error_rate(detector, OVERLOADED, 11, 10000) <= 1.0e-3
    assert 6.0e-4 < error_rate(sx.bp_detect, OVERLOADED, 11, 10000) <= 8.5e-4


@pytest.mark.slow
def test_ten_layered_sweeps_match_thirty_iterations():
    detector = sx.STPGDetector(10, "layered")
    assert error_rate(detector, OVERLOADED, 11, 5000) < 1.15e-3
    sx.train(detector, OVERLOADED, snr_db=9, seed=0)
    assert error_rate(detector, OVERLOADED, 9, 5000) == pytest.approx(1.56e-2, rel=0.05)
