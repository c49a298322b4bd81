"""Laying out a figure, and writing it with its CSV data."""

import csv
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._curves.drawing import Series, save_figure
from .._storage import atomic_write
from .._system import Channel, Signature
from .study import AWGN

Row = Mapping[str, Any]

_COLUMNS = ("snr_db", "ebn0_db", "bits", "bit_errors", "ber", "ber_low", "ber_high")


def panels(*titles: str, columns: int | None = None) -> tuple[Figure, list[Axes]]:
    columns = columns or len(titles)
    rows = -(-len(titles) // columns)
    figure = Figure(figsize=(1.2 + 4.8 * columns, 4.6 * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(len(titles))]
    for one, title in zip(axes, titles, strict=True):
        one.set_title(title, fontsize="medium")
    return figure, axes


def bound(label: str, signature: Signature, channel: Channel = AWGN) -> tuple[str, Callable[[float], float | None]]:
    return f"single-user bound{label and ', '}{label}", partial(channel.single_user_ber, signature)


def level(label: str, ber: float | None) -> tuple[str, Callable[[float], float | None]]:
    """A constant bound, for a plot whose x axis is not the SNR."""
    return label, lambda _: ber


def rows_of(curves: Iterable[Series], x_name: str | None = None, **shared: Any) -> list[Row]:
    """A row for each point that has frames."""
    return [
        {
            **shared,
            "curve": curve.label,
            **({x_name: curve.x[index]} if x_name and curve.x else {}),
            **{name: getattr(point, name) for name in _COLUMNS},
        }
        for curve in curves
        for index, point in enumerate(curve.points)
        if point.bits
    ]


def write_rows(path: Path, rows: Sequence[Row]) -> None:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: f"{v:.5g}" if isinstance(v, float) else v for name, v in row.items()} for row in rows)


def save(stem: Path, figure: Figure, rows: Sequence[Row]) -> None:
    write_rows(stem.with_suffix(".csv"), rows)
    for suffix in (".png", ".pdf"):
        save_figure(figure, stem.with_suffix(suffix))


def share_legend(figure: Figure) -> None:
    """Replaces the panels' legends by the first one, below them, where it hides nothing."""
    legends = [legend for axes in figure.axes if (legend := axes.get_legend())]
    handles = [handle for handle in legends[0].legend_handles if handle]
    labels = [text.get_text() for text in legends[0].get_texts()]
    for legend in legends:
        legend.remove()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, fontsize="small", handlelength=3.5)
    figure.set_figheight(figure.get_figheight() + 0.8)
