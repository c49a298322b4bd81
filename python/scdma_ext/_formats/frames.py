"""Files with numbers for each frame: received samples, channel gains or noise levels."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from .._messages import argument
from .._storage import StrPath
from . import captures, limits, npy, table, text
from .arrays import ARRAY_FORMATS, read_array
from .errors import FileError, naming
from .identify import Format, opened
from .matrix import Array, as_floating
from .variables import Wanted, refuse_name

Shape = tuple[int, ...]


@dataclass(frozen=True)
class FrameFile:
    """A file of frames. `leading_shape` is its shape without the axes of a frame, None for streamed text."""

    path: StrPath
    leading_shape: Shape | None
    frame_shape: Shape
    _read_blocks: Callable[[int], Iterator[Array]]

    def blocks(self, frames: int) -> Iterator[Array]:
        """Finite [frames, *frame_shape] arrays; the last may be shorter."""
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
                yield block.reshape(-1, *self.frame_shape)

    def count(self) -> int:
        """The number of frames. Counting them in a streamed text file reads all of it."""
        return sum(map(len, self.blocks(1))) if self.leading_shape is None else math.prod(self.leading_shape)


def read_frames(
    path: StrPath,
    width: int,
    unit: str = "chips",
    *,
    others: Mapping[Shape, str] | None = None,
    variable: str | None = None,
    transpose: bool = False,
    antennas: int | None = None,
) -> FrameFile:
    """Open a [..., width] array, with `transpose` a [width, frames] one, or a stream of one frame after another.

    `others` are further shapes that a frame may have, with their descriptions. `unit` is what messages call the
    last axis. A recording of several channels must have one for each of the `antennas`.
    """
    layout = _Layout(width, unit, others or {}, transpose)
    with naming(path), _advising_on_binary_data():
        path, stored_as = opened(path)
        if stored_as in (Format.RAW, Format.SIGMF):
            refuse_name(variable)
            return _open_capture(path, stored_as, layout, antennas)
        if stored_as is Format.NPY:
            refuse_name(variable)
            header = npy.header_of(path)
            if layout.is_stream(header.shape):
                rows = partial(npy.read_rows, path, header, width, by_column=False)
                return FrameFile(path, (layout.frames_in(math.prod(header.shape)),), (width,), rows)
            leading, frame = layout.split(header.shape)
            if not header.fortran_order or (len(leading) <= 1 and len(frame) == 1):
                by_column = header.fortran_order != transpose
                rows = partial(npy.read_rows, path, header, math.prod(frame), by_column=by_column)
                return FrameFile(path, leading, frame, rows)
        if stored_as is Format.TABLE:
            refuse_name(variable)
            lines = table.read_rows(path, allow_gaps=False)
            first = next(lines)
            if not transpose and len(first.values) == width:
                return FrameFile(path, None, (width,), partial(_text_blocks, path))
            # One row more than a frame can have is enough to tell that the table fits no shape.
            most = max(shape[0] for shape in layout.shapes)
            array = np.array([first.values, *(row.values for row in islice(lines, most))])
            shape, line = (len(array) + sum(1 for _ in lines), array.shape[1]), first.line
            if layout.is_stream(shape) and shape[1] == 1:
                return FrameFile(path, (layout.frames_in(shape[0]),), (width,), partial(_text_stream, path, width))
        else:
            array = _full_array(path, stored_as, variable, {shape[-1] for shape in layout.shapes})
            shape, line = array.shape, None
        if layout.is_stream(shape):
            matrix = array.reshape(layout.frames_in(array.size), width)
            return FrameFile(path, matrix.shape[:1], (width,), partial(_array_blocks, matrix))
        leading, frame = layout.split(shape, line)
    size = math.prod(frame)
    matrix = array.reshape(size, -1).T if transpose else array.reshape(-1, size)
    return FrameFile(path, leading, frame, partial(_array_blocks, matrix))


def read_levels(path: StrPath, *, variable: str | None = None) -> Array:
    """A whole array of finite real numbers, of any shape."""
    with naming(path):
        path, stored_as = opened(path)
        if stored_as is Format.TABLE:
            refuse_name(variable)
            rows = table.rows_of(text.content_lines(path), allow_gaps=False, may_count=True)
            array = np.array([row.values for row in rows])
        else:
            array = _full_array(path, stored_as, variable, set())
        if np.iscomplexobj(array) or not array.size or not np.isfinite(array).all():
            raise FileError("must hold finite real numbers")
    return array.astype(np.float64)


@dataclass(frozen=True)
class _Layout:
    width: int
    unit: str
    others: Mapping[Shape, str]
    transpose: bool

    @property
    def shapes(self) -> list[Shape]:
        return [*self.others, (self.width,)]

    def is_stream(self, shape: Shape) -> bool:
        """Whether an array is one long row or column that has no other reading."""
        is_vector = len(shape) == 1 or (len(shape) == 2 and 1 in shape)
        return is_vector and math.prod(shape) > self.width and not self._parts(shape, self.transpose)

    def frames_in(self, values: int) -> int:
        """The number of frames in a stream."""
        frames, rest = divmod(values, self.width)
        if rest:
            raise FileError(
                f"holds a stream of {values:,} values, which is no whole number of frames: a frame is a row of "
                f"{self.width} {self.unit.rstrip(',')}, which leaves {rest} over; cut the stream to start and end "
                "with a frame"
            )
        return frames

    def split(self, shape: Shape, line: int | None = None) -> tuple[Shape, Shape]:
        """The axes that count the frames, and those of one frame."""
        found = f"holds an array of {limits.shape_text(shape)}"
        if parts := self._parts(shape, self.transpose):
            if not math.prod(shape):
                raise FileError(f"{found}, so there are no frames")
            return parts
        advice = ""
        if self._parts(shape, not self.transpose):
            advice = f"; it looks transposed, so {'leave out' if self.transpose else 'use'} " + argument("transpose")
        elif (shape[:1] if self.transpose else shape[-1:]) == (2 * self.width,):
            advice = "; if these are real and imaginary parts, save them as complex numbers"
        row = f"a {'column' if self.transpose else 'row'} of {self.width} {self.unit}"
        others = "".join(f" or {limits.shape_text(other)} ({names})" for other, names in self.others.items())
        raise FileError(f"{found}, but a frame is {row}{others}" + advice, line)

    def _parts(self, shape: Shape, frames_last: bool) -> tuple[Shape, Shape] | None:
        for frame in self.shapes:
            if frames_last and shape[:-1] == frame:
                return shape[-1:], frame
            if not frames_last and shape[-len(frame) :] == frame:
                return shape[: -len(frame)], frame
        return ((), shape) if shape in self.shapes else None


def _open_capture(path: StrPath, stored_as: Format, layout: _Layout, antennas: int | None) -> FrameFile:
    capture = captures.open_raw(path) if stored_as is Format.RAW else captures.open_sigmf(path)
    if capture.channels not in (1, antennas):
        remedy = argument("antennas", capture.channels)
        raise FileError(f"has {capture.channels} channels; if those are receive antennas, give " + remedy)
    frames = layout.frames_in(capture.samples() * capture.channels)
    capture.announce(path, layout.width // capture.channels)
    return FrameFile(path, (frames,), (layout.width,), partial(capture.blocks, layout.width))


@contextmanager
def _advising_on_binary_data() -> Iterator[None]:
    try:
        yield
    except text.BinaryData as fault:
        raise FileError(f"{fault}; if it is a raw capture, name it for its type of sample, such as .cf32") from None


def _full_array(path: StrPath, stored_as: Format, variable: str | None, widths: set[int]) -> Array:
    if stored_as not in ARRAY_FORMATS:
        raise FileError(f"is {stored_as.value}; frames are read from .npy, .npz, .mat, .m, CSV or text")
    # Sizes and SNR grids are often saved beside the array. Prefer arrays that can hold frames, so that those do not
    # make the choice ambiguous.
    tests = (
        (lambda v: v.long_axes > 0 and not widths.isdisjoint(v.shape)),
        (lambda v: v.long_axes > 0),
        (lambda v: True),
    )
    array = read_array(path, stored_as, variable, Wanted("array of numbers", tests))
    if not isinstance(array, np.ndarray):
        raise FileError("holds a sparse matrix, not frames; save a full array")
    return array


def _array_blocks(array: Array, frames: int) -> Iterator[Array]:
    return (array[start : start + frames] for start in range(0, len(array), frames))


def _text_stream(path: StrPath, width: int, frames: int) -> Iterator[Array]:
    return (block.reshape(-1, width) for block in _text_blocks(path, frames * width))


def _text_blocks(path: StrPath, frames: int) -> Iterator[Array]:
    rows = table.read_rows(path, allow_gaps=False)
    dtype = np.dtype(np.float64)
    while block := [row.values for row in islice(rows, frames)]:
        # Spreadsheets write 1+0i as 1, so a block of a complex file can look real.
        dtype = np.result_type(dtype, *{values.dtype for values in block})
        yield np.array(block, dtype)
