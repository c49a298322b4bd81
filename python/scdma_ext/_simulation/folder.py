"""An output folder that belongs to one configuration and is used by one run at a time."""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._locks import locked
from .._storage import StrPath, atomic_write

_LOCK = ".scdma.lock"


class UnreadableRecord(ValueError):
    """Its arguments are the file and what is wrong with it."""

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


@contextmanager
def locked_folder(path: StrPath) -> Iterator[Path]:
    """Make the folder and hold its lock."""
    folder = Path(path)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but the output must be a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / _LOCK, str(folder)):
        yield folder


def write_record(path: Path, kind: str, version: int, content: Mapping[str, Any]) -> int:
    """Write JSON atomically, marked with its kind and version, and return its checksum."""
    record = as_json({"format": kind, "version": version, **content})
    checksum = _checksum(record)
    with atomic_write(path) as temporary:
        temporary.write_text(json.dumps({**record, "crc32": checksum}, indent=1) + "\n", encoding="utf-8")
    return checksum


def load_record(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Read a file of `write_record`, of this or an earlier version."""
    try:
        record = json.loads(path.read_bytes())
    except (RecursionError, ValueError):
        raise UnreadableRecord(path, "is damaged (it is not JSON)") from None
    if not isinstance(record, dict) or record.get("format") != kind:
        raise UnreadableRecord(path, f"was not written by scdma_ext as the record of a {kind.split()[-1]}")
    found = record.get("version")
    if isinstance(found, int) and found > version:
        raise ValueError(f"{path}: has version {found}, and this release reads up to {version}; upgrade scdma_ext")
    if record.get("crc32") != _checksum(record):
        raise UnreadableRecord(path, "was edited or damaged (the checksum does not match)")
    return record


def read_record(path: Path, kind: str, version: int, companions: tuple[str, ...]) -> dict[str, Any] | None:
    """The record of a folder that a run is to use. None if neither it nor a file that it describes is there."""
    if not path.exists():
        for name in companions:
            if (path.parent / name).exists():
                raise refusal(path.parent, f"it holds a {name} but no {path.name} that describes it")
        return None
    try:
        return load_record(path, kind, version)
    except UnreadableRecord as error:
        raise refusal(path.parent, f"its {path.name} {error.args[1]}") from None


def refusal(folder: Path, cause: str) -> ValueError:
    return ValueError(f"cannot use {folder}: {cause}. Choose another output folder, or delete this one")


def require_same(folder: Path, saved: Mapping[str, Any], wanted: Mapping[str, Any], owner: str = "") -> None:
    """Refuse the folder, naming the first setting that differs."""
    wanted = as_json(wanted)
    for key in {**wanted, **saved}:
        old, new = saved.get(key), wanted.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            require_same(folder, old, new, f"{owner}{key} ")
        elif old != new:
            raise refusal(
                folder, f"it holds a different configuration ({owner}{key}: {_brief(old)}, now {_brief(new)})"
            )


def as_json(value: Any) -> Any:
    """The value as it will be read back."""
    return json.loads(json.dumps(value, allow_nan=False))


def _brief(value: object) -> str:
    text = "none" if value is None else str(value)
    return text if len(text) <= 32 else f"{text[:12]}..."


def _checksum(record: Mapping[str, Any]) -> int:
    content = {key: value for key, value in record.items() if key != "crc32"}
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())
