"""Files with one row of numbers a frame: received samples, or channel gains."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from .._storage import StrPath
from . import limits, npy, table
from .arrays import ARRAY_FORMATS, read_array
from .errors import FileError, naming
from .identify import Format, opened
from .matrix import Array, as_floating
from .variables import Wanted, refuse_name


@dataclass(frozen=True)
class FrameFile:
    """A file of frames. `leading_shape` is its shape without the last axis, None for streamed text."""

    path: StrPath
    leading_shape: tuple[int, ...] | None
    _read_blocks: Callable[[int], Iterator[Array]]

    def blocks(self, frames: int) -> Iterator[Array]:
        """Finite [frames, width] arrays; the last may be shorter."""
        done = 0
        with naming(self.path):
            for block in map(as_floating, self._read_blocks(frames)):
                if not np.isfinite(block).all():
                    frame, column = np.argwhere(~np.isfinite(block))[0]
                    raise FileError(
                        f"value {column + 1} of frame {done + frame + 1} (counting from 1) "
                        f"is {block[frame, column]}, which is not finite"
                    )
                done += len(block)
                yield block


def read_frames(
    path: StrPath,
    width: int,
    unit: str = "chips",
    *,
    variable: str | None = None,
    transpose: bool = False,
    transpose_option: str = "transpose",
) -> FrameFile:
    """Open a [..., width] array, or with `transpose` a [width, frames] one.

    `unit` and `transpose_option` are the words for the last axis and for `transpose` in messages.
    """
    leading_shape = partial(_leading_shape, width=width, unit=unit, transpose=transpose, option=transpose_option)
    with naming(path):
        path, stored_as = opened(path)
        if stored_as is Format.NPY:
            refuse_name(variable)
            header = npy.header_of(path)
            leading = leading_shape(header.shape)
            if len(leading) <= 1 or not header.fortran_order:
                by_column = header.fortran_order != transpose
                return FrameFile(path, leading, partial(npy.read_rows, path, header, width, by_column=by_column))
        if stored_as in ARRAY_FORMATS:
            array = read_array(path, stored_as, variable, _wanted(width))
            if not isinstance(array, np.ndarray):
                raise FileError("holds a sparse matrix, not frames; save a full array")
            leading = leading_shape(array.shape)
        elif stored_as is Format.TABLE:
            refuse_name(variable)
            rows = table.read_rows(path, allow_gaps=False)
            first = next(rows)
            if not transpose and len(first.values) == width:
                return FrameFile(path, None, partial(_text_blocks, path))
            # One row more than `width` is enough to tell that the columns are no frames.
            array = np.array([first.values, *(row.values for row in islice(rows, width))])
            leading = leading_shape((len(array) + sum(1 for _ in rows), array.shape[1]), line=first.line)
        else:
            raise FileError(f"is {stored_as.value}; frames are read from .npy, .npz, .mat, .m, CSV or text")
    return FrameFile(path, leading, partial(_array_blocks, (array.T if transpose else array).reshape(-1, width)))


def _wanted(width: int) -> Wanted:
    # Sizes and SNR grids are often saved beside the array, and are no rivals to it.
    tests = (lambda v: v.long_axes > 0 and width in v.shape), (lambda v: v.long_axes > 0), (lambda v: True)
    return Wanted("array of numbers", tests)


def _leading_shape(
    shape: tuple[int, ...], *, width: int, unit: str, transpose: bool, option: str, line: int | None = None
) -> tuple[int, ...]:
    found = f"holds an array of {limits.shape_text(shape)}"
    if transpose and len(shape) > 2:
        raise FileError(f"{found}, but {option} is for matrices")
    oriented = shape[::-1] if transpose else shape
    if oriented[-1:] != (width,):
        advice = ""
        if len(shape) == 2 and oriented[0] == width:
            advice = f"; it looks transposed, so {'leave out' if transpose else 'use'} {option}"
        elif oriented[-1:] == (2 * width,):
            advice = "; if these are real and imaginary parts, save them as complex numbers"
        axis = "column" if transpose else "row"
        raise FileError(f"{found}, but a frame is a {axis} of {width} {unit}{advice}", line)
    if not math.prod(shape):
        raise FileError(f"{found}, so there are no frames")
    return oriented[:-1]


def _array_blocks(array: Array, frames: int) -> Iterator[Array]:
    return (array[start : start + frames] for start in range(0, len(array), frames))


def _text_blocks(path: StrPath, frames: int) -> Iterator[Array]:
    rows = table.read_rows(path, allow_gaps=False)
    dtype = np.dtype(np.float64)
    while block := [row.values for row in islice(rows, frames)]:
        # Spreadsheets write 1+0i as 1, so a block of a complex file can look real.
        dtype = np.result_type(dtype, *{values.dtype for values in block})
        yield np.array(block, dtype)
