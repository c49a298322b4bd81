"""Reading a file of SNRs or noise variances, and matching its axes to frames, antennas and chips."""

import math
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import broadcasts_over
from .._formats import FrameFile, read_levels
from .._formats.limits import shape_text
from .._messages import renamed_arguments, warn
from .._system.channel_state import NOISE_RANGES
from .._system.gains import antenna_axis
from .input_options import InputOptions


def levels_of(options: InputOptions, samples: FrameFile, chips: int) -> float | NDArray[Any]:
    """The noise level: one number, or an array with a row for each frame, shaped for `snr_db` or `noise_var`."""
    if not isinstance(options.level, Path):
        return options.level
    path = options.level
    with renamed_arguments(variable="noise_variable"):
        levels = read_levels(path, variable=options.noise_variable)
    low, high = NOISE_RANGES[options.level_name]
    if len(outside := levels[(levels < low) | (levels > high)]):
        raise ValueError(f"{path}: holds {outside[0]:g}, but {options.level_flag} must be {low:g} to {high:g}")
    if levels.size == 1:
        return levels.item()
    axes = {"frames": samples.leading_shape or (samples.count(),)}
    if options.snr is None:
        axes |= {"antennas": axis} if (axis := antenna_axis(options.antennas)) else {}
        axes["chips"] = (chips,)
    return _along(path, levels, axes, frames_last=options.transpose_frames)


def _along(path: Path, levels: NDArray[Any], axes: dict[str, tuple[int, ...]], *, frames_last: bool) -> NDArray[Any]:
    """Match the sizes of `levels` to some of `axes`. The result has every axis, and is broadcast over the frames."""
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
    if frames_last and not readings and levels.ndim == 2:  # shared by all frames, so it has no frame axis to move
        return _along(path, levels.T, axes, frames_last=False)
    whole = " x ".join(f"{size} {name}" for name, size in sizes.items())
    if not readings:
        raise ValueError(f"{found}, but its sizes must be among {whole}, in that order")
    if len(readings) > 1:
        either = " or ".join(" and ".join(names) for names in readings)
        doubt = f"{found}, which may run along the {either}; give it the shape {whole}, with 1 where it is constant"
        if not broadcasts_over(levels.shape, tuple(sizes.values()), ()):
            raise ValueError(doubt)
        padded = (1,) * (len(sizes) - levels.ndim) + levels.shape
        readings = [tuple(name for name, size in zip(sizes, padded, strict=True) if size > 1)]
        if levels.ndim < len(sizes):
            warn(f"{doubt}. It is read along the {' and '.join(readings[0])}")
    shape = [size if name in readings[0] else 1 for name, size in sizes.items()]
    return np.broadcast_to(levels.reshape(shape), (sizes["frames"], *shape[1:]))
