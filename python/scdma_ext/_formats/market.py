"""Matrix Market, through SciPy.

SciPy's reader takes "1,5" for 1 and can crash on a last line that is cut short, so it is given only
lines that have been checked and tidied here.
"""

import io
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.io

from .._storage import StrPath
from . import limits, text
from .errors import FileError, library_errors, quoted
from .matrix import SparseMatrix, from_entries, in_double_precision, to_scipy
from .numbers import UNSIGNED
from .text import Line

BANNER = "%%matrixmarket"
_REAL = rf"[+-]?{UNSIGNED}"
_FIELDS = {
    "real": {"value": _REAL},
    "double": {"value": _REAL},
    "integer": {"integer": "[+-]?[0-9]+"},
    "unsigned-integer": {"integer": r"\+?[0-9]+"},
    "complex": {"real": _REAL, "imaginary": _REAL},
    "pattern": {},
}
_INDEX = "[0-9]{1,18}"
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_PLAIN_NUMBERS = str.maketrans("dD", "ee", "+")


class _Header(NamedTuple):
    is_sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    line: int


def read(path: StrPath) -> SparseMatrix:
    lines = text.content_lines(path)
    header = _read_header(next(text.all_lines(path), Line(1, "")), lines)
    tidy = io.BytesIO()
    # Have SciPy read it as general and real. Mirroring symmetric entries here keeps their line numbers, and reading
    # integers as reals avoids overflow.
    field = header.field if header.field in ("complex", "pattern") else "real"
    if header.is_sparse:
        layout, sizes = "coordinate", "{} {} {}".format(*header.shape, header.entries)
    else:
        layout, sizes = "array", f"{header.entries} 1"
    tidy.write(f"%%MatrixMarket matrix {layout} {field} general\n{sizes}\n".encode())
    line_numbers = np.asarray(_copy_entries(header, lines, tidy))
    if not header.entries:
        raise FileError("the matrix has no entries", header.line)
    tidy.seek(0)
    with library_errors("Matrix Market file"):
        stored = scipy.io.mmread(tidy, spmatrix=False)

    if isinstance(stored, np.ndarray):
        kept = np.flatnonzero(stored)
        if header.symmetry == "general":
            column, row = np.divmod(kept, header.shape[0])
        else:
            triangle = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
            column, row = triangle[0][kept], triangle[1][kept]
        values, line_numbers = stored[kept, 0], line_numbers[kept]
    else:
        row, column, values = stored.row, stored.col, stored.data

    if header.symmetry != "general":
        mirrored = {"symmetric": values, "skew-symmetric": -values, "hermitian": values.conj()}[header.symmetry]
        off = row != column
        for entry in np.flatnonzero(~off & (mirrored != values) & np.isfinite(values))[:1]:
            raise FileError(f"this diagonal entry is not {header.symmetry}", int(line_numbers[entry]))
        row, column = np.concatenate([row, column[off]]), np.concatenate([column, row[off]])
        values = np.concatenate([values, mirrored[off]])
        line_numbers = np.concatenate([line_numbers, line_numbers[off]])
    return from_entries(header.shape, row, column, values, typed=False, lines=line_numbers)


def write(path: StrPath, matrix: SparseMatrix) -> None:
    # Write doubles: the shortest decimal form of a float32 would be read back as a different float64.
    stored = to_scipy(replace(matrix, values=in_double_precision(matrix.values)))
    content = io.BytesIO()
    scipy.io.mmwrite(content, stored, comment=" rows are chips, columns are users", symmetry="general")
    with open(path, "wb") as file:
        file.write(content.getbuffer())


def _read_header(banner: Line, lines: Iterator[Line]) -> _Header:
    words = banner.text.lower().split()
    if (
        len(words) != 5
        or words[:3] not in ([BANNER, "matrix", "coordinate"], [BANNER, "matrix", "array"])
        or words[3] not in _FIELDS
        or words[4] not in _SYMMETRIES
        or words[2:4] == ["array", "pattern"]
    ):
        raise FileError(
            "expected a banner such as '%%MatrixMarket matrix coordinate real general', "
            f"found {quoted(' '.join(words[words[:1] == [BANNER] :]))}",
            banner.number,
        )
    _, _, layout, field, symmetry = words
    line = next(lines, None)
    if line is None:
        raise FileError("the file is truncated: no line of sizes follows the banner", banner.number)
    is_sparse = layout == "coordinate"
    rows, columns, *stated = text.sizes(line, "rows columns entries" if is_sparse else "rows columns")
    limits.check_nodes(rows, columns, line.number)
    if symmetry != "general" and rows != columns:
        raise FileError(f"a {rows} x {columns} matrix cannot be {symmetry}", line.number)
    if is_sparse:
        entries = stated[0]
        limits.check_edges(entries, line.number)
    else:
        limits.check_dense((rows, columns), line.number)
        diagonal = 0 if symmetry == "skew-symmetric" else rows
        entries = rows * columns if symmetry == "general" else rows * (rows - 1) // 2 + diagonal
    return _Header(is_sparse, field, symmetry, (rows, columns), entries, line.number)


def _copy_entries(header: _Header, lines: Iterator[Line], tidy: io.BytesIO) -> "array[int]":
    """Check each entry, write it to `tidy`, and return the entries' line numbers."""
    parts = ({"row": _INDEX, "column": _INDEX} if header.is_sparse else {}) | _FIELDS[header.field]
    pattern = re.compile(" ".join(parts.values()))
    rows, columns = header.shape
    line_numbers = array("q")
    for line in lines:
        cells = line.text.split()
        entry = " ".join(cells)
        if len(line_numbers) == header.entries:
            raise FileError(f"the file goes on after the {header.entries} entries of line {header.line}", line.number)
        if not pattern.fullmatch(entry):
            raise FileError(
                f"expected '{' '.join(parts)}' as finite numbers with decimal points, found {quoted(entry)}",
                line.number,
            )
        if header.is_sparse and not (1 <= int(cells[0]) <= rows and 1 <= int(cells[1]) <= columns):
            is_swapped = 1 <= int(cells[1]) <= rows and 1 <= int(cells[0]) <= columns
            advice = "the sizes may be transposed" if is_swapped else "indices start at 1"
            raise FileError(
                f"row {cells[0]}, column {cells[1]} lies outside the {rows} x {columns} matrix; {advice}",
                line.number,
            )
        tidy.write(entry.translate(_PLAIN_NUMBERS).encode() + b"\n")
        line_numbers.append(line.number)
    if len(line_numbers) < header.entries:
        raise FileError(
            f"the file is truncated: it ends after {len(line_numbers)} of {header.entries} entries",
            line_numbers[-1] if line_numbers else header.line,
        )
    return line_numbers
