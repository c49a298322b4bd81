"""The distances by which codebooks are compared. Both are at unit mean energy per user."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._constants import as_constant
from .spreading import Spreading

MOST_BITS = 48  # in a frame
MOST_CODEWORDS = 256
_MOST_STEPS = 10**10


def minimum_distance(book: Spreading) -> float:
    codewords = book.values.shape[1]
    bits = book.users * (codewords.bit_length() - 1)
    if bits > MOST_BITS:
        raise ValueError(f"the minimum distance is found for at most {MOST_BITS} bits a frame, not {bits}")
    chip, user = book.indices.cpu().numpy()
    differences = _differences(book)
    own = [_distinct(differences[user == index]) for index in range(book.users)]
    # an upper bound, from errors of a single user
    limit = min(float(np.square(np.abs(rows)).sum(axis=0).min()) for rows in own)
    if limit == 0:
        return 0.0
    counts = np.array([rows.shape[1] for rows in own])
    for index, rows in enumerate(own):
        differences[user == index, : rows.shape[1]] = rows
    least = _native.least_squared_distance(chip, user, book.users, book.chips, differences, counts, limit, _MOST_STEPS)
    if math.isnan(least):
        raise ValueError(f"the search for the minimum distance passed its limit of {_MOST_STEPS:.0e} steps")
    return math.sqrt(least)


def minimum_product_distance(book: Spreading) -> float:
    user, differences = book.indices[1].cpu().numpy(), np.abs(_differences(book))
    products = np.ones((book.users, differences.shape[1]))
    np.multiply.at(products, user, differences)
    return float(products.min()) if len(np.unique(user)) == book.users else 0.0


def _differences(book: Spreading) -> NDArray[np.complex128]:
    """The differences between each user's codewords, [edges, pairs of codewords], at unit mean energy per user."""
    given = as_constant("values", book.values, "a minimum distance is a plain number")
    values = given.cpu().resolve_conj().numpy().astype(np.complex128)
    if values.shape[1] > MOST_CODEWORDS:
        raise ValueError(f"distances are found for at most {MOST_CODEWORDS} codewords a user, not {values.shape[1]}")
    if not np.isfinite(values).all():
        raise ValueError("the codebook holds NaN or infinity")
    first, second = np.triu_indices(values.shape[1], 1)
    energy = np.square(np.abs(values)).mean(axis=1).sum() / book.users
    return (values[:, first] - values[:, second]) / math.sqrt(energy or 1)


def _distinct(rows: NDArray[np.complex128]) -> NDArray[Any]:
    """The columns that are distinct up to sign.

    Symmetric codebooks have many repeats, and the cost of the search grows exponentially with what is left.
    """
    seen: dict[bytes, int] = {}
    for index, column in enumerate(rows.T):
        seen.setdefault(min((column + 0).tobytes(), (0 - column).tobytes()), index)
    return rows[:, list(seen.values())]
