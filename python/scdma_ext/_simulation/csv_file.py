"""ber.csv."""

import csv
from collections.abc import Sequence
from dataclasses import fields

from .._storage import StrPath, atomic_write
from .point import Point

_NOT_IN_CSV = ("seconds", "detector_seconds", "user_ber")  # without times, equal runs give equal files
_SYMBOL_COLUMNS = ["symbols", "symbol_errors", "ser", "ser_low", "ser_high"]


def write_csv(path: StrPath, points: Sequence[Point]) -> None:
    """Writes a row for each point that has frames. Optional fields get a column if some point has them."""
    written = [column for column in fields(Point) if column.name not in _NOT_IN_CSV]
    optional = [column.name for column in written if column.default is None]
    measured = [name for name in optional if any(getattr(point, name) is not None for point in points)]
    columns = [column.name for column in written if column.name not in optional] + (measured or _SYMBOL_COLUMNS)
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(getattr(point, name)) for name in columns] for point in points if point.bits)


def _cell(value: object) -> object:
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
