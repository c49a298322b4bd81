"""Irregular repeat-accumulate codes of any length and rate."""

import numpy as np
import scipy.sparse

from .. import _native

_LIGHT, _HEAVIEST = 3, 12
_HEAVY_SHARE = 0.4
_PAIRS_IN_USE = 0.25  # with more of the pairs of checks sharing a column, cycles of four edges are hard to avoid


def repeat_accumulate(n: int, k: int, seed: int) -> scipy.sparse.coo_array:
    """The parity-check matrix: k information columns, the heavier ones first, and then a staircase."""
    checks, heavy = n - k, round(_HEAVY_SHARE * k)
    # Lower rates gain from heavier columns, as in the codes of WiMAX and DVB-S2.
    degree = min(round(3.3 * n / k), _HEAVIEST)
    while degree > _LIGHT and heavy * degree * (degree - 1) + 6 * (k - heavy) > _PAIRS_IN_USE * checks * (checks - 1):
        degree -= 1
    degrees = np.repeat([max(degree, _LIGHT), _LIGHT, 3, 2], [heavy, k - heavy, 1, checks - 1])
    check = _native.grow_code(checks, degrees[:k], seed)
    return scipy.sparse.coo_array((np.ones(len(check)), (check, np.repeat(np.arange(n), degrees))), shape=(checks, n))
