"""`scdma plot`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from .._curves import api
from .._curves.channels import title_of
from .._curves.crossing import NO_CROSSING, TOO_COARSE
from .._curves.gains import Gain
from .._curves.rates import X_AXES, Curves
from .._curves.sources import Results, curves_and_channels
from .._measures import RATES
from . import options
from .messages import UsageError
from .table import aligned


def plot(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR", help="Output folders of `scdma simulate`.")],
    output: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A .png, .pdf or .svg; may be repeated. [default: plot.png]"),
    ] = None,
    rate: Annotated[
        list[str] | None, options.choice("--rate", RATES, "ber unless given; repeat it for panels.")
    ] = None,
    x: Annotated[str, options.choice("--x", X_AXES, "The horizontal axis.")] = "snr",
    label: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="One for each folder. Folders of one label are merged.")
    ] = None,
    curve: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="Show only these curves, in this order.")
    ] = None,
    gain_at: Annotated[
        list[float] | None,
        typer.Option(metavar="RATE", help="Print the gains in dB at this error rate; may be repeated."),
    ] = None,
    baseline: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Gains are over this curve, not the first.")
    ] = None,
    upper_bounds: Annotated[bool, typer.Option("--upper-bounds", help="Also draw the points without errors.")] = False,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="A title above the plot.")] = None,
    xlim: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="The range in dB.")] = None,
    ylim: Annotated[str | None, typer.Option(metavar="LOW:HIGH", help="The range of rates, such as 1e-6:1.")] = None,
) -> None:
    """Draw the curves of several runs in one figure, and report the gains between them."""
    from .._curves.drawing import require_image_suffix, save_figure  # Matplotlib is slow to import

    files, rates, levels = output or [Path("plot.png")], list(dict.fromkeys(rate or ["ber"])), gain_at or []
    for file in files:
        require_image_suffix(file)
    if baseline is not None and not levels:
        raise UsageError("--baseline needs --gain-at")
    limits = {"xlim": _limits(xlim, "--xlim", -math.inf), "ylim": _limits(ylim, "--ylim", 0)}
    curves, channels = curves_and_channels(_labelled(folders, label))
    curves = _chosen(curves, curve)
    if title is None:
        title = title_of({name: channels[name] for name in curves if name in channels})
    for name in rates:
        for level in levels:
            print(f"{_gain_table(api.gains_db(curves, level, rate=name, x=x, baseline=baseline), level, name, x)}\n")
    first_level = levels[0] if levels else None
    figure = api.plot(
        curves, rate=rates, x=x, title=title, gain_at=first_level, baseline=baseline, upper_bounds=upper_bounds
    )
    for axes in figure.axes:
        axes.set(**{name: span for name, span in limits.items() if span})
    for file in files:
        save_figure(figure, file)
    print(f"Wrote {', '.join(map(str, files))} with {', '.join(curves)}")


def _labelled(folders: list[Path], labels: list[str] | None) -> Results:
    if not labels:
        return folders
    if len(labels) != len(folders):
        raise UsageError(f"give one --label for each folder, not {len(labels)} for {len(folders)}")
    return {label: [folder for own, folder in zip(labels, folders, strict=True) if own == label] for label in labels}


def _chosen(curves: Curves, labels: list[str] | None) -> Curves:
    for label in labels or []:
        if label not in curves:
            raise UsageError(f"--curve {label!r} is not one of {', '.join(map(repr, curves))}")
    return {label: curves[label] for label in labels or curves}


def _limits(text: str | None, flag: str, above: float) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        low = high = math.nan
    if not above < low < high < math.inf:
        least = "0 < " if above == 0 else ""
        raise UsageError(f"{flag} takes LOW:HIGH with {least}LOW < HIGH, not {text!r}")
    return low, high


def _gain_table(gains: dict[str, Gain], level: float, rate: str, x: str) -> str:
    def decibels(value: float, sign: str = "+") -> str:
        return "-" if math.isnan(value) else f"{value:{sign}.2f}"

    rows = [("curve", f"{X_AXES[x]} for {rate.upper()} {level:g}", "gain (dB)", "at least", "at most", "")]
    for label, gain in gains.items():
        # On too coarse a grid the limits leave out the larger error, so they are not worth printing.
        low, high = ("-", "-") if gain.doubt == TOO_COARSE else (decibels(gain.gain_low), decibels(gain.gain_high))
        rows.append((label, decibels(gain.needs_db, ""), decibels(gain.gain_db), low, high, gain.doubt or ""))
    missed = any(gain.doubt == NO_CROSSING for gain in gains.values())
    footnote = f"\nA curve that {NO_CROSSING} has no points with errors on both sides of {level:g}."
    return aligned(rows, last="<") + missed * footnote
