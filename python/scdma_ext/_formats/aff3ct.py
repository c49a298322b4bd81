"""AFF3CT's .cb codebooks: 'users chips codewords', then for each user a row of Re Im pairs a chip."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from .._storage import StrPath
from . import limits, text
from .dialect import Dialect
from .errors import FileError
from .matrix import Array, SparseMatrix, from_dense, to_dense
from .numbers import format_number


def recognises(path: StrPath) -> bool:
    """Whether a text file starts like a .cb file: a header of three entries, and a next row of another length."""
    _, lines = text.split_headings(text.content_lines(path))
    first, *below = (pieces for line in islice(lines, 8) if (pieces := text.tokens(line.text)))
    return len(first) == 3 and not (below and len(below[0]) == 3)


def read(path: StrPath) -> SparseMatrix:
    _, lines = text.split_headings(text.content_lines(path))
    header = next(lines)
    users, chips, codewords = text.sizes(header, "users chips codewords")
    limits.check_nodes(chips, users, header.number)
    limits.check_codewords(codewords, header.number, "; the header must read 'users chips codewords'")
    limits.check_dense((users, chips, codewords), header.number)
    expected = f"the {users} x {chips} rows of line {header.number}"

    lines = (line for line in lines if text.tokens(line.text))
    first = next(lines, None)
    if first is None:
        raise FileError("the file is truncated after its header", header.number)
    dialect = Dialect(first)
    rows: list[Array] = []
    for line in chain([first], lines):
        if len(rows) == users * chips:
            raise FileError(f"the file goes on after {expected}", line.number)
        row = dialect.values(dialect.cells(line._replace(text=line.text.strip())), line.number)
        if len(row) != 2 * codewords or np.iscomplexobj(row):
            raise FileError(
                f"has {len(row)} values, but {codewords} codewords need {2 * codewords} (Re Im each)",
                line.number,
            )
        rows.append(row)
    dialect.finish()
    if len(rows) < users * chips:
        raise FileError(f"the file is truncated: it ends after {len(rows)} of {expected}", line.number)
    by_user = np.array(rows).view(np.complex128).reshape(users, chips, codewords)
    return from_dense(by_user.transpose(1, 2, 0), typed=False)


def with_bits_reversed(book: SparseMatrix) -> SparseMatrix:
    """Reorder the codewords for a sender whose first bit is the least significant of a codeword's number."""
    edges, codewords = book.values.shape
    by_bit = book.values.reshape(edges, *[2] * (codewords.bit_length() - 1))
    return replace(book, values=by_bit.transpose(0, *range(by_bit.ndim - 1, 0, -1)).reshape(edges, codewords))


def write(path: StrPath, matrix: SparseMatrix) -> None:
    by_user = np.ascontiguousarray(to_dense(matrix).transpose(2, 0, 1), dtype=np.complex128)
    users, chips, codewords = by_user.shape
    with text.create(path) as file:
        file.write(f"{users} {chips} {codewords}\n")
        for row in by_user.reshape(-1, codewords).view(np.float64):
            file.write(" ".join(map(format_number, row.tolist())) + "\n")
