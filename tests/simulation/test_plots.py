"""What the BER plot draws."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import scdma_ext as sx
from scdma_ext._curves.drawing import Series, plot_curves, save_figure
from scdma_ext._measures import FrameSize
from scdma_ext._simulation.counts import Counts
from scdma_ext._simulation.point import make_point


def point(snr_db, errors, frames=1000):
    if not frames:
        return make_point("d", snr_db, snr_db - 3, FrameSize(10, 1), Counts(), "diverged")
    return sx.Point.from_counts(
        "d", snr_db=snr_db, ebn0_db=snr_db - 3, bits=10 * frames, bit_errors=errors, frames=frames, frame_errors=errors
    )


def drawn(curves, **settings):
    axes = Figure().add_subplot()
    plot_curves(axes, curves, **settings)
    return axes


def test_rates_intervals_bounds_and_gaps():
    first, skipped, second, clean = point(1, 500), point(2, 0, frames=0), point(3, 50), point(4, 0)
    axes = drawn(
        [Series("d", [second, clean, first, skipped])], bounds=[("alone", lambda x: 10 ** (-5 * x))], upper_bounds=True
    )
    assert axes.get_yscale() == "log"
    np.testing.assert_equal(axes.lines[0].get_xydata(), [[1, 0.05], [2, math.nan], [3, 0.005]])
    bars = [segment[:, 1] for segment in axes.collections[0].get_segments()]
    np.testing.assert_allclose(bars, [[p.ber_low, p.ber_high] for p in (first, second)])
    assert [arrow.xy for arrow in axes.texts] == [(4, clean.ber_high)]
    low, high = axes.get_ylim()
    assert 1e-4 < low < min(clean.ber_high, second.ber_low) < first.ber_high < high
    assert [text.get_text() for text in axes.get_legend().texts] == ["d", "alone", "no errors: upper bound"]


def test_points_without_errors_stay_off_the_plot():
    axes = drawn([Series("some", [point(1, 500), point(2, 50), point(9, 0, frames=5)]), Series("best", [point(1, 0)])])
    assert [line.get_xydata().tolist() for line in axes.get_legend_handles_labels()[0]] == [[[1, 0.05], [2, 0.005]], []]
    assert not axes.texts
    assert axes.get_xlim()[1] < 3
    assert axes.get_ylim()[1] < 0.2
    assert [text.get_text() for text in axes.get_legend().texts] == ["some", "best (no errors)"]
    assert [text.get_text() for text in drawn([Series("d", [point(1, 0)])]).texts] == ["no errors at any point"]


def test_curves_differ_without_colour():
    axes = drawn([Series(str(index), [point(1, 5)]) for index in range(12)], bounds=[("none", lambda x: None)])
    handles = axes.get_legend().legend_handles
    assert len({(line.get_marker(), str(line._unscaled_dash_pattern)) for line in handles}) == len(handles) == 12


def test_points_that_are_not_joined_differ_by_their_markers():
    axes = drawn([Series(str(index), [point(1, 50), point(4, 5)], joined=False) for index in range(9)])
    handles = axes.get_legend().legend_handles
    assert {line.get_linestyle() for line in handles} == {"None"}
    assert len({line.get_marker() for line in handles}) == 9


@pytest.mark.parametrize(("name", "start"), [("ber.png", b"\x89PNG"), ("ber.pdf", b"%PDF"), ("ber.SVG", b"<?xml")])
def test_labels_stay_text(tmp_path, name, start):
    labels = [r"$\nonsense{$", "_private"]
    axes = drawn([Series(label, [point(1, 5)], x=[30]) for label in labels])
    save_figure(axes.figure, tmp_path / name)
    assert [text.get_text() for text in axes.get_legend().texts] == labels
    assert (tmp_path / name).read_bytes().startswith(start)
    save_figure(axes.figure, tmp_path / f"again-{name}")
    assert (tmp_path / f"again-{name}").read_bytes() == (tmp_path / name).read_bytes()
