"""BER plots. They use Matplotlib's objects and not pyplot, so they need no display and change no state."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import LineStyleType

from ._simulation import Point
from ._storage import StrPath, atomic_write

# Markers and dashes tell curves apart in grey; the colours are Okabe and Ito's, for colour-blind readers.
# No marker points downwards, since that stands for an upper bound.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = ("o", "s", "^", "D", "P", "X", "*", "<", ">")
_LINES: tuple[LineStyleType, ...] = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_DOWN_ARROW = r"$\downarrow$"
_GREY = "0.55"


@dataclass(frozen=True)
class Curve:
    """Points under one label, drawn against their SNR or else against `x`.

    `marker` picks the marker and colour and `line` the dashes, by number. Both default to the curve's place
    in the plot; curves that have something in common can share one. Points that lie far apart are better not
    `joined`: a straight line between them can pass below a bound.
    """

    label: str
    points: Sequence[Point]
    x: Sequence[float] | None = None
    marker: int | None = None
    line: int | None = None
    joined: bool = True


def by_detector(points: Sequence[Point]) -> list[Curve]:
    labels = dict.fromkeys(point.detector for point in points)
    return [Curve(label, [point for point in points if point.detector == label]) for label in labels]


def plot_curves(
    axes: Axes,
    curves: Sequence[Curve],
    *,
    bounds: Sequence[tuple[str, Callable[[float], float | None]]] = (),
    x_label: str = "SNR (dB)",
) -> None:
    """Draw curves with their 95% intervals on a log axis, with a legend.

    A point without errors is drawn as an arrow down from its upper bound, and a point without frames
    leaves a gap. `bounds` are labelled functions of x, drawn in grey; one that gives None is left out.
    """
    axes.set_yscale("log")
    handles = [_draw_curve(axes, curve, place) for place, curve in enumerate(curves)]
    points = [point for curve in curves for point in curve.points if point.bits]
    if points:
        # Set now, so that a bound far below the measurements cannot squeeze them.
        lowest = min(max(p.ber_low, p.ber / 10) if p.bit_errors else p.ber_high / 2 for p in points)
        axes.set_ylim(lowest / 2, min(2 * max(point.ber_high for point in points), 1.2))
        x = [value for curve in curves for value in _x_values(curve)]
        span = (min(x), max(x)) if min(x) < max(x) else (x[0] - 0.5, x[0] + 0.5)
        for place, (label, bound) in enumerate(bounds):
            handles += _draw_bound(axes, label, bound, span, place)
    if any(not point.bit_errors for point in points):
        label = "no errors: upper bound"
        handles.append(Line2D([], [], color="0.2", ls="none", marker=_DOWN_ARROW, ms=9, label=label))
    axes.set_xlabel(x_label)
    axes.set_ylabel("bit error rate")
    axes.grid(which="major", color="0.85", linewidth=0.7)
    axes.grid(which="minor", axis="y", color="0.94", linewidth=0.5)
    axes.set_axisbelow(True)
    # Labels are set afterwards: Matplotlib drops those that start with "_" and reads "$" as mathematics.
    legend = axes.legend(handles, ["x"] * len(handles), fontsize="small", handlelength=3.5, framealpha=0.9)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False, usetex=False)


def add_ebn0_axis(axes: Axes, offset_db: float) -> None:
    """Show Eb/N0, which is the SNR plus `offset_db`, along the top."""
    top = axes.secondary_xaxis("top", (lambda x: np.add(x, offset_db), lambda x: np.subtract(x, offset_db)))
    top.set_xlabel("Eb/N0 (dB)")


def save_figure(figure: Figure, path: StrPath) -> None:
    """Write a PNG or PDF atomically, with no date in it, so that equal figures give equal files."""
    kind = Path(path).suffix[1:].lower()
    with atomic_write(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=150, metadata={"CreationDate": None} if kind == "pdf" else {})


def save_ber_plot(path: StrPath, points: Sequence[Point], title: str, bound: Callable[[float], float | None]) -> None:
    """Write the plot of one sweep."""
    figure = Figure(figsize=(6.4, 5.0), layout="constrained")
    axes = figure.add_subplot()
    plot_curves(axes, by_detector(points), bounds=[("single-user bound", bound)])
    add_ebn0_axis(axes, points[0].ebn0_db - points[0].snr_db)
    axes.set_title(title, fontsize="medium", parse_math=False)
    save_figure(figure, path)


def _x_values(curve: Curve) -> Sequence[float]:
    return [point.snr_db for point in curve.points] if curve.x is None else curve.x


def _draw_curve(axes: Axes, curve: Curve, place: int) -> Line2D:
    marker = place if curve.marker is None else curve.marker
    colour = _COLOURS[marker % len(_COLOURS)]
    look = {"marker": _MARKERS[marker % len(_MARKERS)], "markerfacecolor": "none", "color": colour}
    pairs = sorted(zip(_x_values(curve), curve.points, strict=True), key=lambda pair: pair[0])
    dashes = _LINES[(place if curve.line is None else curve.line) % len(_LINES)]
    (line,) = axes.plot(
        [x for x, _ in pairs],
        [point.ber if point.bit_errors else math.nan for _, point in pairs],
        linestyle=dashes if curve.joined else "none",
        linewidth=1.3,
        label=curve.label,
        **look,  # type: ignore[arg-type]
    )
    if measured := [(x, p.ber, p.ber - p.ber_low, p.ber_high - p.ber) for x, p in pairs if p.bit_errors]:
        x, ber, below, above = zip(*measured, strict=True)
        axes.errorbar(x, ber, [below, above], fmt="none", ecolor=colour, elinewidth=0.9, capsize=2.5)
    for at, high in [(x, point.ber_high) for x, point in pairs if point.bits and not point.bit_errors]:
        axes.plot(at, high, linestyle="none", **look)  # type: ignore[arg-type]
        arrow = {"arrowstyle": "<-", "color": colour, "shrinkA": 0, "shrinkB": 3}
        axes.annotate("", (at, high), (0, -20), textcoords="offset points", arrowprops=arrow)
    return line


def _draw_bound(
    axes: Axes, label: str, bound: Callable[[float], float | None], span: tuple[float, float], place: int
) -> list[Line2D]:
    x = np.linspace(*span, 100)
    ber = [bound(float(value)) or math.nan for value in x]
    if np.isnan(ber).all():
        return []
    style = _LINES[place % len(_LINES)]
    return axes.plot(x, ber, color=_GREY, linestyle=style, linewidth=2.2, alpha=0.7, zorder=1.5, label=label)
