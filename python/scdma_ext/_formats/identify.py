"""Which format a file has: what its content says, or else what its suffix says."""

import os
import re
import stat
from enum import Enum
from pathlib import Path

from .._storage import StrPath, looks_like_safetensors
from . import captures, compressed, market, matlab_layout, octave, script, text
from .errors import FileError


class Format(Enum):
    NATIVE = "a safetensors file"
    NPY = "a .npy file"
    NPZ = "a .npz file"
    MATLAB = "a MAT-file"
    MATLAB_HDF5 = "a MATLAB v7.3 file"
    OCTAVE = "a text file of Octave"
    SCRIPT = "a MATLAB script"
    SHIFTS = "a .qc file"
    MARKET = "a Matrix Market file"
    ALIST = "an alist file"
    AFF3CT = "a .cb codebook"
    TABLE = "a table of text"
    RAW = "a raw capture"
    SIGMF = "a SigMF recording"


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
# Samples may start with any bytes, so only these longer marks, or plain numbers, overrule the suffix of a capture.
_NO_CAPTURE = re.compile(rb"\x93NUMPY|PK\x03\x04|MATLAB|\x1f\x8b\x08[\x00\x08]|[-+.,;()\deij\s]{16,}\Z")
_UNREADABLE = {
    (b"Octave-1-",): f"is in Octave's binary format; in Octave, {_RESAVE}",
    (b"\x89HDF",): "is an HDF5 file, which cannot be read; save the array as .npy, or as .mat with '-v7'",
    (compressed.MAGIC, b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed; unpack it first",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "is a pickle, and those are never loaded; use .npy",
    (b"\xd0\xcf\x11\xe0",): "is an Excel workbook or an office document; export the sheet as CSV",
    (b"version https://git-lfs",): "is a Git LFS pointer; fetch the file itself with 'git lfs pull'",
}


def suffix_of(path: StrPath) -> str:
    return Path(path).suffix.lower()


def named_format(path: StrPath) -> Format | None:
    return _BY_SUFFIX.get(suffix_of(path))


def opened(path: StrPath) -> tuple[StrPath, Format]:
    """The path to read from, which for gzip is a temporary file's, and its format."""
    start = _start_of(path)
    if start.startswith(compressed.MAGIC) and not looks_like_safetensors(start) and not _capture_format(path, start):
        path = compressed.Unpacked(path)
        start = _start_of(path)
    return path, _identify(path, start)


def _start_of(path: StrPath) -> bytes:
    mode = os.stat(path).st_mode
    if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):
        raise FileError("is a pipe or a device, not a regular file; save the data to a file first")
    with open(path, "rb") as file:
        start = file.read(matlab_layout.HEADER_BYTES)
    if not start:
        raise FileError("is empty")
    return start


def _capture_format(path: StrPath, start: bytes) -> Format | None:
    if suffix_of(path) in captures.SIGMF_SUFFIXES:
        return Format.SIGMF
    return Format.RAW if captures.raw_type(suffix_of(path)) and not _NO_CAPTURE.match(start) else None


def _identify(path: StrPath, start: bytes) -> Format:
    if capture := _capture_format(path, start):
        return capture
    # Check safetensors next: it starts with a length, which can equal one of the short magic numbers below.
    if looks_like_safetensors(start):
        return Format.NATIVE
    for signatures, cause in _UNREADABLE.items():
        if start.startswith(signatures):
            raise FileError(cause)
    if start.startswith(b"\x93NUMPY"):
        return Format.NPY
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return Format.NPZ
    if start.startswith(b"MATLAB 7.3") or start[matlab_layout.HEADER_BYTES - 4 :] == b"\x00\x02IM":
        return Format.MATLAB_HDF5
    if start[matlab_layout.HEADER_BYTES - 4 :] in matlab_layout.BYTE_ORDERS:
        return Format.MATLAB
    if start.decode(text.encoding_of(start), "replace").lstrip().lower().startswith(market.BANNER):
        return Format.MARKET
    if start.decode(text.encoding_of(start), "replace").lstrip().startswith(("#", "%")) and octave.recognises(path):
        return Format.OCTAVE
    if suffix_of(path) == ".qc":
        return Format.SHIFTS
    stored_as = named_format(path) or Format.TABLE
    if stored_as is Format.TABLE and script.recognises(path, by_suffix=suffix_of(path) == ".m"):
        return Format.SCRIPT
    return stored_as
