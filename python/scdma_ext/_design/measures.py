"""What codebook design counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import torch

from .._measures import Measure
from .._measures.measure import Numbers
from .._ops.frames import Transmission
from .._system.arithmetic import squared_magnitude
from .._system.modulation import index_of_bits

# A bit counts as sigmoid(-margin / softness) errors. That varies less than a count, but is too high by a factor of
# (pi softness / 2) / sin(pi softness / 2), which is 5% here.
_SOFTNESS = 1 / 3


class WeightedOutcome(NamedTuple):
    """The frames of a batch that are wrong or nearly so, with their importance weights."""

    sent: Transmission
    margins: torch.Tensor  # LLRs, positive where they are right: [frames, users, bits]
    weights: torch.Tensor
    bits: int  # in the whole batch


def soft_errors(margins: torch.Tensor, softness: float) -> torch.Tensor:
    """A differentiable count of each bit's error."""
    return torch.sigmoid(margins / -softness)


@dataclass(frozen=True)
class WeightedErrors(Measure):
    name = "weighted errors"

    bits: int = 0
    errors: float = 0.0
    noise_power: float = 0.0  # of each frame, times its errors

    @classmethod
    def observe(cls, outcome: WeightedOutcome) -> Sequence[torch.Tensor]:
        errors, noise = soft_errors(outcome.margins, _SOFTNESS).double(), squared_magnitude(outcome.sent.noise)
        return [errors, outcome.weights, noise, torch.tensor(outcome.bits)]

    @classmethod
    def summarise(cls, observed: Sequence[Numbers]) -> Self:
        # NumPy's sums do not depend on the number of threads, as torch's do.
        errors, weights, noise, bits = observed
        by_frame = errors.sum(axis=(1, 2)) * weights
        return cls(int(bits), float(by_frame.sum()), float((by_frame * noise.mean(axis=1)).sum()))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.bits + other.bits, self.errors + other.errors, self.noise_power + other.noise_power)


@dataclass(frozen=True)
class Confusions(Measure):
    """How often each user's codewords were mistaken for each other, without weights."""

    name = "confusions"

    counts: list[list[list[int]]]  # [users][sent][decided]; empty for no frames

    @classmethod
    def observe(cls, outcome: WeightedOutcome) -> Sequence[torch.Tensor]:
        _, users, bits = outcome.margins.shape
        sent, size = outcome.sent.x, 1 << bits
        decided = sent ^ index_of_bits(outcome.margins < 0)
        places = (torch.arange(users, device=sent.device) * size + sent) * size + decided
        return [torch.bincount(places.flatten(), minlength=users * size * size).view(users, size, size)]

    @classmethod
    def summarise(cls, observed: Sequence[Numbers]) -> Self:
        return cls(observed[0].tolist())

    def __add__(self, other: Self) -> Self:
        return type(self)(np.add(self.counts, other.counts).tolist()) if self.counts else other
