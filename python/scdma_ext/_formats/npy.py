"""NumPy's .npy, whole or in blocks. A header is believed only if the file has the size that it implies."""

import math
import os
import warnings
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from .._storage import StrPath
from . import limits
from .errors import FileError, library_errors
from .matrix import Array

_MAX_HEADER_BYTES = 10_000  # NumPy's own limit, which it applies only after reading the header


class Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    data_offset: int

    @property
    def unusable(self) -> str | None:
        """A description of the contents for an error message, or None if they are numbers."""
        if self.dtype.hasobject:
            return "Python objects, which are never unpickled"
        return None if self.dtype.kind in "biufc" else f"data of type {self.dtype.name}"


def read_header(file: IO[bytes], file_size: int) -> Header:
    with library_errors(".npy file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # parsing a damaged header warns before it fails
        major, _ = np.lib.format.read_magic(file)
        start = file.tell()
        if not 1 <= major <= 3 or int.from_bytes(file.read(2 if major == 1 else 4), "little") > _MAX_HEADER_BYTES:
            raise FileError("is a damaged .npy file (its header has an unknown version or length)")
        file.seek(start)
        parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        header = Header(*parse(file), data_offset=file.tell())
    if header.dtype.hasobject:
        return header
    shape = limits.shape_text(header.shape)
    if any(size < 0 or isinstance(size, bool) for size in header.shape):
        raise FileError(f"is a damaged .npy file (its header gives a shape of {shape})")
    needed, present = math.prod(header.shape) * header.dtype.itemsize, file_size - header.data_offset
    if needed != present:
        fault = "is truncated" if needed > present else "is damaged, or holds several arrays in a row"
        raise FileError(f"{fault}: its header gives {shape}, or {needed:,} bytes, but {present:,} follow")
    return header


def read_array(file: IO[bytes], header: Header) -> Array:
    limits.check_dense(header.shape)
    file.seek(0)
    with library_errors(".npy file"):
        return np.lib.format.read_array(file, allow_pickle=False)


def header_of(path: StrPath) -> Header:
    """The header of a file that holds numbers."""
    with open(path, "rb") as file:
        header = read_header(file, os.fstat(file.fileno()).st_size)
    if header.unusable:
        raise FileError(f"holds {header.unusable}; save an array of numbers, or use scipy.sparse.save_npz")
    return header


def read(path: StrPath) -> Array:
    header = header_of(path)
    with open(path, "rb") as file:
        return read_array(file, header)


def write(path: StrPath, array: Array) -> None:
    array = np.ascontiguousarray(array)
    with open(path, "wb") as file:  # not np.save, which can miss that the disk is full
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        file.write(array.data)


def read_rows(path: StrPath, header: Header, width: int, block_rows: int, *, by_column: bool) -> Iterator[Array]:
    """Blocks of the data seen as a matrix of `width` columns that is stored by row or by column.

    The file is read, not mapped: mapped pages count as the process's memory, and a mapped file that
    someone truncates kills the process.
    """
    rows = math.prod(header.shape) // width
    with open(path, "rb") as file:

        def fill(target: Array, first_entry: int) -> None:
            file.seek(header.data_offset + first_entry * header.dtype.itemsize)
            if file.readinto(target.view(np.uint8).data) != target.nbytes:
                raise FileError("was truncated while it was being read")

        for start in range(0, rows, block_rows):
            count = min(block_rows, rows - start)
            block = np.empty((width, count) if by_column else (count, width), header.dtype)
            if by_column:
                for column in range(width):
                    fill(block[column], column * rows + start)
            else:
                fill(block, start * width)
            yield block.T if by_column else block
