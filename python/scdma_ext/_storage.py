"""Atomic writes, and the safetensors container that holds signatures, codebooks and detectors."""

import json
import os
import secrets
import stat
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import safetensors
import safetensors.torch
import torch

StrPath = str | os.PathLike[str]

# One key holds all our metadata: safetensors writes several in random order, and equal content
# should give equal bytes.
_METADATA_KEY = "scdma_ext"
_LENGTH_BYTES = 8
_MAX_HEADER_BYTES = 100_000_000  # safetensors' own limit
_RECORD_FIELDS = {"kind": str, "version": int, "complex": list, "metadata": dict, "crc32": int}


def writable_target(path: StrPath) -> Path:
    """The file that a write to `path` replaces. Raises if there can be none."""
    target = Path(os.path.realpath(path))  # a symbolic link stays a link
    if target.is_dir():
        raise IsADirectoryError(f"{path}: cannot be written, because it is a folder")
    if target.exists() and not target.is_file():
        raise OSError(f"{path}: cannot be written, because it is not a regular file")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"{path}: cannot be written, because its folder does not exist")
    return target


@contextmanager
def atomic_write(path: StrPath) -> Iterator[Path]:
    """Give a temporary file with the suffix of `path` that replaces `path` if the block succeeds."""
    target = writable_target(path)
    temporary = target.with_name(f".scdma-{secrets.token_hex(8)}{Path(path).suffix[:16]}")
    with writing(path, temporary):
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def writing(path: StrPath, temporary: Path | None = None) -> Iterator[None]:
    """Put `path` in an error that names no file, as that of a full disk, or that names only its temporary file."""
    try:
        yield
    except OSError as error:
        if error.filename is not None and str(error.filename) != str(temporary):
            raise
        raise OSError(error.errno, f"cannot be written ({error.strerror or error})", os.fspath(path)) from None


def save_tensors(
    path: StrPath, kind: str, version: int, tensors: Mapping[str, torch.Tensor], metadata: Mapping[str, Any]
) -> None:
    """Write tensors and JSON metadata atomically, marked with what they are and the layout's version."""
    stored = {name: _as_plain_real(tensor) for name, tensor in tensors.items()}
    record = {
        "kind": kind,
        "version": version,
        "complex": sorted(name for name, tensor in tensors.items() if tensor.is_complex()),
        "metadata": json.loads(json.dumps(dict(metadata))),  # as it will be read back
    }
    record["crc32"] = _checksum(record, stored)
    content = safetensors.torch.save(stored, metadata={_METADATA_KEY: json.dumps(record)})
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)


def load_tensors(path: StrPath, kind: str, version: int) -> tuple[dict[str, torch.Tensor], dict[str, Any]]:
    """Read a file of `save_tensors`; raise ValueError if it is damaged, of another kind or too new."""
    with open(path, "rb") as file:
        record = _read_record(path, file)
        if record["kind"] != kind:
            raise ValueError(f"{path}: holds a {record['kind']}, not a {kind}")
        if record["version"] > version:
            raise ValueError(
                f"{path}: is a {kind} file of version {record['version']}, newer than version {version} "
                "that this release reads; upgrade scdma_ext"
            )
        file.seek(0)
        content = file.read()  # not mapped: a mapped file that someone truncates kills the process
    try:
        tensors = safetensors.torch.load(content)
    except (safetensors.SafetensorError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"{path}: is damaged or truncated ({error})") from None
    if record.pop("crc32") != _checksum(record, tensors):
        raise ValueError(f"{path}: is damaged (its checksum does not match its content)")
    for name in record["complex"]:
        tensors[name] = torch.view_as_complex(tensors[name].clone())
    return tensors, record["metadata"]


def looks_like_safetensors(start: bytes) -> bool:
    """Whether a file that starts with these bytes (nine or more) is a safetensors file."""
    length = int.from_bytes(start[:_LENGTH_BYTES], "little")
    return start[_LENGTH_BYTES : _LENGTH_BYTES + 1] == b"{" and length <= _MAX_HEADER_BYTES


def _as_plain_real(tensor: torch.Tensor) -> torch.Tensor:
    # safetensors has no complex128, and refuses tensors that share memory.
    tensor = tensor.detach().cpu().resolve_conj().resolve_neg()
    real = torch.view_as_real(tensor) if tensor.is_complex() else tensor
    return real.clone(memory_format=torch.contiguous_format)


def _checksum(record: Mapping[str, Any], tensors: Mapping[str, torch.Tensor]) -> int:
    checksum = zlib.crc32(json.dumps(record, sort_keys=True).encode())
    for name, tensor in sorted(tensors.items()):
        checksum = zlib.crc32(f"{name} {tensor.dtype} {list(tensor.shape)}".encode(), checksum)
        if tensor.numel():
            checksum = zlib.crc32(tensor.reshape(-1).view(torch.uint8).numpy().data, checksum)
    return checksum


def _read_record(path: StrPath, file: BinaryIO) -> dict[str, Any]:
    start = file.read(_LENGTH_BYTES + 1)
    if not looks_like_safetensors(start):
        cause = "it is not in the safetensors format" if start else "it is empty"
        raise ValueError(f"{path}: is damaged or was not saved by scdma_ext ({cause})")
    file.seek(_LENGTH_BYTES)
    try:
        header = json.loads(file.read(int.from_bytes(start[:_LENGTH_BYTES], "little")))
        text = (header.get("__metadata__") or {}).get(_METADATA_KEY)
        record = None if text is None else json.loads(text)
    except (AttributeError, RecursionError, TypeError, ValueError):
        raise ValueError(f"{path}: is damaged or truncated (its header cannot be read)") from None
    if record is None:
        raise ValueError(f"{path}: is a safetensors file that was not saved by scdma_ext")
    if not isinstance(record, dict) or not all(
        isinstance(record.get(field), expected) for field, expected in _RECORD_FIELDS.items()
    ):
        raise ValueError(f"{path}: is damaged (its header is incomplete)")
    return record
