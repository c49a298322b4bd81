"""Small masks with a given number of chips for each user."""

import itertools
import math

import numpy as np

from .._checks import whole_number
from .._system import Signature

_MOST_CHOICES = 20_000
_MOST_USERS = 200
_TRIES = 20


def spread_mask(users: int, chips: int, degree: int) -> Signature:
    """A deterministic mask with chips loaded as evenly as possible, and few chip pairs that two users share."""
    whole_number("users", users, limit=_MOST_USERS + 1)
    whole_number("degree", degree, limit=whole_number("chips", chips, limit=_MOST_USERS + 1) + 1)
    if math.comb(chips, degree) > _MOST_CHOICES:
        raise ValueError(f"there are too many ways to choose {degree} of {chips} chips; give a mask from a file")
    choices = np.array(
        [np.isin(range(chips), chosen) for chosen in itertools.combinations(range(chips), degree)], float
    )
    order = np.random.PCG64(0)

    def grown(attempt: int) -> np.ndarray:
        columns: list[np.ndarray] = []
        together = np.zeros((chips, chips))  # users that two chips have in common; a chip's load on the diagonal
        for _ in range(users):
            ties = order.random_raw(len(choices)) if attempt >= 3 else np.arange(len(choices))
            load = choices @ together.diagonal()
            shared = ((choices @ together) * choices).sum(axis=1) - load
            priorities = [(ties, shared, load), (ties, load, shared), (ties, shared)][attempt % 3]  # last key first
            columns.append(choices[np.lexsort(priorities)[0]])
            together += np.outer(columns[-1], columns[-1])
        return np.stack(columns, axis=1)

    best = min(
        map(grown, range(_TRIES)), key=lambda mask: (np.square(mask.sum(axis=1)).sum(), np.square(mask @ mask.T).sum())
    )
    return Signature.from_dense(best.astype(np.float32))
