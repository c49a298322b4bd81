"""All the measures of some frames, by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

import torch

from .intervals import ErrorSums
from .measure import FrameSize, Measure, Outcome
from .rates import MEASURES, BitErrors

_NO_FRAMES = BitErrors()


# What each measure needs of an outcome. It is still on the device, and far smaller than the outcome.
Observed = dict[type[Measure], Sequence[torch.Tensor]]


def observe(outcome: Outcome) -> Observed:
    return {measure: found for measure in MEASURES if (found := measure.observe(outcome))}


@dataclass(frozen=True)
class Tally:
    """Tallies add up. Each measure counts its own frames, so one that a run took up later covers only some."""

    measures: Mapping[str, Measure] = field(default_factory=dict)

    @classmethod
    def of(cls, observed: Observed) -> Self:
        """The tensors must be on the host."""
        return cls(
            {
                measure.name: measure.summarise([tensor.numpy() for tensor in tensors])
                for measure, tensors in observed.items()
            }
        )

    @classmethod
    def from_json(cls, stored: Mapping[str, Mapping[str, Any]]) -> Self:
        return cls({measure.name: measure(**stored[measure.name]) for measure in MEASURES if measure.name in stored})

    def to_json(self) -> dict[str, dict[str, Any]]:
        return {name: vars(measure) for name, measure in self.measures.items()}

    @property
    def bits(self) -> ErrorSums:
        """The bit errors, by which a point stops."""
        return cast(ErrorSums, self.measures.get(BitErrors.name, _NO_FRAMES))

    @property
    def frames(self) -> int:
        return self.bits.frames

    def __add__(self, other: Self) -> Self:
        sums = dict(self.measures)
        for name, measure in other.measures.items():
            sums[name] = sums[name] + measure if name in sums else measure
        return type(self)(sums)

    def point_fields(self, size: FrameSize) -> dict[str, Any]:
        return {name: value for measure in self.measures.values() for name, value in measure.point_fields(size).items()}


def on_host(batch: Sequence[Observed]) -> list[Observed]:
    """Copies all tensors of one dtype together, since each copy from a GPU has a fixed cost."""
    tensors = [tensor for observed in batch for group in observed.values() for tensor in group]
    copies: dict[int, torch.Tensor] = {}
    for dtype in {tensor.dtype for tensor in tensors}:
        alike = [tensor for tensor in tensors if tensor.dtype == dtype]
        parts = torch.cat([tensor.flatten() for tensor in alike]).cpu().split([tensor.numel() for tensor in alike])
        copies |= {id(tensor): part.view(tensor.shape) for tensor, part in zip(alike, parts, strict=True)}
    return [
        {measure: [copies[id(tensor)] for tensor in group] for measure, group in observed.items()} for observed in batch
    ]
