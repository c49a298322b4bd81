"""Whether the passes of a coded link end worse than they began."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Self

import torch

from .._ops.frames import count_errors
from .measure import Measure, Numbers, Outcome

_CHANCE = 1e-3


@dataclass(frozen=True)
class FirstAndLastPass(Measure):
    """Paired sums of what each frame has wrong after the first pass and after the last: its bit errors, or the like."""

    name = "passes"

    frames: int = 0
    first: float = 0
    last: float = 0
    first_squares: float = 0
    last_squares: float = 0
    products: float = 0

    @classmethod
    def observe(cls, outcome: Outcome) -> Sequence[torch.Tensor]:
        if outcome.first_pass is None:
            return []
        return [count_errors(outcome.first_pass, outcome.bits).bits, outcome.errors.bits]

    @classmethod
    def summarise(cls, observed: Sequence[Numbers]) -> Self:
        first, last = observed
        sums = first.sum(), last.sum(), first @ first, last @ last, first @ last
        return cls(len(first), *(value.item() for value in sums))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    def is_worse(self, factor: float) -> bool:
        """Whether the last pass has over `factor` times as much wrong as the first, by more than chance.

        It is a paired t-test with frames as the samples, since the errors within a frame come in bursts.
        """
        excess = self.last - factor * self.first
        if excess <= 0 or self.frames < 2:
            return False
        from scipy.special import stdtr  # slow to import

        squares = self.last_squares - 2 * factor * self.products + factor**2 * self.first_squares
        variance = (squares - excess**2 / self.frames) * self.frames / (self.frames - 1)
        # A few frames can agree by luck, so take at least the variance of independent errors.
        variance = max(variance, self.first + self.last)
        return bool(stdtr(self.frames - 1, -excess / math.sqrt(variance)) < _CHANCE)
