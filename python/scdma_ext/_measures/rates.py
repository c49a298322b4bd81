"""The measures of a simulation. A new one is a class in `MEASURES`; the engine, files and plots follow from that."""

import operator
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import torch

from .intervals import ErrorSums
from .measure import FrameSize, Measure, Numbers, Outcome
from .paired import FirstAndLastPass


class ErrorRate(ErrorSums, Measure):
    """The share of wrong units: bits, symbols or the like. Its `name` is the units' name, as in a `Point`."""

    errors_field: ClassVar[str]

    @classmethod
    @abstractmethod
    def units_per_frame(cls, size: FrameSize) -> int: ...

    @classmethod
    def summarise(cls, observed: Sequence[Numbers]) -> Self:
        return cls.of(observed[0])

    def point_fields(self, size: FrameSize) -> dict[str, Any]:
        return self.fields_for(self.frames * self.units_per_frame(size))

    def fields_for(self, units: int) -> dict[str, Any]:
        """The fields of a `Point`, given the number of units in all frames."""
        (rate,), (low, high) = self.rates, self.interval(units / self.frames)
        rates = {rate: self.errors / units, f"{rate}_low": low, f"{rate}_high": high}
        return {self.name: units, self.errors_field: self.errors, **rates}


class BitErrors(ErrorRate):
    name, errors_field, rates = "bits", "bit_errors", {"ber": "bit error rate"}

    @classmethod
    def observe(cls, outcome: Outcome) -> Sequence[torch.Tensor]:
        return [outcome.errors.bits]

    @classmethod
    def units_per_frame(cls, size: FrameSize) -> int:
        return size.bits


class _WrongUsers(ErrorRate):
    """Each user sends one unit in a frame, which is wrong if any of its bits is."""

    is_coded: ClassVar[bool]  # the frames that it applies to

    @classmethod
    def observe(cls, outcome: Outcome) -> Sequence[torch.Tensor]:
        return [outcome.errors.wrong_users] if outcome.is_coded == cls.is_coded else []

    @classmethod
    def units_per_frame(cls, size: FrameSize) -> int:
        return size.users


class SymbolErrors(_WrongUsers):
    name, errors_field, rates = "symbols", "symbol_errors", {"ser": "symbol error rate"}
    is_coded = False


class CodewordErrors(_WrongUsers):
    """The users' codewords that have a wrong information bit."""

    name, errors_field, rates = "codewords", "codeword_errors", {"bler": "block error rate"}
    is_coded = True


class FrameErrors(ErrorRate):
    """Frames with any wrong bit. With one unit a frame, the interval is Clopper and Pearson's."""

    name, errors_field, rates = "frames", "frame_errors", {"fer": "frame error rate"}

    @classmethod
    def observe(cls, outcome: Outcome) -> Sequence[torch.Tensor]:
        return [outcome.errors.bits]

    @classmethod
    def summarise(cls, observed: Sequence[Numbers]) -> Self:
        wrong = int(np.count_nonzero(observed[0]))
        return cls(len(observed[0]), wrong, wrong, wrong, min(wrong, 1))

    @classmethod
    def units_per_frame(cls, size: FrameSize) -> int:
        return 1


@dataclass(frozen=True)
class UserErrors(Measure):
    """Each user's wrong bits."""

    name = "users"

    frames: int
    errors: list[int]

    @classmethod
    def observe(cls, outcome: Outcome) -> Sequence[torch.Tensor]:
        return [outcome.errors.bits, outcome.errors.by_user]

    @classmethod
    def summarise(cls, observed: Sequence[Numbers]) -> Self:
        by_frame, by_user = observed
        return cls(len(by_frame), by_user.tolist())

    def __add__(self, other: Self) -> Self:
        return type(self)(self.frames + other.frames, list(map(operator.add, self.errors, other.errors)))

    def point_fields(self, size: FrameSize) -> dict[str, Any]:
        bits = self.frames * size.user_bits
        return {"user_ber": [errors / bits for errors in self.errors]}


MEASURES: list[type[Measure]] = [BitErrors, SymbolErrors, FrameErrors, CodewordErrors, UserErrors, FirstAndLastPass]
RATES = {rate: label for measure in MEASURES for rate, label in measure.rates.items()}
