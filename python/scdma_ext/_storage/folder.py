"""An output folder belongs to one configuration, which a JSON record in it states."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from .configuration import differences
from .records import DamagedFile, Record, RecordFormat, load_json


def folder_record(
    path: Path, stored_as: RecordFormat, results: Iterable[str], complete: Callable[[Record], None] | None = None
) -> dict[str, Any] | None:
    """The record of a folder that a run is to use; None if there is none yet.

    A folder that holds one of the files named in `results` without a record is someone else's, and is refused.
    """
    if not path.exists():
        for name in results:
            if (path.parent / name).exists():
                raise refusal(path.parent, f"it holds a {name} but no {path.name} that describes it")
        return None
    try:
        return load_json(path, stored_as, complete).content
    except DamagedFile as error:
        raise refusal(path.parent, f"its {path.name} {error.args[1]}") from None


def require_same(folder: Path, saved: Mapping[str, Any], wanted: Mapping[str, Any], *within: str) -> None:
    """Refuses the folder, naming the first setting that differs."""
    for difference in differences(saved, wanted, within):
        raise refusal(folder, f"it holds a different configuration ({difference})")


def refusal(folder: Path, cause: str) -> ValueError:
    return ValueError(f"cannot use {folder}: {cause}. Choose another output folder, or delete this one")
