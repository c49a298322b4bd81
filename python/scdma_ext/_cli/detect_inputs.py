"""The files that `scdma detect` reads, as batches of frames with their gains and noise levels."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from .._formats import FrameFile, read_frames
from .._system import Channel, Signature, System
from .._system.arithmetic import real_dtype, with_precision
from .._system.link import antenna_axis
from .detect_levels import levels_of
from .input_options import InputOptions


class Batch(NamedTuple):
    """Received frames and a detector's keywords for them. Every tensor has a row for each frame."""

    y: torch.Tensor
    keywords: dict[str, Any]

    def changed(self, change: Callable[[torch.Tensor], torch.Tensor]) -> "Batch":
        keywords = {name: change(v) if isinstance(v, torch.Tensor) else v for name, v in self.keywords.items()}
        return Batch(change(self.y), keywords)


class Inputs:
    """They are given the precision of the system."""

    def __init__(self, frames: Path, options: InputOptions, system: System, modulation: str | None) -> None:
        self._options, self._system, self._modulation = options, system, modulation
        self._axis = antenna_axis(options.antennas)
        self.samples = self._open(frames, system.chips, "chips", options.frames_variable)
        self._gains = None
        if options.user_gains:
            self._gains = self._open(options.user_gains, system.users, "users", options.gains_variable)
        elif options.edge_gains:
            self._gains = self._open(options.edge_gains, len(system.values), "edges", options.gains_variable)
        self._level_name = "noise_var" if options.snr is None else "snr_db"
        self._level = levels_of(options, self.samples, system.chips)

    @property
    def snrs(self) -> list[float]:
        """The lowest and the highest, if they are given."""
        return [] if self._options.snr is None else [float(np.min(self._level)), float(np.max(self._level))]

    @property
    def has_unequal_powers(self) -> bool:
        """Whether the users of a frame arrive with them."""
        return self._gains is not None or (np.ndim(self._level) > 1 and np.shape(self._level)[-1] > 1)

    @property
    def numbers_per_frame(self) -> int:
        """In the largest array."""
        system, stored = self._system, math.prod(self._gains.frame_shape) if self._gains else 0
        return max(math.prod(self._axis) * max(len(system.values), system.users, system.chips), stored)

    def batches(self, size: int) -> Iterator[Batch]:
        done = 0
        for samples, gains in self._paired(size):
            y = self._tensor(samples).reshape(-1, *self._axis, self._system.chips)
            keywords: dict[str, Any] = {self._level_name: self._level, "modulation": self._modulation}
            if isinstance(self._level, np.ndarray):
                keywords[self._level_name] = self._tensor(self._level[done : done + len(y)])
            if self._axis:
                keywords["antennas"] = self._axis[0]
            if gains is not None:
                tensor = self._tensor(gains.reshape(len(gains), *self._axis, -1) if gains.ndim == 2 else gains)
                name = "user_gains" if self._options.user_gains else "edge_gains"
                keywords[name] = tensor.expand(len(y), *tensor.shape[1:])
            self._check_kind(y, gains)
            done += len(y)
            yield Batch(y, keywords)

    def _open(self, path: Path, width: int, unit: str, variable: str | None) -> FrameFile:
        system, prefix = self._system, "antennas x " * len(self._axis)
        others = {(*self._axis, width): prefix + unit} if self._axis else {}
        if unit == "edges" and width != system.users:
            others[*self._axis, system.chips, system.users] = f"{prefix}chips x users"
        read = partial(read_frames, transpose=self._options.transpose_frames, transpose_option="--transpose-frames")
        flag = "--frames-variable" if unit == "chips" else "--gains-variable"
        unit += ", antenna by antenna," * len(self._axis)
        return read(path, math.prod(self._axis) * width, unit, others=others, variable=variable, variable_option=flag)

    def _tensor(self, array: NDArray[Any]) -> torch.Tensor:
        return with_precision(torch.tensor(array, device=self._system.device), real_dtype(self._system.values))

    def _paired(self, size: int) -> Iterator[tuple[NDArray[Any], NDArray[Any] | None]]:
        first_gains = [None] if self._gains is None else list(islice(self._gains.blocks(1), 2))
        if self._gains is None or len(first_gains) == 1:
            yield from ((y, first_gains[0]) for y in self.samples.blocks(size))
            return
        shapes = self._gains.leading_shape, self.samples.leading_shape
        is_matrix = self._options.user_gains and self._system.chips in (shapes[0] or (self._system.chips,))[-1:]
        mismatch = ValueError(
            f"{self._gains.path}: needs one row of gains for each frame of {self.samples.path}, or one for all"
            + "; give chips x users as --edge-gains" * bool(is_matrix)
        )
        # Equally many rows in another arrangement would be paired with the wrong frames.
        if all(shape and len(shape) > 1 for shape in shapes) and shapes[0] != shapes[1]:
            raise mismatch
        gain_blocks = self._gains.blocks(size)
        for y in self.samples.blocks(size):
            gains = next(gain_blocks, None)
            if gains is None or len(gains) != len(y):
                raise mismatch
            yield y, gains
        if next(gain_blocks, None) is not None:
            raise mismatch

    def _check_kind(self, y: torch.Tensor, gains: NDArray[Any] | None) -> None:
        """Neither kind of sample is converted to the other: their noise levels mean different things."""
        is_complex = Channel(modulation=self._modulation)._is_complex(self._system)
        if y.is_complex() == (is_complex or (gains is not None and np.iscomplexobj(gains))):
            return
        cause = "real samples, but the codebook, signature, modulation or gains are complex"
        if y.is_complex():
            other = "give --modulation, or " * isinstance(self._system, Signature)
            remedy = f"{other}save the real parts, which have half the noise variance"
            cause = f"complex samples, but the system is real; {remedy}"
        raise ValueError(f"{self.samples.path}: holds {cause}")
