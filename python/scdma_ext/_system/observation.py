"""All that a receiver has: the samples of some frames, and what it knows of their channel."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self, Unpack

import torch

from .._checks import Array, tensor_on
from .channel_state import ChannelState, LinkKeywords
from .gains import antenna_axis, frames_of_samples
from .system import System, require_system


@dataclass
class Observation:
    """`observation[index]` selects frames."""

    y: torch.Tensor  # [*channel.frames, (antennas,) chips]
    channel: ChannelState

    @classmethod
    def parse(cls, y: Array, system: System, **keywords: Unpack[LinkKeywords]) -> Self:
        """Checks a user's samples and keywords against the system."""
        require_system(system)
        y = tensor_on("y", y, system.device)
        frames = frames_of_samples("y", y, system, antenna_axis(keywords.get("antennas")))
        return cls(y, ChannelState.parse(system, frames, **keywords))

    @classmethod
    def concatenate(cls, parts: Iterable[Self], frames: int) -> Self:
        """Joins parts that hold so many frames in all. It keeps only one part at a time, since gains can be large."""
        whole, first = None, 0
        for part in parts:
            if len(part) == frames:
                return part
            if whole is None:
                whole = part.map(lambda tensor: tensor.new_empty((frames, *tensor.shape[1:])))
            for target, source in zip(whole.tensors(), part.tensors(), strict=True):
                target[first : first + len(part)] = source
            first += len(part)
        assert whole is not None
        return whole

    def __len__(self) -> int:
        return self.y.shape[0]

    def __getitem__(self, index: slice | torch.Tensor) -> Self:
        return type(self)(self.y[index], self.channel[index])

    def split(self, frames: int) -> list[Self]:
        """Parts of so many frames; the last may be shorter."""
        if 0 < len(self) <= frames:
            return [self]
        return [self[first : first + frames] for first in range(0, len(self), frames)]

    def reshape(self, *frames: int) -> Self:
        """The same frames in other dimensions, one of which may be -1."""
        dims = len(self.channel.frames)
        return self.map(lambda tensor: tensor.reshape(*frames, *tensor.shape[dims:]))

    def map(self, change: Callable[[torch.Tensor], torch.Tensor]) -> Self:
        """Applies `change`, which must touch only the frames' dimensions, to y and all that varies by frame."""
        y = change(self.y)
        return type(self)(y, self.channel.map(change, tuple(y.shape[: -1 - len(self.channel.antenna_axis)])))

    def tensors(self) -> list[torch.Tensor]:
        return [self.y, *self.channel.tensors()]
