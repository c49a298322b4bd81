"""The files that `scdma detect` reads, as batches of frames with their gains and noise levels."""

import math
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from .._formats import FrameFile, read_frames
from .._messages import renamed_arguments
from .._system import Channel, Observation, Signature, System
from .._system.arithmetic import real_dtype, with_precision
from .._system.gains import antenna_axis, gain_shape
from .detect_levels import levels_of
from .input_options import InputOptions


class Inputs:
    """The samples get the precision of the system. Of `channel`, only the modulation is used."""

    def __init__(self, frames: Path, options: InputOptions, system: System, channel: Channel) -> None:
        channel._check(system)
        self._options, self._system, self._channel = options, system, channel
        self._axis = antenna_axis(options.antennas)
        self.samples = self._open(frames, "chips", [(*self._axis, system.chips)], options.frames_variable)
        self._gains = None
        if options.user_gains:
            self._gains = self._open(
                options.user_gains, "users", [gain_shape(system, "user", self._axis)], options.gains_variable
            )
        elif options.edge_gains:
            shapes = [gain_shape(system, "edge", self._axis), gain_shape(system, "matrix", self._axis)]
            is_ambiguous = system._mask.edges == system.users  # the matrix could be the gains of `chips` frames
            self._gains = self._open(options.edge_gains, "edges", shapes[: 2 - is_ambiguous], options.gains_variable)
        self._level = levels_of(options, self.samples, system.chips)

    def batches(self, size: int) -> Iterator[Observation]:
        done, options = 0, self._options
        for samples, gains in self._paired(size):
            y = self._tensor(samples).reshape(-1, *self._axis, self._system.chips)
            self._check_kind(y, gains)
            level: Any = self._level
            if isinstance(level, np.ndarray):
                level = self._tensor(level[done : done + len(y)])
            keywords: dict[str, Any] = {
                options.level_name: level,
                "modulation": self._channel.modulation,
                "antennas": options.antennas,
            }
            if gains is not None:
                by_frame = gains.reshape(len(gains), *self._axis, -1) if gains.ndim == 2 else gains
                keywords["user_gains" if options.user_gains else "edge_gains"] = self._tensor(by_frame)
            done += len(y)
            yield Observation.parse(y, self._system, **keywords)

    def _open(self, path: Path, unit: str, shapes: list[tuple[int, ...]], variable: str | None) -> FrameFile:
        """A frame has one of the `shapes`, or is the first of them as one row."""
        prefix = "antennas x " * len(self._axis)
        others = {
            shape: prefix + words
            for shape, words in zip(shapes, (unit, "chips x users"), strict=False)
            if len(shape) > 1
        }
        with renamed_arguments(
            variable="frames_variable" if unit == "chips" else "gains_variable", transpose="transpose_frames"
        ):
            return read_frames(
                path,
                math.prod(shapes[0]),
                unit + ", antenna by antenna," * len(self._axis),
                others=others,
                variable=variable,
                transpose=self._options.transpose_frames,
                antennas=self._options.antennas,
            )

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
        is_complex = self._channel._is_complex(self._system)
        if y.is_complex() == (is_complex or (gains is not None and np.iscomplexobj(gains))):
            return
        cause = "real samples, but the codebook, signature, modulation or gains are complex"
        if y.is_complex():
            other = "give --modulation, or " * isinstance(self._system, Signature)
            remedy = f"{other}save the real parts, which have half the noise variance"
            cause = f"complex samples, but the system is real; {remedy}"
        raise ValueError(f"{self.samples.path}: holds {cause}")
