"""`plot`, `gains_db` and `scdma plot`."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import scdma_ext as sx
from release.program import scdma
from release.stored import FOLDER
from scdma_ext._cli import main


def curve(label="bp", snrs=(2, 4, 6), shift_db=0.0, offset_db=-3.0, frames=10**9):
    """A BER of 10^(-SNR / 2), moved left by the shift, in frames of ten bits with as few errors each as can be."""
    errors = {snr: round(10 * frames * 10 ** (-(snr + shift_db) / 2) / 2) for snr in snrs}
    sent = {"bits": 10 * frames, "frames": frames}
    return [
        sx.Point.from_counts(
            label, snr_db=snr, ebn0_db=snr + offset_db, **sent, bit_errors=count, frame_errors=min(count, frames)
        )
        for snr, count in errors.items()
    ]


def lines(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].get_legend_handles_labels()[0]}


def positions(results, **settings):
    return {label: xy[:, 0].tolist() for label, xy in lines(sx.plot(results, **settings)).items()}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """`low` and `high` are parts of one curve. `other` has another system, and `old` is from release 0.1.0."""
    root = tmp_path_factory.mktemp("runs")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("scdma_ext._curves.drawing.save_ber_plot", lambda *_, **__: None)
        for name, sparsity, snrs in (("low", 6, [2, 6]), ("high", 6, [6, 10]), ("other", 3, [2, 6, 10])):
            sig = sx.Signature.near_regular(24, 20, sparsity)
            sx.simulate(sig, "bp", snrs, max_bits=9600 if name == "high" else 4800, output=root / name, progress=False)
    shutil.copytree(FOLDER / "runs" / "pg-fading-finished", root / "old")
    return root


@pytest.mark.parametrize("rate", ["ber", "ser", "fer"])
@pytest.mark.parametrize("x", ["snr", "ebn0"])
def test_each_rate_is_drawn_against_each_axis(rate, x):
    points = [replace(point, ser=3 * point.ber, ser_low=2 * point.ber, ser_high=4 * point.ber) for point in curve()]
    figure = sx.plot(points[::-1], rate=rate, x=x)
    np.testing.assert_equal(lines(figure)["bp"], [[getattr(p, f"{x}_db"), getattr(p, rate)] for p in points])
    bars = [segment[:, 1] for segment in figure.axes[0].collections[0].get_segments()]
    np.testing.assert_allclose(bars, [[getattr(p, f"{rate}_low"), getattr(p, f"{rate}_high")] for p in points])
    assert figure.axes[0].get_xlabel().startswith({"snr": "SNR", "ebn0": "Eb/N0"}[x])


def test_the_top_axis_needs_one_offset():
    (top,) = sx.plot(curve(), x="ebn0").axes[0].child_axes
    assert (top.get_xlabel(), top._functions[0](0)) == ("SNR (dB)", 3)
    assert not sx.plot([curve(), curve(offset_db=0)]).axes[0].child_axes


def test_lists_are_one_curve_only_where_they_can_be():
    assert positions(curve(snrs=(6, 8)) + curve(snrs=(2, 4, 6))) == {"bp": [2, 4, 6, 8]}
    assert positions(curve() + curve(snrs=(1, 4), shift_db=1)) == {"bp": [2, 4, 6], "bp (2)": [1, 4]}
    assert positions(curve() + curve(snrs=(7, 8), offset_db=0)) == {"bp": [2, 4, 6], "bp (2)": [7, 8]}
    assert positions([curve(), curve(snrs=(7, 8))]) == {"bp": [2, 4, 6], "bp (2)": [7, 8]}
    assert list(positions({"A": curve(), "B": curve() + curve("pg")})) == ["A", "B: bp", "B: pg"]


def test_folders_of_one_configuration_merge_and_keep_the_longer_point(runs):
    low, high = (sx.load_results(runs / name) for name in ("low", "high"))
    assert low[1].ber != high[0].ber
    for order in (["low", "high"], ["high", "low"]):
        drawn = lines(sx.plot([runs / name for name in order]))
        np.testing.assert_equal(drawn, {"bp": [[p.snr_db, p.ber] for p in (low[0], *high)]})
    assert list(positions([runs / name for name in ("low", "other", "high", "old")])) == [
        "low: bp",
        "other: bp",
        "old: pg",
    ]


def fading(scale):
    return lambda system, frames, antennas, seed: np.full((frames, antennas, 1, 1), scale)


@pytest.mark.usefixtures("no_plot")
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"fading": "rayleigh"}, {"fading": "rayleigh-chip"}),
        ({}, {"antennas": 2}),
        ({"powers_db": [0, 3]}, {"powers_db": [0, 6]}),
        ({"fading": fading(1)}, {"fading": fading(1j)}),
        ({}, {"modulation": "qpsk"}),
    ],
)
def test_folders_of_different_channels_are_told_apart(tmp_path, first, second):
    folders, sig = {"bp": first, "ep": second, "lmmse": first}, sx.Signature.peg(4, 4, 2)
    for name, channel in folders.items():
        sx.simulate(sig, name, 3, channel=sx.Channel(**channel), max_bits=1, output=tmp_path / name, progress=False)
    title = sx.plot([tmp_path / name for name in folders]).axes[0].get_title()
    one, other = title.splitlines()
    assert one.endswith(" (bp, lmmse)")
    assert other.endswith(" (ep)")
    assert one.removesuffix(" (bp, lmmse)") != other.removesuffix(" (ep)")
    assert sx.plot([tmp_path / "bp", tmp_path / "lmmse"]).axes[0].get_title() == ""


def test_the_command_names_the_channels_of_the_curves_that_it_shows(runs, monkeypatch):
    monkeypatch.chdir(runs)
    for options, is_titled in (("", True), ("--curve bp", False), ("--title Mine", False)):
        scdma(f"plot low old --output channels.svg {options}")
        assert ("AWGN (bp)" in Path("channels.svg").read_text()) == is_titled


def test_your_own_axes_keep_what_they_hold():
    axes = Figure().subfigures(1, 2)[0].add_subplot()
    axes.plot([0, 12], [0.9, 1e-9], label="$x^2$")
    sx.plot(curve(), ax=axes)
    figure = sx.plot(curve("pg", snrs=(9, 11)), ax=axes)
    assert type(figure) is Figure
    assert [text.get_text() for text in axes.get_legend().texts] == ["$x^2$", "bp", "pg"]
    assert len({handle.get_marker() for handle in axes.get_legend().legend_handles}) == 3
    assert axes.get_ylim()[0] < 1e-9
    fixed, empty = Figure().add_subplot(ylim=(1e-4, 0.5)), Figure().add_subplot()
    for axes in (fixed, empty):
        sx.plot(curve(), ax=axes)
        sx.plot(curve(snrs=(12,)), ax=axes)
    assert fixed.get_ylim() == (1e-4, 0.5)
    assert empty.get_ylim()[0] < 5e-7


def test_a_notebook_can_show_the_figure():
    assert sx.plot(curve(), title=r"$\nonsense{$")._repr_png_().startswith(b"\x89PNG")


@given(st.floats(-0.9, 0.9), st.floats(-2, 2))
def test_a_known_shift_is_the_gain(shift_db, offset_db):
    results = {
        "base": curve(snrs=(2, 3, 5.5, 8)),
        "new": curve(snrs=(2, 4, 8), shift_db=shift_db, offset_db=offset_db - 3),
    }
    base, new = sx.gains_db(results, 5e-3).values()
    assert base == pytest.approx((4, 0, 0, 0), abs=1e-4)
    assert new[:2] == pytest.approx((4 - shift_db, shift_db), abs=1e-4)
    assert new.gain_low < shift_db < new.gain_high < new.gain_low + 0.01
    by_ebn0 = sx.gains_db(results, 5e-2, rate="fer", x="ebn0", baseline="new")["base"]
    assert by_ebn0[:2] == pytest.approx((1, offset_db - shift_db), abs=1e-4)


@pytest.mark.filterwarnings("ignore:grid too coarse", "ignore:more bits needed")
def test_gains_are_never_extrapolated_nor_read_from_a_bound():
    results = {"long": curve(snrs=(2, 8)), "short": curve(snrs=(2, 5.9, 30)), "late": curve(snrs=(6.1, 8))}
    long, *others = sx.gains_db(results, 5e-4).values()
    assert long.needs_db == pytest.approx(6)
    assert all(math.isnan(value) for gain in others for value in gain)
    assert sx.gains_db(results, results["long"][-1].ber)["long"].needs_db == 8
    assert list(positions(results, gain_at=5e-4)) == [
        "long (0.0005 at about 6.0 dB, grid too coarse)",
        "short (more bits needed for 0.0005)",
        "late (does not cross 0.0005)",
    ]


@pytest.mark.parametrize(
    ("results", "settings", "message"),
    [
        ([], {}, "no points"),
        ([1e-3], {}, "not float"),
        ("absent", {}, "does not exist"),
        (curve(), {"rate": "BER"}, "rate must be one of 'ber'"),
        (curve(), {"rate": "bler"}, "only a run with a code"),
        (curve(), {"rate": ["ber", "fer"], "ax": Figure().add_subplot()}, "one rate for your own axes"),
        (curve(), {"gain_at": 3}, "such as 1e-3"),
        (curve(), {"gain_at": 0.1, "baseline": "pg"}, "baseline must be one of 'bp'"),
        (curve(), {"output": "plot.jpg"}, r"\.png, \.pdf, \.svg"),
        ({"A": [curve(), curve(offset_db=0)]}, {}, "give each its own label"),
    ],
)
def test_mistakes_are_named(results, settings, message):
    with pytest.raises((FileNotFoundError, TypeError, ValueError), match=message):
        sx.plot(results, **settings)


@pytest.mark.filterwarnings("ignore:grid too coarse")
def test_the_command_merges_by_label_prints_gains_and_writes_each_file(runs, monkeypatch):
    monkeypatch.chdir(runs)
    labels = "--label 'k = 6' --label '$k=3$' --label 'k = 6' --baseline '$k=3$'"
    out = scdma(
        f"plot low other high {labels} --gain-at 0.1 --gain-at 1e-9 --ylim 1e-3:1 --output a.svg --output a.png"
    )
    gain = sx.gains_db(["other", "low", "high"], 0.1)["low: bp"]
    assert out.splitlines()[1].split()[3:5] == [f"{gain.needs_db:.2f}", f"{gain.gain_db:+.2f}"]
    assert out.splitlines()[1].split()[5:] == ["-", "-", "grid", "too", "coarse"]
    assert "no points with errors on both sides of 1e-09" in out
    assert f"k = 6 (gain about {gain.gain_db:+.1f} dB, grid too coarse)" in Path("a.svg").read_text()
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("low high --label a", 2, "one --label for each folder"),
        ("low --curve pg", 2, "is not one of 'bp'"),
        ("low --ylim 0:1", 2, "0 < LOW < HIGH"),
        ("low --baseline bp", 2, "needs --gain-at"),
        ("old --rate ser", 1, "no symbols were counted"),
        (".", 1, "holds no ber.json"),
    ],
)
def test_the_command_names_mistakes(runs, monkeypatch, capsys, arguments, status, message):
    monkeypatch.chdir(runs)
    assert main(["plot", *arguments.split()]) == status
    assert message in capsys.readouterr().err
    assert not Path("plot.png").exists()
