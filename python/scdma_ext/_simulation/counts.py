"""How far a point has come."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from .._measures import Tally


@dataclass(frozen=True)
class Counts:
    """The tally of a point's `whole` chunks, and of the `tail`: a last chunk that the bit budget cut short.

    A run with a larger budget repeats that chunk in full, so it checks its limits at the same frames as a fresh run.
    """

    whole: Tally = field(default_factory=Tally)
    tail: Tally = field(default_factory=Tally)
    seconds: float = 0.0
    whole_detector_seconds: float = 0.0
    tail_detector_seconds: float = 0.0

    @property
    def frames(self) -> int:
        return self.whole.frames + self.tail.frames

    @property
    def total(self) -> Tally:
        return self.whole + self.tail

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "whole": Tally.from_json(stored["whole"]), "tail": Tally.from_json(stored["tail"])})

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"whole": self.whole.to_json(), "tail": self.tail.to_json()}
