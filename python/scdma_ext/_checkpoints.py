"""What the checkpoints of training and of codebook design have in common."""

import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ._storage import StrPath, writable_target


def checkpoint_path(given: StrPath | None) -> Path | None:
    """Raises now what the first save would raise after a round of work."""
    if given is None:
        return None
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"checkpoint must be the path of a file, not {given!r}")
    writable_target(given)
    return Path(given)


def require_same_run(
    path: Path, run: str, stored: dict[str, Any], identity: dict[str, Any], free: Collection[str] = ()
) -> None:
    """Raises unless the checkpoint's `stored` identity is this one, but for the entries named in `free`."""
    identity = json.loads(json.dumps(identity))  # as it would be read back
    names = [name for name in identity | stored if name not in free]
    if differing := [name for name in names if stored.get(name) != identity.get(name)]:
        raise ValueError(
            f"{path}: belongs to a {run} with another {', '.join(differing)}, and is left as it is; "
            "repeat that run's settings to go on with it, or choose another file, or delete it"
        )
