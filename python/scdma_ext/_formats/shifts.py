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
from .dialect import Dialect
from .errors import FileError, option, warn_of
from .matrix import Array, SparseMatrix, from_entries
from .text import Line

_HEADER = "columns rows lifting"
_EMPTY_BLOCK = re.compile(r'(?<![^\s,;|"])(?:-|(?i:nan))(?![^\s,;|"])')  # as standards and scripts print it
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
    mask = expand(path, stated, *_stacked(found[:rows]))
    if len(found) == rows:
        return mask
    sent = found[rows].values
    if len(found) > rows + 1 or not np.isin(sent, (0, 1)).all():
        raise FileError(
            f"the file goes on after its {rows} rows; only one line of 1 (sent) and 0 (punctured) may follow",
            found[-1].line,
        )
    return replace(mask, punctured=np.flatnonzero(np.repeat(sent == 0, stated)))


def has_sizes(path: StrPath, lifting: int) -> bool:
    """Whether the first line holds the table's own rows and columns, and perhaps `lifting`, in any order."""
    _, lines = text.split_headings(_lines(path))
    rows = (pieces for line in lines if (pieces := text.tokens(line.text)))
    first = next(rows)
    if len(first) not in (2, 3) or not all(piece.isascii() and piece.isdigit() and len(piece) < 10 for piece in first):
        return False
    body = [line for line in lines if text.tokens(line.text)]
    if not body:
        return False
    width = len(Dialect(body[0]).cells(body[0]))
    # Two sizes above two columns could be shifts. Three cannot, since a shift is less than the lifting.
    return sorted(map(int, first)) == sorted([len(body), width, lifting][: len(first)]) and not len(first) == width == 2


def read_table(path: StrPath, lifting: int) -> tuple[Array, list[int]]:
    """The shifts of a file with no header or one that `has_sizes`, and the line of each row."""
    lines = _lines(path)
    if is_headed := has_sizes(path, lifting):
        lines = islice(text.split_headings(lines)[1], 1, None)
    # A first row of 0, 1, 2, ... is taken as shifts unless there are commas: only CSV writers add column numbers by
    # default.
    may_count = is_headed or not any("," in line.text for line in islice(_lines(path), 3))
    return _stacked(list(table.rows_of(lines, allow_gaps=True, may_count=may_count)))


def expand(path: StrPath, lifting: int, shifts: Array, lines: list[int] | None = None) -> SparseMatrix:
    """The mask of a matrix of shifts. `lines` holds the line of each row."""
    limits.check_nodes(shifts.shape[0] * lifting, shifts.shape[1] * lifting)
    is_block = (shifts != -1) & (shifts == shifts)  # NaN marks an empty block too
    limits.check_edges(int(np.count_nonzero(is_block)) * lifting)
    row, column = np.nonzero(is_block)
    values = shifts[row, column]
    mask = expand_blocks(path, shifts.shape, row, column, values, lifting, np.array(lines)[row] if lines else None)
    if values.real.max(initial=0) <= 1 and lifting > 2 and shifts.size >= _FEWEST_TO_WARN:
        warn_of(
            path,
            "is read as quasi-cyclic shifts, but holds only -1, 0 and 1, as a signature does; if it is one, leave out "
            + option("lifting", lifting)
            + ", or among several files give --lifting 0 for this one",
        )
    return mask


def expand_blocks(
    path: StrPath, blocks: tuple[int, ...], row: Array, column: Array, shifts: Array, lifting: int, lines: Array | None
) -> SparseMatrix:
    """The mask of `blocks` rows and columns, with a shift in each block that is listed on one of the `lines`."""
    shape = blocks[0] * lifting, blocks[1] * lifting
    limits.check_nodes(*shape)
    limits.check_edges(len(row) * lifting)
    is_shift = (shifts == np.round(shifts.real + 0.0)) & (shifts.real >= -1) & (shifts.real < 2**53)
    for block in np.flatnonzero(~is_shift)[:1]:
        raise FileError(
            f"value {column[block] + 1} of row {row[block] + 1} is {shifts[block]:g}, but a shift is a whole number "
            "of 0 or more, or -1 for an empty block",
            None if lines is None else int(lines[block]),
        )
    row, column, shifts = (array[shifts.real >= 0, None] for array in (row, column, shifts.real.astype(np.int64)))
    if shifts.max(initial=0) >= lifting:
        warn_of(
            path,
            f"its shifts reach {shifts.max()}, so they are taken modulo the lifting of {lifting}, as 5G does; "
            "check the lifting, and scale a WiMAX table yourself",
        )
    within = np.arange(lifting)
    chip, user = row * lifting + within, column * lifting + (within + shifts) % lifting
    return from_entries(shape, chip.ravel(), user.ravel(), np.ones(chip.size), typed=False)


def _lines(path: StrPath) -> Iterator[Line]:
    return (line._replace(text=_EMPTY_BLOCK.sub("-1", line.text)) for line in text.content_lines(path))


def _stacked(rows: list[table.Row]) -> tuple[Array, list[int]]:
    return np.array([row.values for row in rows]), [row.line for row in rows]
