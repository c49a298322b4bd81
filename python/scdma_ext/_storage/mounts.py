"""Shared file systems on which flock succeeds, but excludes only the processes of one node."""

import os
import re
from pathlib import Path

_MOUNT_TABLE = Path("/proc/self/mounts")
_NFS_LOCAL = {"nolock", "local_lock=flock", "local_lock=all"}
_LOCAL_FLOCK_OPTIONS = {"lustre": {"localflock"}, "nfs": _NFS_LOCAL, "nfs4": _NFS_LOCAL}


def flock_is_node_local(folder: Path) -> bool:
    """No call on one node can reveal that, so this reads the mount's options. False where there is no such table."""
    try:
        rows = [line.split(b" ") for line in _MOUNT_TABLE.read_bytes().splitlines()]
    except OSError:
        return False
    # Of two mounts at one place, the later hides the earlier.
    mounts = {_unescaped(row[1]): (os.fsdecode(row[2]), os.fsdecode(row[3])) for row in rows if len(row) >= 4}
    real = folder.resolve()
    kind, options = next((mounts[place] for place in (real, *real.parents) if place in mounts), ("", ""))
    return not _LOCAL_FLOCK_OPTIONS.get(kind, set()).isdisjoint(options.split(","))


def _unescaped(place: bytes) -> Path:
    """The table writes blanks and backslashes as octal numbers."""
    return Path(os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", lambda digits: bytes([int(digits[1], 8)]), place)))
