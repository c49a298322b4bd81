"""Telling a receiver's user which columns of a code were read as the message.

A parity-check matrix does not say where another program's encoder put it, and any choice gives valid codewords.
"""

import numpy as np

from .._messages import Message, argument
from .coder import Code
from .encoder import Indices
from .ldpc import LDPC

_MOST_RANGES = 12


def doubt_of_message_columns(code: Code | None) -> Message | None:
    """None if the user has named the columns, if they are simply the first k, or if the choice cannot matter."""
    if not isinstance(code, LDPC) or getattr(code, "_is_information_given", False):  # older pickles do not tell
        return None
    is_repetition = np.diff(code._matrix.indptr).max() <= 2  # all copies of a bit give the same message
    if is_repetition or np.array_equal(code._information, np.arange(code.k)):
        return None
    return (
        f"columns {_as_ranges(code._information)} of the code (from 0, ends included) were taken as the message, and "
        f"not the first {code.k}: they are the earliest sent ones that can hold it. If the sender put it elsewhere, "
        "the bits are wrong. Name its columns with "
        + argument("code_information", in_python="information= of LDPC or LDPC.load")
    )


def _as_ranges(columns: Indices) -> str:
    runs = np.split(columns, np.flatnonzero(np.diff(columns) != 1) + 1)
    ranges = [f"{run[0]}:{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return ",".join(ranges if len(ranges) <= _MOST_RANGES else [*ranges[: _MOST_RANGES - 1], "...", ranges[-1]])
