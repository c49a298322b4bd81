"""Quasi-cyclic masks: AFF3CT's .qc files, and tables of shifts with no header.

A shift s stands for the identity matrix rolled right by s, and -1 for a block of zeros.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from .._storage import StrPath
from . import limits, table, text
from .errors import FileError, option, warn_of
from .matrix import Array, SparseMatrix, from_entries
from .text import Line

_HEADER = "columns rows lifting"
_EMPTY_BLOCK = re.compile(r'(?<![^\s,;|"])(?:-|(?i:nan))(?![^\s,;|"])')  # as standards and scripts print it
_FEWEST_DISTINCT = 4
_FEWEST_TO_WARN = 12  # fewer shifts may all be small by chance


def has_header(path: StrPath, *, by_suffix: bool) -> bool:
    """Whether a text file starts with three sizes, and not with a row of a table."""
    _, lines = text.split_headings(_lines(path))
    first, *below = (pieces for line in islice(lines, 8) if (pieces := text.tokens(line.text)))
    if len(first) != 3 or not all(piece.isdigit() for piece in first):
        return False
    if below and len(below[0]) == 3:
        return by_suffix and first[0] == "3"
    return by_suffix or (bool(below) and str(len(below[0])) == first[0])


def read_with_header(path: StrPath, lifting: int | None) -> SparseMatrix:
    _, lines = text.split_headings(_lines(path))
    header = next(lines)
    columns, rows, stated = text.sizes(header, _HEADER)
    limits.check_nodes(rows * stated, columns * stated, header.number)
    if lifting not in (None, stated):
        raise FileError(f"states a lifting of {stated}, not {lifting}; leave that option out", header.number)
    body = [line for line in islice(lines, 2 * rows + 8) if text.tokens(line.text)]
    if not body:
        raise FileError("the file is truncated after its header", header.number)
    found = list(table.rows_of(iter(body), allow_gaps=True, may_count=True))
    if (width := len(found[0].values)) != columns:
        advice = f"; the header must read '{_HEADER}'" if width == rows else ""
        raise FileError(f"has {width} shifts, but line {header.number} gives {columns} columns{advice}", found[0].line)
    if len(found) < rows:
        raise FileError(f"the file is truncated: it ends after {len(found)} of {rows} rows", found[-1].line)
    mask = _expand_rows(path, found[:rows], stated)
    if len(found) == rows:
        return mask
    sent = found[rows].values
    if len(found) > rows + 1 or not np.isin(sent, (0, 1)).all():
        raise FileError(
            f"the file goes on after its {rows} rows; only one line of 1 (sent) and 0 (punctured) may follow",
            found[-1].line,
        )
    return replace(mask, punctured=np.flatnonzero(np.repeat(sent == 0, stated)))


def read_table(path: StrPath, lifting: int) -> SparseMatrix:
    # A first row of 0, 1, 2, ... is taken as shifts unless there are commas: only CSV writers add column numbers by
    # default.
    may_count = not any("," in line.text for line in islice(_lines(path), 3))
    return _expand_rows(path, list(table.rows_of(_lines(path), allow_gaps=True, may_count=may_count)), lifting)


def expand(path: StrPath, shifts: Array, lifting: int, lines: list[int] | None = None) -> SparseMatrix:
    """The mask of a matrix of shifts. `lines` holds the line of each row."""
    shape = shifts.shape[0] * lifting, shifts.shape[1] * lifting
    limits.check_nodes(*shape)
    shifts = np.where(np.isnan(shifts), -1, shifts) if shifts.dtype.kind == "f" else shifts
    is_shift = (shifts == np.round(shifts.real + 0.0)) & (shifts.real >= -1) & (shifts.real < 2**53)
    for row, column in np.argwhere(~is_shift)[:1]:
        raise FileError(
            f"value {column + 1} of row {row + 1} is {shifts[row, column]:g}, but a shift is a whole number of 0 or "
            "more, or -1 for an empty block",
            lines[row] if lines else None,
        )
    shifts = shifts.real.astype(np.int64)
    if shifts.max() >= lifting:
        warn_of(
            path,
            f"its shifts reach {shifts.max()}, so they are taken modulo the lifting of {lifting}, as 5G does; "
            "check the lifting, and scale a WiMAX table yourself",
        )
    elif shifts.max() <= 1 and lifting > 2 and shifts.size >= _FEWEST_TO_WARN:
        warn_of(
            path,
            "is read as quasi-cyclic shifts, but holds only -1, 0 and 1, as a signature does; if it is one, leave out "
            + option("lifting", lifting)
            + ", or among several files give --lifting 0 for this one",
        )
    row, column = np.nonzero(shifts >= 0)
    limits.check_edges(len(row) * lifting)
    within = np.arange(lifting)
    chip = row[:, None] * lifting + within
    user = column[:, None] * lifting + (within + shifts[row, column, None]) % lifting
    return from_entries(shape, chip.ravel(), user.ravel(), np.ones(chip.size), typed=False)


def warn_if_shifts(path: StrPath, matrix: SparseMatrix) -> None:
    """Warn if the weights look like shifts: a mostly full matrix of integers that exceed 1 but are never below -1."""
    values = matrix.values
    if (
        np.iscomplexobj(values)
        or matrix.chips == 1
        or 2 * len(values) <= matrix.chips * matrix.users
        or (values % 1).any()
    ):
        return
    if values.min() >= -1 and values.max() >= 2 and (values.min() == -1 or len(np.unique(values)) >= _FEWEST_DISTINCT):
        warn_of(
            path,
            f"is read as a signature of {matrix.chips} x {matrix.users} weights, but looks like a table of "
            "quasi-cyclic shifts; if it is one, give the size of its blocks as " + option("lifting"),
        )


def _lines(path: StrPath) -> Iterator[Line]:
    return (line._replace(text=_EMPTY_BLOCK.sub("-1", line.text)) for line in text.content_lines(path))


def _expand_rows(path: StrPath, rows: list[table.Row], lifting: int) -> SparseMatrix:
    return expand(path, np.array([row.values for row in rows]), lifting, [row.line for row in rows])
