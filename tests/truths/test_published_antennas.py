"""CS1 with two antennas, against github.com/communication-zhuang/MIMO-SCMA, whose points have about 10% of noise."""

import pytest

import scdma_ext as sx


def test_cs1_with_two_antennas(shared_data):
    book, channel = sx.Codebook.load(shared_data / "scma" / "CS1.cb"), sx.Channel("rayleigh", antennas=2)
    points = sx.simulate(
        book, "bp-max-log", ebn0_db=[4, 8, 10], channel=channel, iterations=8, min_errors=400, progress=False
    )
    assert [point.ber for point in points] == pytest.approx([1.36e-2, 1.06e-3, 2.24e-4], rel=0.25)
