"""What else a table of whole numbers may be, when it is read as weights or shifts.

Nothing here chooses a reading. It only words the refusal or the warning, which names the option that would.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice, takewhile

import numpy as np

from .._storage import StrPath
from . import indices, number_lines
from .errors import FileError, option, warn_of
from .matrix import Array, SparseMatrix, to_dense

_NR_REMEDY = (
    "such codes are for LDPC.nr, which is not in this version yet; examples/sionna_ldpc.py shows the way meanwhile"
)
_NR_WIDTH = 10  # a row, a column, and a shift for each of eight sets of liftings
_WIDEST_EDGE_TABLE = 16
_LINES_SEARCHED = 400  # a 5G base graph has 316 at most
_MOST_NUMBERS = 2**22  # of a faulty file, that are kept to explain its fault
_FEWEST_SORTED, _FEWEST_GROUPED = 6, 12  # fewer lines may be in order by chance
_FEWEST_DISTINCT = 4


def refuse_edge_table(path: StrPath, stored: Array | None, lifting: int | None, *, is_read_as_pairs: bool) -> None:
    """Refuse lines of row, column and shifts, which would pass for a table of shifts. `stored` is None for text."""
    rows: list[Array] = []
    if stored is None:
        with suppress(FileError):
            lines = islice(number_lines.of_text(path)[1], _LINES_SEARCHED)
            rows = list(takewhile(lambda row: len(row) <= _WIDEST_EDGE_TABLE, (line.padded for line in lines)))
    elif stored.shape[1] <= _WIDEST_EDGE_TABLE:
        rows = [line.padded for line in number_lines.of_array(stored[:_LINES_SEARCHED])]
    width = _width_of_edge_table(rows)
    if width == _NR_WIDTH:
        cause = (
            f"looks like the edge table of a 5G base graph, with a row, a column and eight shifts a line; {_NR_REMEDY}"
        )
    elif width > 2 and lifting is not None and not is_read_as_pairs:
        keep = ", keep one shift a line" * (width > 3)
        cause = f"looks like an edge table, whose lines start with a row and a column{keep}; read it with "
        cause += option("layout", "pairs")
    else:
        return
    raise FileError(cause + ". If it is a plain matrix, insist with " + option("layout", "matrix"))


def warn_if_not_weights(path: StrPath, matrix: SparseMatrix) -> None:
    """Warn if the weights look like shifts or indices."""
    values, entries = matrix.values, matrix.chips * matrix.users
    if matrix.chips == 1 or 4 * len(values) <= entries or not len(values) or values.real.max() < 2:
        return
    is_varied = len(np.unique(values)) >= _FEWEST_DISTINCT
    advice = _advice_on_indices(list(to_dense(matrix))) if is_varied else ""
    found = f"is read as a signature of {matrix.chips} x {matrix.users} weights, but "
    is_full = 2 * len(values) > entries and number_lines.are_whole(values)
    if is_full and values.min() >= -1 and (values.min() == -1 or is_varied):
        doubt = "looks like a table of quasi-cyclic shifts; if it is one, give the size of its blocks as "
        warn_of(path, found + doubt + option("lifting") + advice)
    elif advice and max(matrix.chips, matrix.users) >= _FEWEST_SORTED:
        warn_of(path, found + "may hold indices" + advice)


def warn_if_not_shifts(path: StrPath, shifts: Array) -> None:
    """Warn if a table of shifts, with more rows than any code has for its columns, looks like indices."""
    if len(shifts) > max(shifts.shape[1], _FEWEST_SORTED) and (advice := _advice_on_indices(list(shifts))):
        warn_of(path, "is read as quasi-cyclic shifts, but may hold indices" + advice)


@contextmanager
def explaining(path: StrPath, *, is_table: bool) -> Iterator[None]:
    """If text cannot be read, say what else its numbers look like. A format with a header keeps most of its faults."""
    try:
        yield
    except FileError as fault:
        rows = _rows_of(path)
        if missing := _missing_alist_header(rows):
            raise FileError(f"is an alist without its sizes; it must start with the two lines {missing}") from None
        advice = _advice_on_sizes(rows)
        if is_table and advice:
            raise FileError("its first line is no row of the table" + advice) from None
        if is_table and (advice := _advice_on_indices(rows)) and len({len(row) for row in rows[:-1]}) > 1:
            raise FileError("its lines differ in length, so it is no matrix" + advice) from None
        raise (FileError(fault.args[0] + advice, fault.line) if advice else fault) from None


def _rows_of(path: StrPath) -> list[Array]:
    """The lines of numbers, or none if the file holds anything else."""
    rows, count = [], 0
    with suppress(FileError):
        for line in number_lines.of_text(path)[1]:
            rows.append(line.padded)
            if (count := count + len(line.values)) > _MOST_NUMBERS:
                break
        return [row for row in rows if len(row)]
    return []


def _width_of_edge_table(rows: list[Array]) -> int:
    """The numbers on a line if each starts with the place of another block, in order, and else 0."""
    width = max(map(len, rows), default=0)
    rows = rows[next((place for place, row in enumerate(rows[:3]) if len(row) >= width - 1), 0) :]  # sizes or names
    if width < 3 or len(rows) < _FEWEST_SORTED or not all(map(number_lines.are_whole, rows)):
        return 0
    places: list[tuple[int, int]] = []
    for row in rows:
        # Standards print each row's number only once.
        if len(row) == width and row[0] >= 0:
            places.append((row[0], row[1]))
        elif len(row) >= width - 1 and places and width == _NR_WIDTH:
            places.append((places[-1][0], row[1 - width]))
        else:
            return 0
    if len(set(places)) < len(places) or np.min(places) < 0:
        return 0
    for ordered in places, [place[::-1] for place in places]:
        outer = np.array([place[0] for place in ordered])
        is_grouped = outer[0] <= 1 and set(np.diff(outer)) == {0, 1} and 2 * len(set(outer)) <= len(outer)
        if is_grouped and (ordered == sorted(ordered) or len(ordered) >= _FEWEST_GROUPED):
            return width
    return 0


def _missing_alist_header(rows: list[Array]) -> str:
    """The two lines that would make these rows an alist, of which the file may have one."""
    for skipped in (0, 1) if len(rows) > 4 and len(rows[0]) == 2 else (0,) if len(rows) > 3 else ():
        by_user, by_chip, *lists = rows[skipped:]
        degrees = np.concatenate([by_user, by_chip])
        if by_user.sum() == by_chip.sum() and np.array_equal(list(map(np.count_nonzero, lists)), degrees):
            return f"'{len(by_user)} {len(by_chip)}' and '{by_user.real.max():.0f} {by_chip.real.max():.0f}'"
    return ""


def _advice_on_sizes(rows: list[Array]) -> str:
    """For shifts under a line of their rows, columns and lifting, in an order that is not that of a .qc file."""
    if len(rows) < 2 or len(rows[0]) != 3 or len({len(row) for row in rows[1:]}) > 1 or len(rows[1]) == 3:
        return ""
    if not all(map(number_lines.are_whole, rows)):
        return ""
    sizes = [int(size) for size in rows[0]]
    shape = [len(rows[1]), len(rows) - 1]
    if sizes[:2] == shape or not all(sizes.count(size) >= shape.count(size) for size in shape):
        return ""
    return "; if it holds the sizes of quasi-cyclic shifts in another order, give " + option(
        "lifting", sum(sizes) - sum(shape)
    )


def _advice_on_indices(rows: list[Array]) -> str:
    """The layouts that these rows could have."""
    if len(rows) == 2 and len(rows[0]) == len(rows[1]) >= _FEWEST_GROUPED:
        return _advice_on_pairs(list(np.transpose(rows)))
    if len(rows) < 3:
        return ""
    return _advice_on_lists(rows) + _advice_on_pairs(rows)


def _advice_on_lists(rows: list[Array]) -> str:
    if not all(map(number_lines.are_whole, rows)):
        return ""
    lists = [np.trim_zeros(np.trim_zeros(row + 1, "b") - 1, "b") for row in rows]  # padded by -1 or 0
    columns = np.concatenate(lists)
    if not len(columns) or columns.min() < 0 or columns.max() < 3 or any(len(set(row)) < len(row) for row in lists):
        return ""
    advice = "; if each line lists the columns of a row, give " + option("layout", "lists")
    may_be_addresses = len({len(row) for row in rows}) > 1 or 2 * len(set(columns)) < columns.max()
    return advice + f"; or it may hold {indices.ADDRESSES}" * bool(may_be_addresses)


def _advice_on_pairs(rows: list[Array]) -> str:
    if {len(row) for row in rows[1:]} not in ({2}, {3}) or len(rows[0]) > 3:
        return ""
    places = np.array([row[:2].real for row in rows[1:]])
    if not number_lines.are_whole(places) or places.min() < 0 or len(np.unique(places, axis=0)) < len(places):
        return ""
    advice = "; if each line holds the row and the column of an entry, give " + option("layout", "pairs")
    return advice if places.max() >= 2 and places.min() <= 1 else ""
