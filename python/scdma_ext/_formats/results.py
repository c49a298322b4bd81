"""Writing bits or LLRs block by block. The file appears only once it is complete."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from .._storage import StrPath, atomic_write
from . import matlab, text
from .errors import FileError, naming
from .identify import SEPARATORS, Format, named_format, suffix_of
from .matrix import Array

_TEXT_FORMATS = {"uint8": "%d", "float32": "%.9g", "float64": "%.17g"}  # enough digits to be exact


def write_results(path: StrPath, blocks: Iterable[Array], name: str, leading_shape: tuple[int, ...] | None) -> int:
    """Write blocks of [frames, ...] as .npy, as the variable `name` of a .mat file, or as text.

    Binary files get `leading_shape` in place of the axis of frames; text has one frame a line.
    Returns the number of frames.
    """
    with naming(path):
        stored_as = named_format(path)
        if stored_as not in (Format.NPY, Format.MATLAB, Format.TABLE):
            raise FileError(f"the suffix must name a format: .npy, .mat, {', '.join(SEPARATORS)}")
        with atomic_write(path) as temporary:
            if stored_as is Format.NPY:
                return _write_npy(temporary, iter(blocks), leading_shape)
            if stored_as is Format.MATLAB:
                return _write_mat(temporary, blocks, name, leading_shape)
            return _write_text(temporary, blocks, SEPARATORS[suffix_of(path)])


def _write_npy(path: Path, blocks: Iterator[Array], leading_shape: tuple[int, ...] | None) -> int:
    first = next(blocks)
    frames = 0
    with path.open("wb") as file:

        def write_header() -> None:
            shape = ((frames,) if leading_shape is None else leading_shape) + first.shape[1:]
            header = {"descr": first.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)

        write_header()
        for block in chain([first], blocks):
            file.write(np.ascontiguousarray(block, dtype=first.dtype).data)
            frames += len(block)
        # NumPy pads a header so that the first axis can grow in place.
        file.seek(0)
        write_header()
    return frames


def _write_mat(path: Path, blocks: Iterable[Array], name: str, leading_shape: tuple[int, ...] | None) -> int:
    # MATLAB stores by column, so nothing can be written before the last frame is known.
    kept, size = [], 0
    for block in blocks:
        kept.append(block)
        size += block.nbytes
        matlab.check_size(size, ".npy")
    array = np.concatenate(kept)
    kept.clear()
    # MATLAB has no arrays of fewer than two dimensions, so a lone frame keeps its axis.
    matlab.write_variable(path, name, array.reshape((leading_shape or (-1,)) + array.shape[1:]))
    return len(array)


def _write_text(path: Path, blocks: Iterable[Array], separator: str) -> int:
    frames = 0
    with text.create(path) as file:
        for block in blocks:
            np.savetxt(file, block.reshape(len(block), -1), _TEXT_FORMATS[block.dtype.name], separator)
            frames += len(block)
    return frames
