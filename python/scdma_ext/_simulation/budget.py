"""The stopping rules for the simulation of one point."""

import math
from dataclasses import dataclass
from numbers import Real

from .._measures import Tally
from .._messages import argument
from .counts import Counts
from .point import Status

DEFAULT_MIN_ERRORS = 1000
DEFAULT_MAX_BITS = 10**8

# Errors come in bursts: a few frames can hold many bit errors and yet say little about how often frames fail.
_ENOUGH_FRAME_ERRORS = 100
LARGEST_BUDGET = 10**18


@dataclass(frozen=True)
class Budget:
    """The limits of each point. Whichever is reached first ends it."""

    min_errors: float = DEFAULT_MIN_ERRORS
    max_bits: float = DEFAULT_MAX_BITS
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        for name in ("min_errors", "max_bits"):
            value = _positive(name, getattr(self, name))
            if value != int(value):
                raise ValueError(argument(name) + f" must be a whole number, not {value}")
            object.__setattr__(self, name, int(value))
        if self.max_seconds is not None:
            object.__setattr__(self, "max_seconds", float(_positive("max_seconds", self.max_seconds)))

    def max_frames(self, frame_bits: int) -> int:
        return -(-int(self.max_bits) // frame_bits)

    def status(self, counts: Counts, frame_bits: int) -> Status:
        """Why a point with these counts has stopped, or "unfinished"."""
        spent = counts.frames >= self.max_frames(frame_bits)
        if self._share_of_errors(counts.total if spent else counts.whole) >= 1:
            return "errors"
        if spent:
            return "bits"
        if counts.frames and self.max_seconds is not None and counts.seconds >= self.max_seconds:
            return "time"
        return "unfinished"

    def share_done(self, counts: Counts, frame_bits: int) -> float:
        """The share of the nearest limit that has been reached."""
        return max(
            self._share_of_errors(counts.whole),
            counts.whole.frames / self.max_frames(frame_bits),
            counts.seconds / (self.max_seconds or math.inf),
        )

    def _share_of_errors(self, tally: Tally) -> float:
        frame_errors = min(self.min_errors, _ENOUGH_FRAME_ERRORS)
        return min(tally.bits.errors / self.min_errors, tally.bits.frame_errors / frame_errors)


def _positive(name: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(argument(name) + f" must be a number, not {type(value).__name__}")
    if not 0 < value <= LARGEST_BUDGET:
        raise ValueError(argument(name) + f" must be above 0 and at most {LARGEST_BUDGET:.0e}, not {value}")
    return value
