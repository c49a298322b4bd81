"""Elimination over GF(2). A row is a Python integer, so that adding two rows is one operation."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

_BITS_AT_ONCE = 2**24


def sparse_rows(row: NDArray[np.int64], bit: NDArray[np.int64], count: int) -> list[int]:
    rows = [0] * count
    for index, place in zip(row.tolist(), bit.tolist(), strict=True):
        rows[index] |= 1 << place
    return rows


def dense_rows(matrix: NDArray[Any]) -> list[int]:
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(matrix, axis=1, bitorder="little")]


def echelon(rows: Iterable[int]) -> dict[int, int]:
    """A basis of the rows' span, keyed by pivot, which is a row's highest bit. The pivots are as high as possible."""
    basis: dict[int, int] = {}
    for row in rows:
        while (pivot := row.bit_length() - 1) in basis:
            row ^= basis[pivot]
        if row:
            basis[pivot] = row
    return basis


def reduce(basis: dict[int, int]) -> None:
    """Clears each pivot from all rows but its own."""
    lower = 0
    for pivot in sorted(basis):
        row = basis[pivot]
        # A reduced row holds no other pivot, so those to clear are known beforehand.
        for other in np.flatnonzero(bit_matrix([row & lower], pivot)).tolist():
            row ^= basis[other]
        basis[pivot], lower = row, lower | 1 << pivot


def bit_matrix(rows: Sequence[int], width: int) -> NDArray[np.bool_]:
    """Unpacks integers below 2^width into a boolean matrix [rows, width]."""
    size = -(-width // 8)
    packed = np.frombuffer(b"".join(row.to_bytes(size, "little") for row in rows), np.uint8).reshape(len(rows), size)
    return np.unpackbits(packed, axis=1, count=width, bitorder="little").view(np.bool_)


def packed_columns(rows: Sequence[int], width: int, columns: NDArray[np.int64]) -> torch.Tensor:
    """Packs the chosen columns of the rows into int64 words, as `binary_product` takes its matrix."""
    packed = np.zeros((len(rows), -(-len(columns) // 64) * 8), np.uint8)
    step = max(1, _BITS_AT_ONCE // width)
    for first in range(0, len(rows), step):
        part = np.packbits(bit_matrix(rows[first : first + step], width).take(columns, 1), axis=1, bitorder="little")
        packed[first : first + step, : part.shape[1]] = part
    return torch.from_numpy(packed.view("<i8"))
