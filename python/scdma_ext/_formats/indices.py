"""Matrices that are stored as indices: a list of columns for each row, or a pair of row and column for each entry.

Such files rarely say whether they count from 0 or 1, or how large the matrix is. Lists count from 1 and pairs from 0.
A file that shows otherwise is read with a warning, and one that could mean either is refused.
"""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._messages import Message
from .._storage import StrPath
from . import limits, number_lines, shifts, text
from .errors import FileError, option, quoted, warn_of
from .matrix import Array, SparseMatrix, from_entries
from .number_lines import NumberLine
from .numbers import is_number
from .text import Line

LAYOUTS = ("lists", "pairs", "lists-from-0", "lists-from-1", "pairs-from-0", "pairs-from-1")
ADDRESSES = (
    "the accumulator addresses of a DVB-style code, which are not read: expand them to the parity-check matrix, "
    "and save that"
)
_PUNCTURED = re.compile(r"\s*punctured?\s*\[(?P<count>[0-9]{1,9})\]\s*:(?P<columns>(?:[\s,]++[0-9]{1,9})*+)\s*", re.I)
_INDEX_NAMES = ("", "unnamed: 0", "index", "id", "edge")
_FEWEST_FOR_PATTERN = 8  # fewer lines may show a pattern by chance


@dataclass(frozen=True)
class _Source:
    path: StrPath
    kind: str  # "lists" or "pairs"
    stated_start: int | None  # the first index, if the user gave it; that also settles the other doubts

    def starting(self, start: int) -> Message:
        return option("layout", f"{self.kind}-from-{start}")

    def warn(self, doubt: str, start: int) -> None:
        if self.stated_start is None:
            warn_of(self.path, doubt + "; " + self.starting(start) + " confirms this reading")

    def refuse(self, doubt: str, start: int, line: int | None = None) -> None:
        if self.stated_start is None:
            raise FileError(doubt + "; or insist with " + self.starting(start), line)


def read(path: StrPath, stored: Array | None, layout: str, lifting: int | None, transpose: bool) -> SparseMatrix:
    """From the array `stored`, or else from text. With `lifting`, a shift follows each pair."""
    kind, _, start = layout.partition("-from-")
    source = _Source(path, kind, int(start) if start else None)
    header: list[Line] = []
    if stored is None:
        header, found = number_lines.of_text(path)
        lines = list(found)
        margin = min(line.margin for line in lines)
        if indented := next((line for line in lines if line.margin > margin), None):
            raise FileError(f"value {margin + 1} is empty", indented.number)
    else:
        lines = number_lines.of_array(stored.T if kind == "pairs" and len(stored) == 2 < stored.shape[1] else stored)
    if not any(len(line.values) for line in lines):
        raise FileError("holds no numbers")
    if kind == "pairs":
        matrix, first_index = _pairs(source, _in_named_order(header, lines, transpose), lifting)
    elif lifting is None:
        matrix, first_index = _lists(source, lines)
    else:
        raise FileError("lists of columns hold no shifts; leave out " + option("lifting", lifting))
    return _with_header(source, matrix, header, first_index)


def _leave_many_unused(columns: Array) -> bool:
    """Whether these indices skip too many numbers to be all the columns of a matrix."""
    return bool(4 * len(np.unique(columns)) < 3 * columns.max())


def _lists(source: _Source, lines: list[NumberLine]) -> tuple[SparseMatrix, int]:
    lists = [_indices(line, np.trim_zeros(line.padded + 1, "b") - 1) for line in lines]  # -1 at the end is padding
    shape = _sizes_above_lists(source, lines[0], lists)
    if shape:
        lines, lists = lines[1:], lists[1:]
    start = _start_of_lists(source, lines, lists) if source.stated_start is None else source.stated_start
    if start:
        lists = [indices[indices > 0] for indices in lists]
    column = np.concatenate(lists) - start
    if not len(column):
        raise FileError("lists no columns")
    if len(lists) >= 3 and all(indices[:1].tolist() == [len(indices) - 1] for indices in lists):
        source.refuse("each line starts with the count of its other numbers; remove those counts", start)
    if not shape and _leave_many_unused(column):
        source.refuse(
            f"many of the columns up to {column.max() + start} are in no list, so these may be {ADDRESSES}", start
        )
    if len(lists) >= 4 and min(map(len, lists)) > 1 and _counts_up(np.array([indices[0] for indices in lists])):
        source.warn("the first number of each line is read as a column, but may number the lines", start)
    if blank := _blank_line_among(source.path, lines):
        source.warn(f"the blank line {blank} is skipped; write a row without columns as -1", start)
    row = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    shape = shape or (len(lists), int(column.max()) + 1)
    matrix = from_entries(shape, row, column, np.ones(len(row)), typed=False, lines=_places(lines, row))
    if not start:
        source.warn("is read as counting from 0, since it lists a column 0", 0)
    for unused in np.flatnonzero(np.bincount(column) == 0)[:1]:
        source.warn(f"is read as counting from {start}, but no line lists column {unused + start}", start)
    return matrix, start


def _sizes_above_lists(source: _Source, first: NumberLine, lists: list[Array]) -> tuple[int, int] | None:
    """The sizes on the first line, if it holds the number of lines below it and a bound of their columns."""
    sizes, below = lists[0].tolist(), lists[1:]
    if len(sizes) != 2 or len(below) not in sizes or len(below) < 2:
        return None
    columns = sum(sizes) - len(below)
    if columns < max(int(indices.max(initial=0)) for indices in below):
        return None
    if len(below) < _FEWEST_FOR_PATTERN:
        if source.stated_start is None:
            source.refuse("this line may be the sizes or a row; put # before sizes", _start_in(lists), first.number)
        return None
    _warn_of_sizes(source, first)
    return len(below), columns


def _start_of_lists(source: _Source, lines: list[NumberLine], lists: list[Array]) -> int:
    with_zero = [place for place, indices in enumerate(lists) if not indices.all()]
    if not with_zero:
        return 1
    if with_zero == [0] and len(lists) > 1 and np.array_equal(lists[0], np.arange(len(lists[1]))):
        raise FileError(
            "this row may be column numbers or data; put # before it, or give " + source.starting(0), lines[0].number
        )
    trimmed = [np.trim_zeros(indices, "b") for indices in lists]
    is_at_ends = all(indices.all() for indices in trimmed)
    is_repeated = any(np.count_nonzero(indices == 0) > 1 for indices in lists)
    # Padding makes the lines equally long, and in rising lists a column 0 would come first.
    is_even = len({len(indices) for indices in lists}) == 1
    rise = is_even and all((np.diff(indices) > 0).all() for indices in trimmed)
    if is_at_ends and (is_repeated or (rise and any(len(trimmed[place]) > 1 for place in with_zero))):
        return 1
    if is_at_ends or is_repeated:
        raise FileError(
            "a 0 may be padding or the first column; give " + source.starting(1) + " or " + source.starting(0),
            lines[with_zero[0]].number,
        )
    return 0


def _blank_line_among(path: StrPath, lines: list[NumberLine]) -> int | None:
    """A blank line between two lists, unless all are spaced so. It may stand for a row without columns."""
    numbers = [line.number for line in lines if line.number]
    if not numbers or numbers[-1] - numbers[0] < len(numbers):
        return None
    written = {line.number for line in text.all_lines(path) if text.tokens(line.text)}
    blanks = [[n for n in range(above + 1, below) if n not in written] for above, below in pairwise(numbers)]
    fewest = min(map(len, blanks))
    return next((run[0] for run in blanks if len(run) > fewest), None)


def _in_named_order(header: list[Line], lines: list[NumberLine], transpose: bool) -> list[NumberLine]:
    """Follow the names of the columns: drop one that numbers the lines, and put the row and the column first."""
    title = header[-1].text.lower().replace('"', "") if header else ""
    names = [name.strip() for name in (re.split("[,;|\t]", title) if re.search("[,;|\t]", title) else title.split())]
    width = len(lines[-1].values)
    names = names[lines[-1].margin :][:width]

    def place_of(pattern: str) -> int | None:
        return next((place for place, name in enumerate(names) if re.match(pattern, name)), None)

    order = [
        place for place in range(width) if not (width > 2 and len(names) == width and names[place] in _INDEX_NAMES)
    ]
    for rows, columns, are_roles in ("row", "col", False), ("chip|resource|check|cn", "user|var|bit|vn", True):
        row, column = place_of(rows), place_of(columns)
        if row is not None and column is not None:
            # "user, chip" says the same as `transpose`, which must not undo it.
            named = sorted([row, column]) if are_roles and transpose else [row, column]
            order = named + [place for place in order if place not in named]
            break
    return [line._replace(values=line.values[order]) if len(line.values) == width else line for line in lines]


def _pairs(source: _Source, lines: list[NumberLine], lifting: int | None) -> tuple[SparseMatrix, int]:
    first, width = lines[0], len(lines[-1].values)
    body = lines[1:] if len(first.values) != width and len(lines) > 2 else lines
    for line in body:
        if len(line.values) != len(body[0].values):
            raise FileError(
                f"has {len(line.values)} values, but the lines above have {len(body[0].values)}", line.number
            )
    if width not in ((2, 3) if lifting is None else (3,)):
        wanted = "a row, a column and perhaps a weight" if lifting is None else "a row, a column and a shift"
        raise FileError(f"has {width} values, but a line of pairs holds {wanted}", body[0].number)
    table = np.array([line.values if lifting is None else line.padded for line in body])
    places = table[:, :2]
    for faulty in np.flatnonzero((_index_faults(places)).any(axis=1))[:1]:
        _indices(body[faulty], places[faulty])
    places = places.real.astype(np.int64)
    if body is lines and _starts_with_sizes(source, first, table, places):
        body, table, places = lines[1:], table[1:], places[1:]

    start = _start_in([places]) if source.stated_start is None else source.stated_start
    if places.min() < start:
        raise FileError("holds an index of 0, so it does not count from 1", body[places.min(axis=1).argmin()].number)
    if width == 3 and len(places) >= _FEWEST_FOR_PATTERN and _counts_up(places[:, 0]):
        source.refuse("the first number of each line may only number the lines; if so, remove it", start)
    if len(places) > 2 and places[0].tolist() == [0, 1] and places[1:].all():
        source.refuse("this row may be column numbers or data; put # before such a header", 0, first.number)
    row, column = (places - start).T
    shape = int(row.max()) + 1, int(column.max()) + 1
    if body is not lines and (shape := _stated_sizes(first.values, shape, len(body))) == (0, 0):
        raise FileError("this line is no pair, and not the sizes of the pairs below it either", first.number)
    origins = _places(body, np.arange(len(body)))
    if lifting is None:
        weights = table[:, 2] if width == 3 else np.ones(len(row))
        matrix = from_entries(shape, row, column, weights, typed=False, lines=origins)
    else:
        matrix = shifts.expand_blocks(source.path, shape, row, column, table[:, 2], lifting, origins)
    if start:
        source.warn("is read as counting from 1, since no index is 0", 1)
    elif row.min() or column.min():
        source.warn(f"is read as counting from 0, but {'row' if row.min() else 'column'} 0 has no entry", 0)
    return matrix, start


def _starts_with_sizes(source: _Source, first: NumberLine, table: Array, places: Array) -> bool:
    """Whether a first line that is as long as the others holds the sizes. It then bounds all other indices."""
    if len(places) < 3:
        return False
    below = places[1:]
    start = _start_in([below]) if source.stated_start is None else source.stated_start
    rows, columns = below.max(axis=0) + 1 - start
    if _stated_sizes(table[0], (rows, columns), len(below)) == (0, 0):
        return False
    is_sorted = any((np.diff(indices) >= 0).all() for indices in below.T)
    is_extra = table.shape[1] == 3 or is_sorted or (below == places[0]).all(axis=1).any()
    if not is_extra or len(below) < _FEWEST_FOR_PATTERN:
        raise FileError(
            "this line may be the sizes or an entry; put # before sizes, or move an entry to the end", first.number
        )
    _warn_of_sizes(source, first)
    return True


def _stated_sizes(line: Array, least: tuple[int, int], entries: int) -> tuple[int, int]:
    """The shape on a line of rows and columns, in either order, and perhaps entries. (0, 0) if it is no such line."""
    if not _index_faults(line).any():
        sizes = [int(size) for size in line.real]
        if sizes == [entries]:
            return least
        if len(sizes) == 2 or sizes[2:] == [entries]:
            for rows, columns in sizes[:2], sizes[1::-1]:
                if rows >= least[0] and columns >= least[1]:
                    return rows, columns
    return 0, 0


def _warn_of_sizes(source: _Source, first: NumberLine) -> None:
    place = f"line {first.number}" if first.number else "the first row"
    warn_of(source.path, f"{place} is read as the sizes of the matrix, and not as data; put # before it to skip it")


def _with_header(source: _Source, matrix: SparseMatrix, header: list[Line], start: int) -> SparseMatrix:
    """Take the punctured columns from a line such as "puncture [2]: 4 9". Other numbers in a header may matter too."""
    for line in header:
        listed = _PUNCTURED.fullmatch(line.text)
        columns = np.array(text.tokens(listed["columns"]) if listed else [], np.int64) - start
        if listed and len(columns) == int(listed["count"]) and ((columns >= 0) & (columns < matrix.users)).all():
            matrix = replace(matrix, punctured=columns if len(columns) else None)
        elif any(map(is_number, re.split(r'[\s,;|":=]+', line.text))):
            warn_of(
                source.path,
                f"the header {quoted(line.text.strip())} on line {line.number} is skipped, with any sizes or punctured "
                "columns that it states; put # before it to confirm that",
            )
    return matrix


def _index_faults(values: Array) -> Array:
    return (values != np.floor(values.real)) | (values.real < 0) | (values.real > limits.MAX_EDGES)


def _indices(line: NumberLine, values: Array) -> Array:
    for place in np.flatnonzero(_index_faults(values))[:1]:
        raise FileError(
            f"value {place + 1} is {np.real_if_close(values[place]):g}, but an index is a whole number from 0 to "
            f"{limits.MAX_NODES:,}",
            line.number,
        )
    return values.real.astype(np.int64)


def _start_in(arrays: list[Array]) -> int:
    return int(all(indices.all() for indices in arrays))


def _counts_up(numbers: Array) -> bool:
    return bool(numbers[0] <= 1 and (np.diff(numbers) == 1).all())


def _places(lines: list[NumberLine], which: Array) -> Array | None:
    return None if lines[0].number is None else np.array([line.number for line in lines])[which]
