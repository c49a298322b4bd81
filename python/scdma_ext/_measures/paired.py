"""Comparing two detections of the same frames."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any, Self

import torch

from .._ops.frames import count_errors
from .measure import Measure, Numbers, Outcome

_CHANCE = 1e-3


@dataclass(frozen=True)
class PairedErrors(Measure):
    """Sums of what each frame has wrong in a first detection and in a second: its bit errors, or the like."""

    name = "paired errors"

    frames: int = 0
    first: float = 0
    second: float = 0
    first_squares: float = 0
    second_squares: float = 0
    products: float = 0

    @classmethod
    def observe(cls, outcome: Any) -> Sequence[torch.Tensor]:
        """From the two outcomes."""
        return [each.bit_errors() for each in outcome]

    @classmethod
    def summarise(cls, observed: Sequence[Numbers]) -> Self:
        first, second = observed
        sums = first.sum(), second.sum(), first @ first, second @ second, first @ second
        return cls(len(first), *(value.item() for value in sums))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    @property
    def z_score(self) -> float:
        """How many more errors the second has than the first, in standard errors."""
        return (self.second - self.first) / max(self._squared_excess(1), 1) ** 0.5

    def second_is_worse(self, factor: float) -> bool:
        """Whether the second has over `factor` times as much wrong as the first, by more than chance.

        It is a paired t-test with frames as the samples, since the errors within a frame come in bursts.
        """
        excess = self.second - factor * self.first
        if excess <= 0 or self.frames < 2:
            return False
        from scipy.special import stdtr  # slow to import

        variance = (self._squared_excess(factor) - excess**2 / self.frames) * self.frames / (self.frames - 1)
        # A few frames can agree by luck, so take at least the variance of independent errors.
        variance = max(variance, self.first + self.second)
        return bool(stdtr(self.frames - 1, -excess / math.sqrt(variance)) < _CHANCE)

    def _squared_excess(self, factor: float) -> float:
        """The sum over the frames of (second - factor * first)^2."""
        return self.second_squares - 2 * factor * self.products + factor**2 * self.first_squares


class FirstAndLastPass(PairedErrors):
    """The bit errors of a coded link after its first pass, and after its last."""

    name = "passes"

    @classmethod
    def observe(cls, outcome: Outcome) -> Sequence[torch.Tensor]:
        if outcome.first_pass is None:
            return []
        return [count_errors(outcome.first_pass, outcome.bits).bits, outcome.errors.bits]
