"""Samples as a radio records them: a raw file whose suffix names their type, or a SigMF recording."""

import hashlib
import json
import math
import os
import re
import tarfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import notify
from .._storage import StrPath
from . import npy
from .errors import FileError, library_errors, warn_of
from .matrix import Array, floating_type

SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf")
# SigMF's names, such as cf32 and ri16, and those of SoapySDR (cs16), UHD (sc16, fc32) and GNU Radio (cfile).
_RAW_SUFFIX = re.compile(r"\.(?P<letters>c[fisu]|[fs]c|r[fiu]|[fis])(?P<bits>8|16|32|64)(?P<order>_[lb]e)?")
_HASHED_AT_ONCE = 2**20


@dataclass(frozen=True)
class Capture:
    """Samples one after the other. Those of several channels alternate."""

    data: StrPath
    number_type: np.dtype[Any]  # of a real or an imaginary part
    is_complex: bool
    offset: int
    size: int  # in bytes
    channels: int = 1
    restarts: tuple[int, ...] = ()  # the samples at which a new segment of the recording starts

    def samples(self) -> int:
        """The number of samples of each channel."""
        each = self.number_type.itemsize * (1 + self.is_complex) * self.channels
        if self.size <= 0:
            raise FileError("holds no samples")
        if self.size % each:
            raise FileError(
                f"its {self.size:,} bytes are no whole number of samples of {each} bytes; it is truncated, or holds "
                "another type of sample"
            )
        return self.size // each

    def announce(self, path: StrPath, frame_length: int) -> None:
        """Tell what the user cannot see from the results."""
        if self.number_type.kind != "f":
            notify(f"{path}: its whole numbers are divided by {self._full_scale:,}, so that full scale is 1.")
        if within := [start for start in self.restarts if start % frame_length]:
            warn_of(
                path, f"is cut into frames from its start, but a new capture begins inside one, at sample {within[0]:,}"
            )

    def blocks(self, width: int, frames: int) -> Iterator[Array]:
        """[frames, width] arrays, each row channel by channel."""
        numbers = self.size // self.number_type.itemsize
        header = npy.Header((numbers,), False, self.number_type, self.offset)
        for block in npy.read_rows(self.data, header, width * (1 + self.is_complex), frames, by_column=False):
            if self.number_type.kind == "f":
                block = block.astype(floating_type(self.number_type), copy=False)
            else:
                middle = self._full_scale * (self.number_type.kind == "u")
                block = (block.astype(np.promote_types(self.number_type, np.float32)) - middle) / self._full_scale
            if self.is_complex:
                block = block.view(np.promote_types(block.dtype, np.complex64))
            yield block.reshape(len(block), -1, self.channels).swapaxes(1, 2).reshape(len(block), width)

    @property
    def _full_scale(self) -> int:
        return 2 ** (8 * self.number_type.itemsize - 1)


def raw_type(suffix: str) -> tuple[np.dtype[Any], bool] | None:
    """The type of number that a suffix names, and whether two of them make a complex sample."""
    named = _RAW_SUFFIX.fullmatch(".cf32" if suffix == ".cfile" else suffix)
    if not named or ("f" in named["letters"] and named["bits"] == "8"):
        return None
    kind = next((letter for letter in "fu" if letter in named["letters"]), "i")
    order = ">" if named["order"] == "_be" else "<"
    return np.dtype(f"{order}{kind}{int(named['bits']) // 8}"), "c" in named["letters"]


def open_raw(path: StrPath) -> Capture:
    named = raw_type(Path(path).suffix.lower())
    assert named is not None
    return Capture(path, *named, offset=0, size=os.stat(path).st_size)


def open_sigmf(path: StrPath) -> Capture:
    """The package reads the metadata. The samples are read here, since it rounds them to single precision."""
    try:
        from sigmf import sigmffile
    except ImportError:
        raise ImportError(f"{path}: a SigMF recording needs the sigmf package: pip install sigmf") from None
    with library_errors("SigMF recording"), warnings.catch_warnings(action="ignore"):
        if Path(path).suffix.lower() == ".sigmf":
            metadata, data, offset, size = _archived(path)
        else:
            metadata, data = _paired(path, sigmffile)
            offset, size = 0, os.stat(data).st_size
        recording = sigmffile.SigMFFile(metadata=metadata)
        setting = recording.get_global_field
        if not re.fullmatch(r"[cr](f16|f32|f64|[iu](8|16|32))(_[lb]e)?", str(setting("core:datatype"))):
            raise FileError(f"its core:datatype is {setting('core:datatype')!r}, which is none of SigMF's")
        stored_as = sigmffile.dtype_info(setting("core:datatype"))
        segments = metadata.get("captures") or [{}]
        skipped, *later = (_count(segment.get("core:header_bytes", 0)) for segment in segments)
        if any(later):
            raise FileError("has headers among its samples; save the samples alone")
        if setting("core:sha512"):
            _check_hash(data, offset, size, setting("core:sha512"))
        starts = [_count(segment.get("core:sample_start", 0)) for segment in segments]
        return Capture(
            data,
            stored_as["component_dtype"],
            stored_as["is_complex"],
            offset=offset + skipped,
            size=size - skipped - _count(setting("core:trailing_bytes", 0)),
            channels=_count(setting("core:num_channels", 1), 1),
            restarts=tuple(start - min(starts[0], _count(setting("core:offset", 0))) for start in starts),
        )


def _paired(path: StrPath, sigmffile: Any) -> tuple[Any, StrPath]:
    """The metadata and the file of samples, given either file of the pair."""
    given = Path(path)
    described_in, beside = (given.with_suffix(s.upper() if given.suffix.isupper() else s) for s in SIGMF_SUFFIXES[:2])
    if not described_in.is_file():
        raise FileError("has no .sigmf-meta file beside it; name it for its type of sample instead, such as .cf32")
    metadata = json.loads(described_in.read_bytes())
    data = sigmffile.get_dataset_filename_from_metadata(str(described_in), metadata)
    if data is None and not beside.is_file():
        raise FileError("has no .sigmf-data file beside it")
    return metadata, data or beside


def _archived(path: StrPath) -> tuple[Any, StrPath, int, int]:
    """The metadata, and where the samples lie in the archive. Nothing is unpacked."""
    with tarfile.open(path, "r:") as archive:
        files = [member for member in archive if member.isfile() and not member.issparse()]
        described, data = ([file for file in files if file.name.endswith(suffix)] for suffix in SIGMF_SUFFIXES[:2])
        if len(described) != 1 or len(data) != 1 or not (content := archive.extractfile(described[0])):
            raise FileError(f"holds {len(data)} recordings; unpack it, and give the .sigmf-meta file of one")
        return json.loads(content.read()), path, data[0].offset_data, data[0].size


def _count(value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < least:
        raise ValueError(f"{value!r} is no count")
    return value


def _check_hash(data: StrPath, offset: int, size: int, stated: str) -> None:
    digest = hashlib.sha512()
    with open(data, "rb") as file:
        file.seek(offset)
        for block in range(math.ceil(size / _HASHED_AT_ONCE)):
            digest.update(file.read(min(_HASHED_AT_ONCE, size - block * _HASHED_AT_ONCE)))
    if digest.hexdigest() != stated.lower():
        raise FileError("its samples do not have the core:sha512 of its metadata, so they are damaged or were changed")
