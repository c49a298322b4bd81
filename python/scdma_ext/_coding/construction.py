"""Irregular repeat-accumulate codes of any length and rate."""

import numpy as np
import scipy.sparse

from .. import _native

_MIN_DEGREE, _MAX_DEGREE = 3, 12
_HIGH_DEGREE_SHARE = 0.4
_MAX_PAIR_SHARE = 0.25  # if a larger fraction of the check pairs share a column, 4-cycles are hard to avoid


def repeat_accumulate(n: int, k: int, seed: int) -> scipy.sparse.coo_array:
    """The parity-check matrix: k information columns, the heavier ones first, and then a staircase."""
    checks, heavy = n - k, round(_HIGH_DEGREE_SHARE * k)
    # Lower rates gain from heavier columns, as in the codes of WiMAX and DVB-S2.
    degree = min(round(3.3 * n / k), _MAX_DEGREE)
    most_pairs = _MAX_PAIR_SHARE * checks * (checks - 1)
    while degree > _MIN_DEGREE and heavy * degree * (degree - 1) + 6 * (k - heavy) > most_pairs:
        degree -= 1
    degrees = np.repeat([max(degree, _MIN_DEGREE), _MIN_DEGREE, 3, 2], [heavy, k - heavy, 1, checks - 1])
    check = _native.grow_code(checks, degrees[:k], seed)
    return scipy.sparse.coo_array((np.ones(len(check)), (check, np.repeat(np.arange(n), degrees))), shape=(checks, n))
