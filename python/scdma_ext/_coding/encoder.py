"""A systematic encoder for any parity-check matrix."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from .._messages import argument, python_only
from . import algebra

Indices = NDArray[np.int64]

MOST_ENTRIES = 2**32  # of H, since elimination stores it densely, one bit for each entry


class Encoder(NamedTuple):
    information: Indices  # the column of each information bit
    parity: Indices  # the other columns that are sent
    generator: torch.Tensor  # the packed matrix with which `binary_product` computes the parity bits


def check_size(checks: int, columns: int) -> None:
    if checks * columns > MOST_ENTRIES:
        raise ValueError(
            f"a code of {checks} checks and {columns} bits is too large: the encoder is found by elimination, "
            "which is limited to checks x bits <= 2^32"
        )


def solve(
    check: Indices, column: Indices, shape: tuple[int, int], punctured: Indices, information: Indices | None
) -> Encoder:
    """Finds the encoder by elimination. By default the information bits take the earliest possible sent columns."""
    checks, columns = shape
    is_punctured = np.isin(np.arange(columns), punctured)
    unsent = is_punctured[column]
    by_column = algebra.sparse_rows(np.searchsorted(punctured, column[unsent]), check[unsent], len(punctured))
    if len(algebra.echelon(by_column)) < len(punctured):
        raise ValueError("too much is punctured: some codewords differ only in punctured columns")
    # Pivots, which become the parity bits, are taken from the end of this order.
    order = np.argsort(
        is_punctured if information is None else ~np.isin(np.arange(columns), information), kind="stable"
    )
    place = np.argsort(order)
    basis = algebra.echelon(algebra.sparse_rows(check, place[column], checks))
    free = np.setdiff1d(np.arange(columns), order[list(basis)])
    if not len(free):
        raise ValueError(
            f"the matrix leaves no information bits: its {checks} checks have rank {columns}, the number of bits. "
            "Rows must be checks; if they are bits, transpose it" + python_only(" (for a file, transpose=True)")
        )
    if information is None:
        information = free
    elif len(information) != len(free):
        raise ValueError(
            argument("information") + f" must name {len(free)} columns, the code's dimension, not {len(information)}"
        )
    elif not np.array_equal(np.sort(information), free):
        raise ValueError(
            "the columns in "
            + argument("information")
            + " do not determine the others; leave it out to have them chosen"
        )
    algebra.reduce(basis)
    parity = np.setdiff1d(np.flatnonzero(~is_punctured), free)
    rows = [basis[pivot] for pivot in place[parity].tolist()]
    return Encoder(information, parity, algebra.packed_columns(rows, columns, place[information]))
