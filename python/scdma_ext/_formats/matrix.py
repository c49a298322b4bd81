"""The edge list that every reader returns and every writer takes."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from . import limits
from .errors import FileError

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """Edges sorted by chip, then user, without repeats.

    `values` is [edges] for a signature and [edges, codewords] for a codebook. `typed` is True if the file stated the
    floating-point type; otherwise the values are in double precision. `punctured` lists the columns of a code that are
    not sent, if the file marks them.
    """

    chips: int
    users: int
    chip: NDArray[np.int64]
    user: NDArray[np.int64]
    values: Array
    typed: bool = False
    punctured: NDArray[np.int64] | None = None

    def transposed(self) -> Self:
        order = np.argsort(self.user, kind="stable")
        return replace(
            self,
            chips=self.users,
            users=self.chips,
            chip=self.user[order],
            user=self.chip[order],
            values=self.values[order],
            punctured=None,
        )


def floating_type(dtype: np.dtype[Any]) -> type[np.inexact[Any]]:
    """The type to read `dtype` as: float32, float64, complex64 or complex128, which are all that detectors take."""
    if dtype.kind == "c":
        return np.complex64 if dtype.itemsize <= 8 else np.complex128
    return np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64


def as_floating(values: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):  # non-finite values are refused later, with their position
        return np.ascontiguousarray(values, dtype=floating_type(values.dtype))


def in_double_precision(values: Array) -> Array:
    return values.astype(np.promote_types(values.dtype, np.float64), copy=False)


def from_entries(
    shape: tuple[int, ...],
    chip: Array,
    user: Array,
    values: Array,
    *,
    typed: bool,
    lines: Array | None = None,
) -> SparseMatrix:
    """Check and sort entries. `lines` holds the line that each came from."""
    chips, users = map(int, shape)
    limits.check_nodes(chips, users)
    limits.check_edges(len(values))
    chip, user, values = chip.astype(np.int64), user.astype(np.int64), as_floating(values)

    def refuse(entries: Array, cause: str) -> None:
        if len(entries):
            first = entries.min()
            place = f"row {chip[first] + 1}, column {user[first] + 1}"
            raise FileError(f"the entry at {place} {cause}", None if lines is None else int(lines[first]))

    outside = (chip < 0) | (chip >= chips) | (user < 0) | (user >= users)
    refuse(np.flatnonzero(outside), f"lies outside the {chips} x {users} matrix")
    refuse(np.nonzero(~np.isfinite(values))[0], "is not finite (NaN or infinity)")
    position = chip * users + user
    order = np.argsort(position, kind="stable")
    refuse(order[1:][np.diff(position[order]) == 0], "is given twice")
    return SparseMatrix(chips, users, chip[order], user[order], values[order], typed)


def from_dense(array: Array, *, typed: bool) -> SparseMatrix:
    """From [chips, users], or a codebook's [chips, codewords, users]."""
    shape = array.shape[0], array.shape[-1]
    limits.check_nodes(*shape)
    with np.errstate(invalid="ignore"):
        occupied = array != 0
    occupied = occupied if array.ndim == 2 else occupied.any(axis=1)
    limits.check_edges(int(np.count_nonzero(occupied)))
    chip, user = np.nonzero(occupied)
    return from_entries(shape, chip, user, array[chip, ..., user], typed=typed)


def to_dense(matrix: SparseMatrix) -> Array:
    array = np.zeros(dense_shape(matrix), matrix.values.dtype)
    array[matrix.chip, ..., matrix.user] = matrix.values
    return array


def dense_shape(matrix: SparseMatrix) -> tuple[int, ...]:
    """The shape of the matrix written out in full, which must be within the limit."""
    shape = matrix.chips, *matrix.values.shape[1:], matrix.users
    limits.check_dense(shape, advice="; this format is dense, so save to .safetensors instead")
    return shape


def check_pointers(pointers: Array, entries: int) -> None:
    """Check the index pointers of a compressed sparse matrix, which SciPy's compiled code follows unchecked."""
    if pointers[0] != 0 or pointers[-1] != entries or (pointers[1:] < pointers[:-1]).any():
        raise FileError("holds a damaged sparse matrix (its index pointers contradict its entries)")


def to_scipy(matrix: SparseMatrix) -> Any:
    entries = matrix.values, (matrix.chip, matrix.user)
    return scipy.sparse.coo_array(entries, shape=(matrix.chips, matrix.users))


def row_starts(sorted_rows: Array, rows: int) -> list[int]:
    """Where each row's entries start, and where the last one's end."""
    return np.searchsorted(sorted_rows, np.arange(rows + 1)).tolist()
