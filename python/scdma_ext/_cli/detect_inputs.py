"""The files that `scdma detect` reads, as batches of frames with their gains and noise levels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations, islice
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import torch
import typer
from numpy.typing import NDArray

from .._checks import MOST_ANTENNAS, spreads_over
from .._formats import FrameFile, read_frames, read_levels
from .._formats.limits import shape_text
from .._system import Channel, System
from .._system.link import SNR_LIMIT_DB, antenna_axis, real_dtype, with_precision
from .options import UsageError, warn

_RANGES = {"snr_db": (-SNR_LIMIT_DB, SNR_LIMIT_DB), "noise_var": (1e-30, 1e30)}


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """Each field is named as its flag."""

    snr: Annotated[str | None, _text("DB|FILE", "The SNR, or one for each frame; the noise has variance 1.")] = None
    noise_var: Annotated[
        str | None, _text("VARIANCE|FILE", "Of w in y = A x + w; a file may give one for each frame, antenna or chip.")
    ] = None
    antennas: Annotated[
        int | None, typer.Option(min=1, max=MOST_ANTENNAS, metavar="N", help="A frame is antennas x chips.")
    ] = None
    user_gains: Annotated[Path | None, _text("FILE", "Channel gains, frames x users, or one frame's for all.")] = None
    edge_gains: Annotated[Path | None, _text("FILE", "The same, frames x edges or frames x chips x users.")] = None
    frames_variable: Annotated[str | None, _text("NAME", "Which array of FRAMES.")] = None
    gains_variable: Annotated[str | None, _text("NAME", "Which array of the gains.")] = None
    noise_variable: Annotated[str | None, _text("NAME", "Which array of the SNRs or noise variances.")] = None
    transpose_frames: Annotated[
        bool, typer.Option("--transpose-frames", help="The frames run along the last axis of each file, as columns.")
    ] = False

    def __post_init__(self) -> None:
        if (self.snr is None) == (self.noise_var is None):
            raise UsageError("give exactly one of --snr and --noise-var")
        if self.user_gains and self.edge_gains:
            raise UsageError("give --user-gains or --edge-gains, not both")
        if self.gains_variable is not None and self.gains is None:
            raise UsageError("--gains-variable needs --user-gains or --edge-gains")
        if self.noise_variable is not None and not isinstance(self.level, Path):
            raise UsageError("--noise-variable needs a file as --snr or --noise-var")
        if isinstance(self.level, Path) and not self.level.exists():
            raise UsageError(f"{self.level_flag} takes one number or a file, and {str(self.level)!r} is neither")

    @property
    def gains(self) -> Path | None:
        return self.user_gains or self.edge_gains

    @property
    def level_flag(self) -> str:
        return "--noise-var" if self.snr is None else "--snr"

    @property
    def level(self) -> float | Path:
        given = self.snr or self.noise_var or ""
        try:
            return float(given)
        except ValueError:
            return Path(given)

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.gains, self.level) if isinstance(path, Path)]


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
        self._level = self._read_levels(options.level) if isinstance(options.level, Path) else options.level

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
        if y.is_complex() != (is_complex or (gains is not None and np.iscomplexobj(gains))):
            cause = (
                "complex samples, but the system is real; give --modulation, or save the real parts"
                if y.is_complex()
                else "real samples, but the codebook, signature, modulation or gains are complex"
            )
            raise ValueError(f"{self.samples.path}: holds {cause}")

    def _read_levels(self, path: Path) -> float | NDArray[Any]:
        """One number, or an array with a row for each frame that broadcasts as the detectors' keyword must."""
        levels = read_levels(path, variable=self._options.noise_variable, variable_option="--noise-variable")
        low, high = _RANGES[self._level_name]
        if len(outside := levels[(levels < low) | (levels > high)]):
            raise ValueError(
                f"{path}: holds {outside[0]:g}, but {self._options.level_flag} must be {low:g} to {high:g}"
            )
        if levels.size == 1:
            return levels.item()
        axes = {"frames": self.samples.leading_shape or (self.samples.count(),)}
        if self._level_name == "noise_var":
            axes |= {"antennas": self._axis} if self._axis else {}
            axes["chips"] = (self._system.chips,)
        return _along(path, levels, axes, frames_last=self._options.transpose_frames)


def _along(path: Path, levels: NDArray[Any], axes: dict[str, tuple[int, ...]], *, frames_last: bool) -> NDArray[Any]:
    """Match the sizes of `levels` to some of the axes. The result has all of them, and the frames in full."""
    found = f"{path}: holds an array of {shape_text(levels.shape)}"
    levels = np.moveaxis(levels, -1, 0) if frames_last else levels
    sizes = {name: math.prod(shape) for name, shape in axes.items()}
    long = [size for size in levels.shape if size > 1]

    def fits(names: tuple[str, ...]) -> bool:
        apart = [size for name in names for size in axes[name]]
        in_rows = [sizes[names[0]], math.prod(sizes[name] for name in names[1:])]
        return any([size for size in form if size > 1] == long for form in (apart, in_rows, [sizes[n] for n in names]))

    varying = [name for name in axes if sizes[name] > 1]
    readings = [names for count in (1, 2, 3) for names in combinations(varying, count) if fits(names)]
    if frames_last and not readings and levels.ndim == 2:  # the same for all frames, so it has no axis for them
        return _along(path, levels.T, axes, frames_last=False)
    whole = " x ".join(f"{size} {name}" for name, size in sizes.items())
    if not readings:
        raise ValueError(f"{found}, but its sizes must be among {whole}, in that order")
    if len(readings) > 1:
        either = " or ".join(" and ".join(names) for names in readings)
        doubt = f"{found}, which may run along the {either}; give it the shape {whole}, with 1 where it is constant"
        if not spreads_over(levels.shape, tuple(sizes.values()), ()):
            raise ValueError(doubt)
        padded = (1,) * (len(sizes) - levels.ndim) + levels.shape
        readings = [tuple(name for name, size in zip(sizes, padded, strict=True) if size > 1)]
        if levels.ndim < len(sizes):
            warn(f"{doubt}. It is read along the {' and '.join(readings[0])}")
    shape = [size if name in readings[0] else 1 for name, size in sizes.items()]
    return np.broadcast_to(levels.reshape(shape), (sizes["frames"], *shape[1:]))
