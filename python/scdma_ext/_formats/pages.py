"""Codebooks kept as one matrix a user: CB{1}, CB{2}, ..., or user(1).CB, ..., or CB1, CB2, ..."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from . import limits
from .matrix import Array
from .variables import Variable

_NUMBER = re.compile("[0-9]{1,9}")
_FEWEST_NUMBERED = 3  # two numbered variables are more likely two designs than two users


def with_stacks(variables: list[Variable]) -> list[Variable]:
    """Add a 3-D variable that stacks each series of equally shaped matrices whose names differ only in a number."""
    runs: dict[tuple[str, str], dict[int, Variable]] = defaultdict(dict)
    for variable in variables:
        for number in _NUMBER.finditer(variable.name):
            runs[variable.name[: number.start()], variable.name[number.end() :]][int(number[0])] = variable
    largest = max((math.prod(v.shape) for v in variables if len(v.shape) == 2 == v.long_axes), default=0)
    stacks, stacked = [], set()
    for (before, after), run in runs.items():
        pages = [run[number] for number in sorted(run)]
        shapes = {page.shape for page in pages if not page.fault}
        is_whole = min(run) <= 1 and max(run) - min(run) + 1 == len(run) > 1
        if not is_whole or len(shapes) != 1 or any(page.unusable for page in pages):
            continue
        shape = (*shapes.pop(), len(pages))
        if len(shape) != 3 or min(shape) < 2:
            continue
        is_index = before.endswith(("(", "{", ","))
        # Numbered variables need not be one per user: they may be parts, such as the halves of the codebooks.
        is_sure = is_index or (
            len(pages) >= _FEWEST_NUMBERED and math.prod(shape) > largest and all(p.role == "array" for p in pages)
        )
        name = f"{before}{':' if is_index else '*'}{after}"
        load = partial(_stack, pages, shape)
        stack = Variable(name=name, shape=shape, load=load, role="stack" if is_sure else "doubtful stack")
        stacks.append(replace(stack, is_calculated=all(page.is_calculated for page in pages)))
        stacked |= {page.name for page in pages if len(pages) >= _FEWEST_NUMBERED}
    return stacks + [replace(v, role="part" if v.name in stacked else "array") for v in variables]


def _stack(pages: list[Variable], shape: tuple[int, ...]) -> Array:
    limits.check_dense(shape)
    loaded = (page.load() for page in pages)
    return np.stack([page if isinstance(page, np.ndarray) else page.toarray() for page in loaded], axis=-1)
