"""The channel of one call's frames, as its caller states it. The shapes of gains and noise levels are read here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Never, Self, TypedDict

import numpy as np
import torch

from .._checks import Array, broadcasts_over, real_number, tensor_on
from .._messages import argument
from .._tracing import can_be_read, carries_derivative
from .arithmetic import Number, with_precision
from .gains import GainLayout, antenna_axis, gain_shape, gains_keyword, gains_on_edges, given_gains, layout_that_fits
from .graph import Graph
from .modulation import BPSK, Modulation
from .system import System, modulation_for

SNR_LIMIT_DB = 200  # squared distances still fit float32
NOISE_RANGES = {"snr_db": (-SNR_LIMIT_DB, SNR_LIMIT_DB), "noise_var": (1e-30, 1e30)}


class LinkKeywords(TypedDict, total=False):
    """What `transmit` and every detector are told of the channel. docs/conventions.md defines them."""

    snr_db: float | Array | None
    noise_var: float | Array | None
    modulation: str | None
    user_gains: Array | None
    edge_gains: Array | None
    antennas: int | None


@dataclass
class ChannelState:
    """The channel state information of some frames: `LinkKeywords`, checked. `state[index]` selects frames.

    Tensors keep the shape that they were given in, which broadcasts over the frames.
    """

    frames: tuple[int, ...]  # the dimensions that count the frames
    modulation: Modulation = BPSK
    antenna_axis: tuple[int, ...] = ()  # what the antennas add to the shapes of y and the gains: () or (antennas,)
    snr_db: Number | None = None
    noise_var: Number | None = None
    gains: torch.Tensor | None = None
    gain_layout: GainLayout = "edge"

    @classmethod
    def parse(
        cls,
        system: System,
        frames: tuple[int, ...] | None,
        *,
        snr_db: float | Array | None = None,
        noise_var: float | Array | None = None,
        modulation: str | None = None,
        user_gains: Array | None = None,
        edge_gains: Array | None = None,
        antennas: int | None = None,
        **unknown: Never,
    ) -> Self:
        """Checks a user's keywords. With `frames` None, there are as many as the noise level and the gains show."""
        if unknown:
            raise _unexpected(next(iter(unknown)))
        state = cls(frames or (), modulation_for(system, modulation), antenna_axis(antennas))
        if snr_db is not None:
            state.snr_db = _noise_level("snr_db", snr_db, system.device)
        if noise_var is not None:
            state.noise_var = _noise_level("noise_var", noise_var, system.device)
        state.gains, state.gain_layout = given_gains(system, user_gains, edge_gains)
        axis = state.antenna_axis
        if frames is None:
            if edge_gains is not None and edge_gains.shape[-1 - len(axis) :] != gain_shape(system, "edge", axis):
                state.gain_layout = "matrix"
            leading = [tensor.shape[: max(0, tensor.dim() - dims)] for _, tensor, dims in state._varying()]
            state.frames = tuple(torch.broadcast_shapes(*leading))
        if state.gains is not None:
            state.gain_layout = layout_that_fits(system, state.gains.shape, state.gain_layout, state.frames, axis)
        state._check_noise_shapes(system)
        return state

    @property
    def antennas(self) -> int:
        return self.antenna_axis[0] if self.antenna_axis else 1

    @property
    def noise_varies_within_frame(self) -> bool:
        noise_var = self.noise_var
        return isinstance(noise_var, torch.Tensor) and math.prod(noise_var.shape[-1 - len(self.antenna_axis) :]) > 1

    @property
    def has_unequal_powers(self) -> bool:
        """Whether the users of a frame arrive with different SNRs, as under fading."""
        varies_by_chip = isinstance(self.noise_var, torch.Tensor) and math.prod(self.noise_var.shape[-1:]) > 1
        return self.gains is not None or varies_by_chip

    def keywords(self) -> dict[str, Any]:
        """What a detector is called with. Whatever is at its default is left out."""
        keywords = {
            "snr_db": self.snr_db,
            "noise_var": self.noise_var,
            "modulation": self.modulation.keyword,
            "antennas": self.antenna_axis[0] if self.antenna_axis else None,
            gains_keyword(self.gain_layout): self.gains,
        }
        return {name: value for name, value in keywords.items() if value is not None}

    def edge_gains(self, mask: Graph, dtype: torch.dtype) -> torch.Tensor | None:
        """The gain of each edge, [..., (antennas,) edges], in this precision."""
        return None if self.gains is None else gains_on_edges(mask, with_precision(self.gains, dtype), self.gain_layout)

    def __getitem__(self, index: slice | torch.Tensor) -> Self:
        """Some frames, by a slice or a tensor of numbers along the first dimension."""
        count = len(range(self.frames[0])[index] if isinstance(index, slice) else index)
        return self.map(lambda tensor: tensor[index], (count, *self.frames[1:]))

    def map(self, change: Callable[[torch.Tensor], torch.Tensor], frames: tuple[int, ...]) -> Self:
        """The state of other `frames`. `change` gets each tensor with all of this state's frames in front."""
        changed: dict[str, Any] = vars(self) | {"frames": frames}
        for name, tensor, dims in self._varying():
            one_frame = ((1,) * dims + tuple(tensor.shape))[tensor.dim() :]
            changed[name] = change(tensor.expand(*self.frames, *one_frame))
        return type(self)(**changed)

    def tensors(self) -> list[torch.Tensor]:
        """Those that `map` changes."""
        return [tensor for _, tensor, _ in self._varying()]

    def _varying(self) -> list[tuple[str, torch.Tensor, int]]:
        """The fields that hold more than one number: name, tensor, and the dimensions that one frame has in it."""
        row = len(self.antenna_axis) + 1
        fields = (
            ("snr_db", self.snr_db, 0),
            ("noise_var", self.noise_var, row),
            ("gains", self.gains, row + (self.gain_layout == "matrix")),
        )
        return [(name, value, dims) for name, value, dims in fields if isinstance(value, torch.Tensor) and value.dim()]

    def _check_noise_shapes(self, system: System) -> None:
        frames, axis = self.frames, self.antenna_axis
        if isinstance(self.snr_db, torch.Tensor) and not broadcasts_over(self.snr_db.shape, frames, ()):
            raise ValueError(
                argument("snr_db") + f" must be one number or broadcast against the frames {list(frames)}, "
                f"but has shape {list(self.snr_db.shape)}"
            )
        if isinstance(self.noise_var, torch.Tensor):
            samples = (*frames, *axis, system.chips)
            if not broadcasts_over(self.noise_var.shape, samples, ()):
                raise ValueError(
                    argument("noise_var")
                    + f" must be one number or broadcast against y {list(samples)}, but has shape "
                    f"{list(self.noise_var.shape)}; one for each frame is {[*frames, *[1] * (1 + len(axis))]}"
                )


def take_link_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    """Moves the `LinkKeywords` out of a call's keywords. The detector's own stay, and so does what is set to None."""
    names = [name for name in LinkKeywords.__annotations__ if name in keywords]
    return {name: keywords.pop(name) for name in names if name == "modulation" or keywords[name] is not None}


def _unexpected(keyword: str) -> TypeError:
    if keyword == "ebn0_db":
        remedy = "give snr_db=channel.snr_db(system, ebn0_db), from a Channel with the same modulation and fading"
    elif keyword in ("channel", "fading"):
        remedy = (
            "with a Channel, take actual, known = channel.draw(system, frames), "
            "and give **actual to transmit and **known to a detector"
        )
    else:
        remedy = f"besides its own arguments, this function takes {', '.join(LinkKeywords.__annotations__)}"
    return TypeError(f"unexpected keyword argument {keyword!r}; {remedy}")


def _noise_level(name: str, value: Any, device: torch.device) -> Number:
    """A number, a tensor without dimensions, or a tensor of several numbers."""
    low, high = NOISE_RANGES[name]
    if isinstance(value, np.ndarray):
        value = tensor_on(name, value, device)
    if not isinstance(value, torch.Tensor):
        return real_number(name, value, low, high)
    if value.is_complex() or value.dtype == torch.bool:
        raise ValueError(argument(name) + f" must hold real numbers, not dtype {value.dtype}")
    if can_be_read(value) and not (value.requires_grad or carries_derivative(value)):
        if value.numel() == 1:
            return real_number(name, value.item(), low, high)
        for extreme in value.aminmax() if value.numel() else ():
            real_number(name, extreme.item(), low * (1 - 1e-6) if low > 0 else low, high * (1 + 1e-6))
        return tensor_on(name, value, device)
    # Reading it would synchronise or cut a gradient, so a value out of range shows as NaN instead.
    value = tensor_on(name, value, device)
    value = value.reshape(()) if value.numel() == 1 else value
    return torch.where((value >= low) & (value <= high), value, math.nan)
