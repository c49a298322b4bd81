"""Irregular repeat-accumulate codes of any length and rate."""

import numpy as np
import scipy.sparse

from .. import _native

_MIN_DEGREE, _MAX_DEGREE = 3, 12
_HIGH_DEGREE_SHARE = 0.4
_MAX_PAIR_SHARE = 0.25  # if a larger fraction of the check pairs share a column, 4-cycles are hard to avoid
_USUAL_SEARCH, _MOST_SEARCH_STEPS = 4096, 2**34  # for an edge, and for all of them


def repeat_accumulate(n: int, k: int, seed: int) -> scipy.sparse.coo_array:
    """The parity-check matrix: k information columns, the heavier ones first, and then a staircase."""
    checks, heavy = n - k, round(_HIGH_DEGREE_SHARE * k)
    # Lower rates gain from heavier columns, as in the codes of WiMAX and DVB-S2.
    degree = min(round(3.3 * n / k), _MAX_DEGREE)
    most_pairs = _MAX_PAIR_SHARE * checks * (checks - 1)
    while degree > _MIN_DEGREE and heavy * degree * (degree - 1) + 6 * (k - heavy) > most_pairs:
        degree -= 1
    degrees = np.repeat([max(degree, _MIN_DEGREE), _MIN_DEGREE, 3, 2], [heavy, k - heavy, 1, checks - 1])
    # The search for an edge's check visits all bits of a few checks, which is slow if those are thousands.
    edges = int(degrees.sum())
    if edges * max(_USUAL_SEARCH, 6 * edges // checks) > _MOST_SEARCH_STEPS:
        raise ValueError(
            f"a code of {n:,} bits with only {checks:,} checks would take too long to generate, since each check has "
            f"about {edges // checks:,} bits; choose a shorter code or a lower rate"
        )
    check = _native.grow_code(checks, degrees[:k], seed)
    return scipy.sparse.coo_array((np.ones(len(check)), (check, np.repeat(np.arange(n), degrees))), shape=(checks, n))
