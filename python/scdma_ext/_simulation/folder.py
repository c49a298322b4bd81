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


def read_record(path: Path, kind: str, version: int, companions: tuple[str, ...]) -> dict[str, Any] | None:
    """Read a file of `write_record`, of this or an earlier version.

    Give None if neither it nor a file that it describes is there.
    """
    if not path.exists():
        for name in companions:
            if (path.parent / name).exists():
                raise refusal(path.parent, f"it holds a {name} but no {path.name} that describes it")
        return None
    try:
        record = json.loads(path.read_bytes())
    except (RecursionError, ValueError):
        raise refusal(path.parent, f"its {path.name} is damaged (it is not JSON)") from None
    if not isinstance(record, dict) or record.get("format") != kind:
        raise refusal(path.parent, f"its {path.name} was not written by scdma_ext")
    if (found := record.get("version")) not in range(1, version + 1):
        raise refusal(path.parent, f"its {path.name} has version {found}, and this release reads up to {version}")
    if record.get("crc32") != _checksum(record):
        raise refusal(path.parent, f"its {path.name} was edited or damaged (the checksum does not match)")
    return record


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
