"""`plot` and `gains_db`: comparing results."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

from .._checks import one_of
from .._measures import RATES
from .._messages import warn
from .._storage import StrPath
from .channels import title_of
from .crossing import Crossing, Interpolation
from .gains import Gain, gain_over, legend_note
from .rates import X_AXES, Curves, estimate, position
from .sources import Results, curves_and_channels, curves_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOT_MEASURED = {
    "ser": "no symbols were counted; coded runs count codewords instead, as bler",
    "bler": "only a run with a code counts blocks",
}


def plot(
    results: Results,
    *,
    rate: str | Sequence[str] = "ber",
    x: str = "snr",
    ax: "Axes | None" = None,
    title: str | None = None,
    gain_at: float | None = None,
    baseline: str | None = None,
    upper_bounds: bool = False,
    output: StrPath | None = None,
) -> "Figure":
    """Draw error-rate curves with their 95% intervals, and return the Matplotlib figure.

    Args:
        results: the points of `simulate`, an output folder, a list of such, or a dict from labels to them.
            Folders of one configuration, and whatever stands under one label, are merged detector by detector.
        rate: "ber", "ser", "fer" or "bler"; a list of them gives a panel for each.
        x: "snr" or "ebn0".
        ax: your own axes to draw on. What they hold stays, and so do limits that you have set.
        title: by default there is one only if folders differ in their channel, and it says which curve has which.
        gain_at: an error rate to mark. The legend then gives each curve's gain there, as `gains_db` does.
        baseline: the label of the curve that gains are measured from; the first unless given.
        upper_bounds: also draw the points without errors, as arrows down from their 95% bounds.
        output: a .png, .pdf or .svg file to write.
    """
    from . import drawing  # Matplotlib is slow to import

    rates = [rate] if isinstance(rate, str) else list(rate)
    if len(rates) != 1 and (ax is not None or not rates):
        raise ValueError(f"give one rate{' for your own axes' if ax else ' or more'}, not {len(rates)}")
    if baseline is not None and gain_at is None:
        raise ValueError("baseline needs gain_at, the error rate at which to measure gains")
    if output is not None:
        drawing.require_image_suffix(output)
    curves, channels = curves_and_channels(results)
    if title is None and ax is None:
        title = title_of(channels)
    labelled = [_with_gains(_measured(curves, rate, x), gain_at, rate, x, baseline) for rate in rates]
    panels = drawing.new_panels(curves, len(rates), x) if ax is None else [ax]
    for axes, rate, shown in zip(panels, rates, labelled, strict=True):
        drawing.plot_rate(axes, shown, rate, x, upper_bounds=upper_bounds)
        if gain_at is not None:
            drawing.mark_rate(axes, gain_at)
    if title is not None:
        drawing.set_title(panels, title)
    figure = drawing.figure_of(panels[0])
    if output is not None:
        drawing.save_figure(figure, output)
    return figure


def gains_db(
    results: Results, at: float, *, rate: str = "ber", x: str = "snr", baseline: str | None = None
) -> dict[str, Gain]:
    """For each curve of `plot`, the dB that it needs for the error rate `at`, and its gain over the baseline.

    Each value has `needs_db`, `gain_db`, and the gain's limits `gain_low` and `gain_high`. Curves are read along the
    straight lines of the plot and never beyond their ends: one whose points with errors do not enclose `at` gives NaN.
    Compare systems of different rates with `x="ebn0"`.

    The limits allow for chance and for the curves' bend between their points. Where more bits are needed, or the grid
    is too coarse to bound the bend, this warns, and the value's `doubt` says so; it is None for a gain to be quoted.
    """
    base, crossings = _crossings(_measured(curves_of(results), rate, x), at, rate, x, baseline)
    return {label: gain_over(base, own) for label, own in crossings.items()}


def _measured(curves: Curves, rate: str, x: str) -> Curves:
    """The curves, if each that has frames has this rate."""
    one_of("rate", rate, tuple(RATES))
    one_of("x", x, tuple(X_AXES))
    for label, points in curves.items():
        if any(point.bits for point in points) and not any(estimate(point, rate).value >= 0 for point in points):
            raise ValueError(f"{label!r} has no {RATES[rate]}: {_NOT_MEASURED.get(rate, 'it was not measured')}")
        if any(math.isnan(position(point, x)) for point in points):
            raise ValueError(
                f"{label!r} has points without an {X_AXES[x]}; give from_counts {x}_db, or choose another x"
            )
    return curves


def _crossings(
    curves: Curves, at: float, rate: str, x: str, baseline: str | None
) -> tuple[Crossing, dict[str, Crossing]]:
    """The baseline's crossing, and every curve's. Warns of those that are doubtful."""
    if isinstance(at, bool) or not isinstance(at, Real) or not 0 < at < 1:
        raise ValueError(f"gains are measured at an error rate between 0 and 1, such as 1e-3, not at {at!r}")
    baseline = next(iter(curves)) if baseline is None else baseline
    one_of("baseline", baseline, tuple(curves))
    crossings = {label: Interpolation(rate, x).at_rate(points, at) for label, points in curves.items()}
    for label, crossing in crossings.items():
        if crossing.advice:
            warn(f"{crossing.doubt} for {label!r} at {rate.upper()} {at:g}: {crossing.advice}")
    return crossings[baseline], crossings


def _with_gains(curves: Curves, at: float | None, rate: str, x: str, baseline: str | None) -> Curves:
    if at is None:
        return curves
    base, crossings = _crossings(curves, at, rate, x, baseline)
    return {f"{label} ({legend_note(base, own, at)})": curves[label] for label, own in crossings.items()}
