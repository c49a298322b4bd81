"""The interface of a measure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import torch
from numpy.typing import NDArray

from .._ops.frames import ErrorCounts, count_errors

Numbers = NDArray[Any]


@dataclass
class Outcome:
    """What a receiver made of some frames, beside what was sent. Both are [frames, users] or [frames, users, bits]."""

    soft_bits: torch.Tensor  # negative where the decision is 1
    bits: torch.Tensor
    is_coded: bool = False  # a frame is then a block, and a user's bits are the information of its codeword
    first_pass: torch.Tensor | None = None  # the soft bits after the first of several passes
    errors: ErrorCounts = field(init=False)  # counted in one pass, for all measures

    def __post_init__(self) -> None:
        self.errors = count_errors(self.soft_bits, self.bits)

    def bit_errors(self) -> torch.Tensor:
        """Of each frame. A frame that holds a NaN counts as all wrong."""
        return torch.where(self.errors.bits < 0, math.prod(self.bits.shape[1:]), self.errors.bits)

    def ber(self) -> float:
        return int(self.bit_errors().sum()) / self.bits.numel()


class FrameSize(NamedTuple):
    users: int
    user_bits: int  # what each user sends in a frame

    @property
    def bits(self) -> int:
        return self.users * self.user_bits


class Measure(ABC):
    """Sums over frames. A subclass is a frozen dataclass whose fields are JSON, and is stored as those fields.

    Measuring has two steps, so that a GPU can run many chunks of frames before the host waits for it.
    """

    name: ClassVar[str]  # in a `Tally` and in ber.json
    rates: ClassVar[Mapping[str, str]] = {}  # its fields of `Point` that can be plotted, with their axis labels

    @classmethod
    @abstractmethod
    def observe(cls, outcome: Any) -> Sequence[torch.Tensor]:
        """Step 1, on the device: the few numbers that it needs of an `Outcome`. Empty if it does not apply."""

    @classmethod
    @abstractmethod
    def summarise(cls, observed: Sequence[Numbers]) -> Self:
        """Step 2, on the host: the sums of those numbers."""

    @abstractmethod
    def __add__(self, other: Self) -> Self:
        """The sums over the frames of both."""

    def point_fields(self, size: FrameSize) -> dict[str, Any]:
        """What it reports in a `Point`: counts, rates and their intervals."""
        return {}

    @classmethod
    def measure(cls, outcome: Any) -> Self:
        """Both steps at once."""
        return cls.summarise([tensor.cpu().numpy() for tensor in cls.observe(outcome)])
