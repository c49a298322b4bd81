"""CSV and plain text: one row of numbers a line, perhaps under headings and beside row labels."""

import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from .._storage import StrPath
from . import limits, summaries, text
from .dialect import Dialect
from .errors import FileError, quoted
from .matrix import Array, SparseMatrix, dense_shape, from_entries, row_starts
from .numbers import format_number, is_number, is_word
from .text import Line

_LABEL_COLUMNS = {"", "chip", "chips", "frame", "frames", "resource", "row", "index", "id", "unnamed: 0"}
_EDGE_COLUMNS = [{"chip", "user"}, {"row", "col"}, {"row", "column"}, {"source", "target"}]
_PART_COLUMNS = [{"re", "im"}, {"real", "imag"}, {"real", "imaginary"}]
_NUMBERED_NAME = re.compile(r"(?P<stem>\D*)(?P<number>[0-9]{1,9})\W?")
# Shorter runs of 0, 1, 2, ... or 1, 2, 3, ... are taken to be data.
_SHORTEST_NUMBERING = {0: 3, 1: 5}
_FEWEST_LISTED_EDGES = 5


class Row(NamedTuple):
    line: int
    cells: list[str]
    values: Array
    label: str
    names: list[str]  # of the columns, if the table has a header


def read_rows(path: StrPath, *, allow_gaps: bool) -> Iterator[Row]:
    return rows_of(text.content_lines(path), allow_gaps=allow_gaps)


def rows_of(lines: Iterator[Line], *, allow_gaps: bool, may_count: bool = False) -> Iterator[Row]:
    """Rows of equal length.

    A row of empty cells between others is refused unless `allow_gaps`. A first row such as 0, 1, 2, which may be column
    numbers, is refused unless `may_count`.
    """
    headings, lines = text.split_headings(lines)
    top = list(islice(lines, 3))
    dialect = Dialect(top[0])
    first, *below = (dialect.cells(line) for line in top)
    if below and below[0][:1] != [""] and first[:1] == [""] and _counts_up(first[1:]):
        headings.append(top.pop(0))  # pandas' default: ",0,1,2"
        first, *below = below
    names = [name.lower() for name in dialect.cells(headings[-1])] if headings else []
    margin = _margin(names, top[0], first, below)
    labelled = any(first[:margin])
    width = len(first) - margin
    if headings:
        if dialect.separator != " " and len(first) < len(names) <= top[0].text.count(dialect.separator) + 1:
            raise FileError(f"value {width + 1} is empty, though its column has a name", top[0].number)
        _check_heading(headings[-1], names, len(first))
    elif not may_count and _looks_numbered(first[margin:]):
        raise FileError(
            "this row may be column numbers or data; put # before it, or write its numbers as 1.0, 2.0",
            top[0].number,
        )

    # R leaves out the name of the column of labels.
    titles = dialect.cells(headings[-1])[-width:] if headings and len(names) in (len(first), width) else []
    if titles:
        summaries.refuse_column(titles, headings[-1].number)

    gap, labels = None, summaries.RowLabels()
    for line in chain(top, lines):
        cells = dialect.cells(line)
        if not cells:
            gap = line.number
            continue
        if gap and not allow_gaps:
            raise FileError("all cells are empty; remove the line unless it stands for missing values", gap)
        label = "".join(cells[:margin])
        labels.add(label, line.number)
        if not labelled and any(cells[:margin]):
            raise FileError("value 1 is empty", top[0].number)
        cells = cells[margin:]
        values = dialect.values(cells, line.number)
        if len(cells) != width:
            raise FileError(
                f"has {len(cells)} values, but line {top[0].number} has {width}; "
                "the file is truncated or its rows differ in length",
                line.number,
            )
        yield Row(line.number, cells, values, label, titles)
    dialect.finish()


def read(path: StrPath, *, is_matrix: bool = False) -> SparseMatrix:
    """With `is_matrix`, the user has said that whole numbers at the start of the lines are no list of edges."""
    occupied, weights, first_cells, labels = [], [], [], []
    edges = 0
    for row in read_rows(path, allow_gaps=True):
        occupied.append(np.flatnonzero(row.values))
        weights.append(row.values[occupied[-1]])
        first_cells.append(row.cells[:2])
        labels.append(row.label)
        edges += len(occupied[-1])
        limits.check_nodes(len(occupied), len(row.values), row.line)
        limits.check_edges(edges, row.line)
    users = len(row.values)
    _refuse_indices(first_cells, users, is_matrix)
    chip = np.repeat(np.arange(len(occupied)), list(map(len, occupied)))
    shape = len(occupied), users
    matrix = from_entries(shape, chip, np.concatenate(occupied), np.concatenate(weights), typed=False)
    summaries.warn_if_summed(path, matrix, labels, row.names)
    return matrix


def write(path: StrPath, matrix: SparseMatrix, separator: str) -> None:
    chips, users = dense_shape(matrix)
    starts = row_starts(matrix.chip, chips)
    with text.create(path) as file:
        for chip in range(chips):
            edges = slice(starts[chip], starts[chip + 1])
            cells = ["0"] * users
            for user, weight in zip(matrix.user[edges].tolist(), matrix.values[edges].tolist(), strict=True):
                cells[user] = format_number(weight)
            file.write(separator.join(cells) + "\n")


def _margin(names: list[str], line: Line, first: list[str], below: list[list[str]]) -> int:
    """How many columns at the left hold no data: empty ones, then perhaps one of row labels."""
    empty = next((column for column, cell in enumerate(first) if cell), 0)
    if len(first) - empty < 2:
        return empty
    is_named = len(names) == len(first) and names[empty] in _LABEL_COLUMNS
    # One word alone may be a mistyped number.
    labels = [cells[empty] for cells in (first, *below) if len(cells) > empty]
    are_words = all(map(is_word, labels)) and (len(labels) > 1 or bool(names))
    is_r_table = len(names) == len(first) - 1 and line.text.startswith('"') and line.text.count('"') == 2
    return empty + (is_named or are_words or is_r_table)


def _check_heading(line: Line, names: list[str], width: int) -> None:
    pieces = text.tokens(line.text)
    if len(pieces) == width == 2 and any(map(is_number, pieces)) and any(map(is_word, pieces)):
        raise FileError("this row may be a title or mistyped data; put # before a title", line.number)
    if len(names) != width:
        return
    if width <= 4 and any(columns <= set(names) for columns in _EDGE_COLUMNS):
        raise FileError("lists edges, not rows of a matrix; save edge lists as Matrix Market", line.number)
    words = set(re.findall("[a-z]+", " ".join(names)))
    if any(columns <= words for columns in _PART_COLUMNS):
        raise FileError("has real and imaginary parts in separate columns; write them as 1+2i", line.number)
    numbered = [match for name in names if (match := _NUMBERED_NAME.fullmatch(name))]
    for left, right in pairwise(numbered):
        if left["stem"] == right["stem"] and int(left["number"]) > int(right["number"]):
            raise FileError(
                f"column {quoted(left[0])} comes before {quoted(right[0])}, but names do not move columns; "
                "sort them, or put # before this line",
                line.number,
            )


def _counts_up(cells: list[str]) -> bool:
    return cells[:1] in (["0"], ["1"]) and all(cell == str(n) for n, cell in enumerate(cells, int(cells[0])))


def _looks_numbered(cells: list[str]) -> bool:
    return _counts_up(cells) and len(cells) >= _SHORTEST_NUMBERING[int(cells[0])]


def _refuse_indices(first_cells: list[list[str]], columns: int, is_matrix: bool) -> None:
    """Refuse row numbers and edge lists without a heading, which would otherwise be misread as weights."""
    pairs = {tuple(cells) for cells in first_cells if all(map(str.isdigit, cells))}
    if not is_matrix and columns in (2, 3, 4) and len(pairs) == len(first_cells) >= _FEWEST_LISTED_EDGES:
        raise FileError(
            "the first two columns may be the indices of an edge list; save edge lists as Matrix Market, "
            "or write weights as 1.0, 2.0"
        )
    if _looks_numbered([cells[0] for cells in first_cells]):
        raise FileError(
            "the first column may be row numbers or data; name every column in a line above, this one 'chip', "
            "or write its numbers as 1.0, 2.0"
        )
