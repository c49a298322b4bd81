"""Error-rate plots. They use Matplotlib's objects and not pyplot, so they need no display and change no state."""

import io
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import LineStyleType

from .._measures import RATES
from .._simulation import Point
from .._storage import StrPath, atomic_write
from .rates import X_AXES, Estimate, by_detector, common_offset, estimate, position

Bound = Callable[[float], float | None]

# Markers and dashes tell curves apart in grey; the colours are Okabe and Ito's, for colour-blind readers.
# No marker points downwards, since that stands for an upper bound.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = ("o", "s", "^", "D", "P", "X", "*", "<", ">")
_LINES: tuple[LineStyleType, ...] = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)))
_DOWN_ARROW = r"$\downarrow$"
_GREY = "0.55"
_MOST_LABELS_INSIDE = 9
_TITLE_COLUMNS = 72

# No dates and no random names, so that equal figures give equal files.
_METADATA: dict[str, dict[str, Any]] = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
_SAVING: dict[Any, Any] = {"svg.hashsalt": "scdma_ext", "pdf.fonttype": 42}  # journals refuse Type 3 fonts


@dataclass(frozen=True)
class Series:
    """Points under one label, drawn against their SNR or else against `x`.

    `marker` picks the marker and colour and `line` the dashes, by number. Both default to the curve's position in the
    plot; related curves can share one. Turn `joined` off for points that lie far apart: a straight line between them
    can pass below a bound.
    """

    label: str
    points: Sequence[Point]
    x: Sequence[float] | None = None
    marker: int | None = None
    line: int | None = None
    joined: bool = True


class _CurveLine(Line2D):
    """Marks our own lines, so that they are recognised when more curves are drawn on the same axes."""


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook display the figure. It displays a plain Figure only after pyplot has been started."""
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def plot_curves(
    axes: Axes,
    curves: Sequence[Series],
    *,
    rate: str = "ber",
    bounds: Sequence[tuple[str, Bound]] = (),
    x_label: str = "SNR (dB)",
    upper_bounds: bool = False,
) -> None:
    """Draw curves with their 95% intervals on a log axis, with a legend, beside whatever the axes hold already.

    A point without errors leaves a gap, or with `upper_bounds` is an arrow down from its bound. `bounds` are
    labelled functions of x, drawn in grey; one that gives None is left out.
    """
    limits_are_ours = not axes.has_data() and axes.get_autoscaley_on()
    handles = _labelled_artists(axes)
    first = sum(isinstance(line, _CurveLine) for line in axes.lines)
    axes.set_yscale("log")
    shown: list[tuple[float, Estimate]] = []
    for place, curve in enumerate(curves, first):
        x = [point.snr_db for point in curve.points] if curve.x is None else curve.x
        pairs = sorted(zip(x, (estimate(point, rate) for point in curve.points), strict=True), key=lambda pair: pair[0])
        handles.append(_draw_curve(axes, curve, place, pairs, upper_bounds))
        shown += [(at, found) for at, found in pairs if found.value > 0 or (upper_bounds and found.value == 0)]
    if shown:
        low, high = min(at for at, _ in shown), max(at for at, _ in shown)
        span = (low, high) if low < high else (low - 0.5, low + 0.5)
        for place, (label, bound) in enumerate(bounds):
            handles += _draw_bound(axes, label, bound, span, place)
    if shown and limits_are_ours:
        _fit_rates(axes, [found for _, found in shown])
    elif limits_are_ours:
        axes.set_ylim(1e-6, 1, auto=None)
        axes.text(0.5, 0.5, "no errors at any point", transform=axes.transAxes, ha="center", color="0.3")
    if any(found.value == 0 for _, found in shown):
        handles.append(Line2D([], [], color="0.2", ls="none", marker=_DOWN_ARROW, ms=9, label="no errors: upper bound"))
    axes.set_xlabel(x_label)
    axes.set_ylabel(RATES[rate])
    axes.grid(which="major", color="0.85", linewidth=0.7)
    axes.grid(which="minor", axis="y", color="0.94", linewidth=0.5)
    axes.set_axisbelow(True)
    _add_legend(axes, handles)


def plot_rate(
    axes: Axes,
    curves: Mapping[str, Sequence[Point]],
    rate: str,
    x: str,
    *,
    bound: Bound | None = None,
    upper_bounds: bool = False,
) -> None:
    """Draw against the SNR or Eb/N0. The `bound` is a function of the SNR."""
    bounds = []
    offset = common_offset(point for points in curves.values() for point in points)
    if bound is not None and offset is not None and rate == "ber":
        shift = offset if x == "ebn0" else 0.0
        bounds.append(("single-user bound", lambda at: bound(at - shift)))
    placed = [Series(label, points, [position(point, x) for point in points]) for label, points in curves.items()]
    plot_curves(axes, placed, rate=rate, bounds=bounds, x_label=f"{X_AXES[x]} (dB)", upper_bounds=upper_bounds)


def new_panels(curves: Mapping[str, Sequence[Point]], count: int, x: str) -> list[Axes]:
    """Axes side by side. If all curves share one offset between SNR and Eb/N0, the top axis shows the other one."""
    legend_rows = len(curves) + 1 if len(curves) > _MOST_LABELS_INSIDE else 0
    figure = _NotebookFigure(figsize=(1.2 + 5.2 * count, 5.0 + 0.1 * legend_rows), layout="constrained")
    panels = [figure.add_subplot(1, count, place + 1) for place in range(count)]
    if (offset := common_offset(point for points in curves.values() for point in points)) is not None:
        other, shift = ("ebn0", offset) if x == "snr" else ("snr", -offset)
        for axes in panels:
            there_and_back = (lambda at: np.add(at, shift), lambda at: np.subtract(at, shift))
            top = axes.secondary_xaxis("top", functions=there_and_back)
            top.set_xlabel(f"{X_AXES[other]} (dB)")
    return panels


def figure_of(axes: Axes) -> Figure:
    return axes.figure.figure  # the root figure, also if the axes are in a subfigure


def set_title(panels: Sequence[Axes], title: str) -> None:
    write = panels[0].set_title if len(panels) == 1 else figure_of(panels[0]).suptitle
    lines = (textwrap.fill(line, _TITLE_COLUMNS * len(panels)) for line in title.splitlines())
    write("\n".join(lines), fontsize="medium", parse_math=False, usetex=False)


def mark_rate(axes: Axes, level: float) -> None:
    axes.axhline(level, color="0.3", linewidth=0.8, linestyle=(0, (4, 3)), zorder=1.4)


def require_image_suffix(path: StrPath) -> str:
    if (suffix := Path(path).suffix.lower()) not in _METADATA:
        raise ValueError(f"{path}: the suffix must name a format: {', '.join(_METADATA)}")
    return suffix


def save_figure(figure: Figure, path: StrPath) -> None:
    """Write a PNG, PDF or SVG atomically."""
    suffix = require_image_suffix(path)
    with atomic_write(path) as temporary, matplotlib.rc_context(_SAVING):
        figure.savefig(temporary, format=suffix[1:], dpi=150, metadata=_METADATA[suffix])


def save_ber_plot(path: StrPath, points: Sequence[Point], title: str, bound: Bound | None, x: str = "snr") -> None:
    """Write the plot of one sweep."""
    curves = by_detector(points)
    rates = ["ber", "bler"] if any(estimate(point, "bler").value >= 0 for point in points) else ["ber"]
    panels = new_panels(curves, len(rates), x)
    for axes, rate in zip(panels, rates, strict=True):
        plot_rate(axes, curves, rate, x, bound=bound)
    set_title(panels, title)
    save_figure(figure_of(panels[0]), path)


def _draw_curve(
    axes: Axes, curve: Series, place: int, pairs: list[tuple[float, Estimate]], upper_bounds: bool
) -> Line2D:
    marker = place if curve.marker is None else curve.marker
    colour = _COLOURS[marker % len(_COLOURS)]
    look: dict[str, Any] = {"marker": _MARKERS[marker % len(_MARKERS)], "markerfacecolor": "none", "color": colour}
    dashes = _LINES[(place if curve.line is None else curve.line) % len(_LINES)]
    measured = [(at, found) for at, found in pairs if found.value > 0]
    clean = [(at, found.high) for at, found in pairs if found.value == 0]
    between = [(at, found) for at, found in pairs if measured and measured[0][0] <= at <= measured[-1][0]]
    line = _CurveLine(
        [at for at, _ in between],
        [found.value or math.nan for _, found in between],
        linestyle=dashes if curve.joined else "none",
        linewidth=1.3,
        label=f"{curve.label} (no errors)" if clean and not measured and not upper_bounds else curve.label,
        **look,
    )
    axes.add_line(line)
    if measured:
        x, (value, low, high) = [at for at, _ in measured], np.array([found for _, found in measured]).T
        axes.errorbar(
            x, value, np.abs([value - low, high - value]), fmt="none", ecolor=colour, elinewidth=0.9, capsize=2.5
        )
    for at, bound in clean if upper_bounds else ():
        axes.plot(at, bound, linestyle="none", **look)
        arrow = {"arrowstyle": "<-", "color": colour, "shrinkA": 0, "shrinkB": 3}
        axes.annotate("", (at, bound), (0, -20), textcoords="offset points", arrowprops=arrow)
    return line


def _fit_rates(axes: Axes, shown: list[Estimate]) -> None:
    """Sets the y limits. A bound or the interval of a single error would stretch Matplotlib's own by decades.

    Autoscaling stays on, for what is drawn later.
    """
    lowest = min(max(found.low, found.value / 10) if found.value else found.high / 2 for found in shown)
    axes.set_ylim(lowest / 2, min(2 * max(found.high for found in shown), 1.2), auto=None)


def _draw_bound(axes: Axes, label: str, bound: Bound, span: tuple[float, float], place: int) -> list[Artist]:
    x = np.linspace(*span, 100)
    ber = [bound(float(value)) or math.nan for value in x]
    if np.isnan(ber).all():
        return []
    style = _LINES[place % len(_LINES)]
    return [*axes.plot(x, ber, color=_GREY, linestyle=style, linewidth=2.2, alpha=0.7, zorder=1.5, label=label)]


def _labelled_artists(axes: Axes) -> list[Artist]:
    theirs = [handle for handle in axes.get_legend_handles_labels()[0] if not isinstance(handle, _CurveLine)]
    return [*theirs, *(line for line in axes.lines if isinstance(line, _CurveLine))]


def _add_legend(axes: Axes, handles: list[Artist]) -> None:
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.13), "ncols": 2}
    place = below if isinstance(axes.figure, _NotebookFigure) and len(handles) > _MOST_LABELS_INSIDE + 1 else {}
    # Our labels are set afterwards: Matplotlib drops those that start with "_" and reads "$" as mathematics.
    legend = axes.legend(handles, ["x"] * len(handles), fontsize="small", handlelength=3.5, framealpha=0.9, **place)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
        if isinstance(handle, _CurveLine):
            text.set(parse_math=False, usetex=False)
