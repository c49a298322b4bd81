"""Stored records. Each states its kind and version, and has a checksum. They are JSON, or safetensors with tensors."""

import json
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import safetensors
import safetensors.torch
import torch

from .atomic import StrPath, atomic_write

# One key holds all our metadata: safetensors writes several in random order, and equal content
# should give equal bytes.
_METADATA_KEY = "scdma_ext"
_LENGTH_BYTES = 8
_MAX_HEADER_BYTES = 100_000_000  # safetensors' own limit
_HEADER_FIELDS = {"kind": str, "version": int, "complex": list, "metadata": dict, "crc32": int}


class DamagedFile(ValueError):
    """Its arguments are the file and what is wrong with it."""

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


@dataclass
class Record:
    """What a file holds."""

    path: Path
    version: int
    checksum: int
    content: dict[str, Any]
    tensors: dict[str, torch.Tensor] = field(default_factory=dict)


@dataclass(frozen=True)
class RecordFormat:
    """A kind of record. `migrations[n]` turns a record of version n into one of version n + 1, in place."""

    kind: str
    version: int
    migrations: Mapping[int, Callable[[Record], None]] = field(default_factory=dict)

    def migrated(self, record: Record) -> Record:
        for version in range(record.version, self.version):
            if version in self.migrations:
                self.migrations[version](record)
        return record


def save_json(path: Path, stored_as: RecordFormat, content: Mapping[str, Any]) -> int:
    """Returns the checksum."""
    header = _with_checksum({"format": stored_as.kind, "version": stored_as.version, **content}, {})
    with atomic_write(path) as temporary:
        temporary.write_text(json.dumps(header, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    return header["crc32"]


def load_json(path: Path, stored_as: RecordFormat, complete: Callable[[Record], None] | None = None) -> Record:
    """The record in the present version. `complete` may first add what other files of the same version hold."""
    try:
        header = json.loads(path.read_bytes())
    except (RecursionError, ValueError):
        raise DamagedFile(path, "is damaged (it is not JSON)") from None
    if not isinstance(header, dict) or header.get("format") != stored_as.kind:
        raise DamagedFile(path, f"was not written by scdma_ext as the record of a {stored_as.kind.split()[-1]}")
    _require_known_version(path, stored_as, header)
    _require_intact(path, header, {})
    record = Record(path, header["version"], header["crc32"], header)
    if complete:
        complete(record)
    return stored_as.migrated(record)


def save_tensors(
    path: StrPath, stored_as: RecordFormat, tensors: Mapping[str, torch.Tensor], content: Mapping[str, Any]
) -> None:
    """`content` is JSON."""
    real = {name: _as_plain_real(tensor) for name, tensor in tensors.items()}
    header = {
        "kind": stored_as.kind,
        "version": stored_as.version,
        "complex": sorted(name for name, tensor in tensors.items() if tensor.is_complex()),
        "metadata": dict(content),
    }
    data = safetensors.torch.save(real, metadata={_METADATA_KEY: json.dumps(_with_checksum(header, real))})
    with atomic_write(path) as temporary:
        temporary.write_bytes(data)


def load_tensors(path: StrPath, stored_as: RecordFormat) -> Record:
    """The record in the present version. Raises ValueError if the file is damaged, of another kind or too new."""
    with open(path, "rb") as file:
        header = _read_header(path, file)
        if header["kind"] != stored_as.kind:
            raise ValueError(f"{path}: holds a {header['kind']}, not a {stored_as.kind}")
        _require_known_version(path, stored_as, header)
        file.seek(0)
        data = file.read()  # not mapped: a mapped file that someone truncates kills the process
    try:
        tensors = safetensors.torch.load(data)
    except (safetensors.SafetensorError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise DamagedFile(path, f"is damaged or truncated ({error})") from None
    _require_intact(path, header, tensors)
    for name in header["complex"]:
        tensors[name] = torch.view_as_complex(tensors[name].clone())
    return stored_as.migrated(Record(Path(path), header["version"], header["crc32"], header["metadata"], tensors))


def as_json(value: Any) -> Any:
    """The value as it will be read back, with lists for tuples."""
    return json.loads(json.dumps(value))


def looks_like_safetensors(start: bytes) -> bool:
    """Whether a file that starts with these bytes (nine or more) is a safetensors file."""
    length = int.from_bytes(start[:_LENGTH_BYTES], "little")
    return start[_LENGTH_BYTES : _LENGTH_BYTES + 1] == b"{" and length <= _MAX_HEADER_BYTES


def _as_plain_real(tensor: torch.Tensor) -> torch.Tensor:
    # safetensors has no complex128, and refuses tensors that share memory.
    tensor = tensor.detach().cpu().resolve_conj().resolve_neg()
    real = torch.view_as_real(tensor) if tensor.is_complex() else tensor
    return real.clone(memory_format=torch.contiguous_format)


def _with_checksum(header: Mapping[str, Any], tensors: Mapping[str, torch.Tensor]) -> dict[str, Any]:
    header = as_json(header)
    return {**header, "crc32": _checksum(header, tensors)}


def _require_known_version(path: StrPath, stored_as: RecordFormat, header: Mapping[str, Any]) -> None:
    found = header.get("version")
    if isinstance(found, int) and found > stored_as.version:
        raise ValueError(
            f"{path}: is a {stored_as.kind} file of version {found}, newer than version {stored_as.version} "
            "that this release reads; upgrade scdma_ext"
        )


def _require_intact(path: StrPath, header: Mapping[str, Any], tensors: Mapping[str, torch.Tensor]) -> None:
    if header.get("crc32") != _checksum(header, tensors):
        raise DamagedFile(path, "is damaged or was edited (its checksum does not match its content)")


def _checksum(header: Mapping[str, Any], tensors: Mapping[str, torch.Tensor]) -> int:
    covered = {key: value for key, value in header.items() if key != "crc32"}
    checksum = zlib.crc32(json.dumps(covered, sort_keys=True).encode())
    for name, tensor in sorted(tensors.items()):
        checksum = zlib.crc32(f"{name} {tensor.dtype} {list(tensor.shape)}".encode(), checksum)
        if tensor.numel():
            checksum = zlib.crc32(tensor.reshape(-1).view(torch.uint8).numpy().data, checksum)
    return checksum


def _read_header(path: StrPath, file: BinaryIO) -> dict[str, Any]:
    start = file.read(_LENGTH_BYTES + 1)
    if not looks_like_safetensors(start):
        cause = "it is not in the safetensors format" if start else "it is empty"
        raise DamagedFile(path, f"is damaged or was not saved by scdma_ext ({cause})")
    file.seek(_LENGTH_BYTES)
    try:
        outer = json.loads(file.read(int.from_bytes(start[:_LENGTH_BYTES], "little")))
        text = (outer.get("__metadata__") or {}).get(_METADATA_KEY)
        header = None if text is None else json.loads(text)
    except (AttributeError, RecursionError, TypeError, ValueError):
        raise DamagedFile(path, "is damaged or truncated (its header cannot be read)") from None
    if header is None:
        raise DamagedFile(path, "is a safetensors file that was not saved by scdma_ext")
    if not isinstance(header, dict) or not all(
        isinstance(header.get(field), expected) for field, expected in _HEADER_FIELDS.items()
    ):
        raise DamagedFile(path, "is damaged (its header is incomplete)")
    return header
