"""MacKay's alist: the mask of a matrix, listed once by column (user) and once by row (chip)."""

from array import array
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple, TextIO

import numpy as np

from .._storage import StrPath
from . import limits, text
from .errors import FileError
from .matrix import Array, SparseMatrix, row_starts
from .text import Line


class _Numbers(NamedTuple):
    """Whole numbers in the order of the file, each with its line."""

    values: Array
    lines: Array

    def part(self, which: slice | Array) -> "_Numbers":
        return _Numbers(self.values[which], self.lines[which])


def recognises(path: StrPath) -> bool:
    """Whether a text file starts like an alist, with rows of 2, 2 and then another count of numbers, unlike a table."""
    _, lines = text.split_headings(text.content_lines(path))
    rows = [line.text.split() for line in islice(lines, 3)]
    if len(rows) < 3 or not all(piece.isdigit() for row in rows for piece in row):
        return False
    return len(rows[0]) == len(rows[1]) == 2 != len(rows[2]) and str(len(rows[2])) in rows[0]


def read(path: StrPath) -> SparseMatrix:
    _, lines = text.split_headings(text.content_lines(path))
    header = next(lines)
    users, chips = text.sizes(header, "users chips")
    limits.check_nodes(chips, users, header.number)
    second = next(lines, None)
    if second is None:
        raise FileError("the file is truncated after its first line", header.number)
    largest = text.sizes(second, "largest-column-weight largest-row-weight")

    numbers = _read_numbers(lines)
    last_line = int(numbers.lines[-1]) if len(numbers.lines) else second.number
    user_degrees, chip_degrees = _degrees(numbers, users, chips, header.number, last_line)
    _check_degrees(user_degrees, "user", largest[0], second.number, chips)
    _check_degrees(chip_degrees, "chip", largest[1], second.number, users)
    edges = int(user_degrees.values.sum())
    limits.check_edges(edges, int(user_degrees.lines[0]))
    if chip_degrees.values.sum() != edges:
        raise FileError(
            f"the chips' weights add up to {chip_degrees.values.sum()}, but the users' to {edges}",
            int(chip_degrees.lines[0]),
        )

    lists = numbers.part(slice(users + chips, None))
    lists = lists.part(lists.values != 0)
    try:
        position = _positions(lists, user_degrees.values, chip_degrees.values, last_line)
    except FileError:
        # A list may wrap over several lines, so line lengths are checked only after an error, to locate its start.
        _check_list_lengths(lists, np.concatenate([user_degrees.values, chip_degrees.values]), users)
        raise
    return SparseMatrix(chips, users, position // users, position % users, np.ones(edges))


def write(path: StrPath, matrix: SparseMatrix) -> None:
    if (matrix.values != 1).any():
        raise FileError(
            "an alist holds only a mask, so the weights other than 1 would be lost; "
            "save to .mtx or .safetensors, or set the weights to 1 first"
        )
    sides = matrix.transposed(), matrix
    degrees = [np.bincount(side.chip, minlength=side.chips) for side in sides]
    largest = [int(side.max()) for side in degrees]
    for side, width in zip(sides, largest, strict=True):
        limits.check_dense((side.chips, width), advice="; the padded lists need that, so save to .mtx instead")
    with text.create(path) as file:
        for numbers in [matrix.users, matrix.chips], largest, *(side.tolist() for side in degrees):
            _write_line(file, numbers)
        for side, width in zip(sides, largest, strict=True):
            for start, stop in pairwise(row_starts(side.chip, side.chips)):
                _write_line(file, (side.user[start:stop] + 1).tolist() + [0] * (width - stop + start))


def _write_line(file: TextIO, numbers: list[int]) -> None:
    file.write(" ".join(map(str, numbers)) + "\n")


def _read_numbers(lines: Iterator[Line]) -> _Numbers:
    values, line_numbers, counts = array("q"), array("q"), array("q")
    for line in lines:
        numbers = text.whole_numbers(line)
        values.extend(numbers)
        line_numbers.append(line.number)
        counts.append(len(numbers))
    return _Numbers(np.asarray(values), np.repeat(np.asarray(line_numbers), np.asarray(counts)))


def _degrees(numbers: _Numbers, users: int, chips: int, header: int, last: int) -> tuple[_Numbers, _Numbers]:
    lines = numbers.lines
    if len(lines) < users + chips:
        raise FileError(
            f"the file is truncated: it ends before the weights of the {users} users and {chips} chips "
            f"of line {header}",
            last,
        )
    for name, start, count in ("user", 0, users), ("chip", users, chips):
        stop = start + count
        found = np.count_nonzero(lines == lines[start])
        is_swapped = start == 0 and found == chips != users and np.count_nonzero(lines == lines[found]) == users
        if is_swapped or (stop < len(lines) and lines[stop] == lines[stop - 1]):
            advice = "; the header is transposed, as it must read 'users chips'" if is_swapped else ""
            raise FileError(f"has {found} weights, but line {header} gives {count} {name}s{advice}", int(lines[start]))
    return numbers.part(slice(users)), numbers.part(slice(users, users + chips))


def _check_degrees(degrees: _Numbers, name: str, largest: int, largest_line: int, others: int) -> None:
    node = int(degrees.values.argmax())
    found = f"{name} {node + 1} has weight {degrees.values[node]}"
    if degrees.values[node] > largest:
        raise FileError(f"{found}, but line {largest_line} allows {largest}", int(degrees.lines[node]))
    if degrees.values[node] > others:
        raise FileError(f"{found}, but has only {others} places", int(degrees.lines[node]))


def _check_list_lengths(lists: _Numbers, degrees: Array, users: int) -> None:
    lines, lengths = np.unique(lists.lines, return_counts=True)
    nodes = np.flatnonzero(degrees)
    common = min(len(lines), len(nodes))
    for place in np.flatnonzero(lengths[:common] != degrees[nodes[:common]])[:1]:
        node = nodes[place]
        name = f"user {node + 1}" if node < users else f"chip {node - users + 1}"
        is_cut = place == len(lines) - 1 and lengths[place] < degrees[node]
        advice = "the file is truncated" if is_cut else "indices start at 1, and 0 is padding"
        raise FileError(
            f"{name} has weight {degrees[node]}, but {lengths[place]} are listed; {advice}", int(lines[place])
        ) from None


def _positions(lists: _Numbers, user_degrees: Array, chip_degrees: Array, last_line: int) -> Array:
    """The sorted values of chip * users + user, on which both halves of the file must agree."""
    users, chips, edges = len(user_degrees), len(chip_degrees), int(user_degrees.sum())
    if len(lists.values) < 2 * edges:
        raise FileError(f"the file is truncated: it ends after {len(lists.values)} of {2 * edges} indices", last_line)
    if len(lists.values) > 2 * edges:
        raise FileError("the file goes on after the last chip's list", int(lists.lines[2 * edges]))
    by_user, by_chip = lists.part(slice(edges)), lists.part(slice(edges, None))
    for half, name, count in (by_user, "chip", chips), (by_chip, "user", users):
        for entry in np.flatnonzero(half.values > count)[:1]:
            raise FileError(f"lists {name} {half.values[entry]}, but there are {count}", int(half.lines[entry]))

    from_users = (by_user.values - 1) * users + np.repeat(np.arange(users), user_degrees)
    from_chips = np.repeat(np.arange(chips), chip_degrees) * users + by_chip.values - 1
    positions = _sorted_without_repeats(from_users, by_user, "chip")
    if not np.array_equal(positions, _sorted_without_repeats(from_chips, by_chip, "user")):
        entry = np.isin(from_chips, from_users).argmin()
        chip, user = (index + 1 for index in divmod(int(from_chips[entry]), users))
        raise FileError(
            f"chip {chip} lists user {user}, but user {user} does not list chip {chip}",
            int(by_chip.lines[entry]),
        )
    return positions


def _sorted_without_repeats(positions: Array, half: _Numbers, name: str) -> Array:
    ordered = np.sort(positions)
    for repeated in ordered[1:][ordered[1:] == ordered[:-1]][:1]:
        entry = np.flatnonzero(positions == repeated)[1]
        raise FileError(f"lists {name} {half.values[entry]} twice", int(half.lines[entry]))
    return ordered
