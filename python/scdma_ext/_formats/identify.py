"""Which format a file has: what its content says, or else what its suffix says."""

import os
import stat
from enum import Enum
from pathlib import Path

from .._storage import StrPath, looks_like_safetensors
from . import market, matlab_layout, text
from .errors import FileError


class Format(Enum):
    NATIVE = "a safetensors file"
    NPY = "a .npy file"
    NPZ = "a .npz file"
    MATLAB = "a MAT-file"
    MARKET = "a Matrix Market file"
    ALIST = "an alist file"
    AFF3CT = "a .cb codebook"
    TABLE = "a table of text"


SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_BY_SUFFIX = {
    ".safetensors": Format.NATIVE,
    ".npy": Format.NPY,
    ".npz": Format.NPZ,
    ".mat": Format.MATLAB,
    ".mtx": Format.MARKET,
    ".mm": Format.MARKET,
    ".alist": Format.ALIST,
    ".cb": Format.AFF3CT,
} | dict.fromkeys(SEPARATORS, Format.TABLE)

_RESAVE = "load it and save it again with save('name.mat', 'variable', '-v7')"
_UNREADABLE = {
    (b"MATLAB 7.3",): f"is a MATLAB v7.3 (HDF5) file, which cannot be read; in MATLAB, {_RESAVE}",
    (b"# Created by Octave", b"Octave-1-"): f"is in Octave's own format; in Octave, {_RESAVE}",
    (b"\x89HDF",): "is an HDF5 file, which cannot be read; save the array as .npy, or as .mat with '-v7'",
    (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed; unpack it first",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "is a pickle, and those are never loaded; use .npy",
    (b"\xd0\xcf\x11\xe0",): "is an Excel workbook or an office document; export the sheet as CSV",
    (b"version https://git-lfs",): "is a Git LFS pointer; fetch the file itself with 'git lfs pull'",
}


def suffix_of(path: StrPath) -> str:
    return Path(path).suffix.lower()


def named_format(path: StrPath) -> Format | None:
    return _BY_SUFFIX.get(suffix_of(path))


def identify(path: StrPath) -> Format:
    mode = os.stat(path).st_mode
    if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):
        raise FileError("is a pipe or a device, not a regular file; save the data to a file first")
    with open(path, "rb") as file:
        start = file.read(matlab_layout.HEADER_BYTES)
    if not start:
        raise FileError("is empty")
    # First, because a safetensors file starts with a length, which can equal a short signature below.
    if looks_like_safetensors(start):
        return Format.NATIVE
    for signatures, cause in _UNREADABLE.items():
        if start.startswith(signatures):
            raise FileError(cause)
    if start.startswith(b"\x93NUMPY"):
        return Format.NPY
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return Format.NPZ
    if start[matlab_layout.HEADER_BYTES - 4 :] in matlab_layout.BYTE_ORDERS:
        return Format.MATLAB
    if start.decode(text.encoding_of(start), "replace").lstrip().lower().startswith(market.BANNER):
        return Format.MARKET
    return named_format(path) or Format.TABLE
