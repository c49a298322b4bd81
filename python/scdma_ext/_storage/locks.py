"""One process at a time in a folder, or on a file."""

import errno
import fcntl
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from .atomic import StrPath, writable_target
from .mounts import flock_is_node_local

# Lustre mounted without `flock` gives the first, and NFS without its lock daemon the second. filelock itself falls
# back to a plain lock file only on the first.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_POLL_SECONDS = 0.1


@contextmanager
def locked_folder(path: StrPath, waiting: Callable[[str], None] | None = None) -> Iterator[Path]:
    """Makes the folder and holds its lock.

    If another run holds the lock, this raises RuntimeError; or it gives `waiting` a line that says so, and waits.
    """
    folder = Path(path)
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but the output must be a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder / ".scdma.lock", folder, "folder", waiting):
        yield folder


@contextmanager
def locked_file(path: StrPath) -> Iterator[Path]:
    """Holds a lock for a file that is to be written. Raises RuntimeError if another run holds it."""
    target = writable_target(path)
    lock = target.with_name(f".scdma-{zlib.crc32(os.fsencode(target.name)):08x}.lock")
    with _locked(lock, Path(path), "file", None) as stays_behind:
        try:
            yield Path(path)
        finally:
            if stays_behind:  # the folder is the user's, so leave nothing in it
                lock.unlink(missing_ok=True)


@contextmanager
def _locked(path: Path, guarded: Path, kind: str, waiting: Callable[[str], None] | None) -> Iterator[bool]:
    """Gives whether `path` is held by the system's flock, which is released even if the process is killed."""
    has_flock = _has_flock(path)
    locks: list[BaseFileLock] = [FileLock(path) if has_flock else SoftFileLock(path)]
    if has_flock and flock_is_node_local(path.parent):
        # Under another name, since a run that used flock alone has left `path` behind, although it has ended.
        locks.append(SoftFileLock(path.with_suffix(".nodes.lock")))
    with ExitStack() as held:
        for lock in locks:
            try:
                lock.acquire(timeout=0)
            except Timeout:
                busy = f"{guarded} is in use by another run"
                advice = _how_to_clear(Path(lock.lock_file), has_flock) if isinstance(lock, SoftFileLock) else ""
                if waiting is None:
                    raise RuntimeError(f"{busy}; wait, or choose another {kind}.{advice}".removesuffix(".")) from None
                waiting(f"Waiting, since {busy}.{advice}")
                lock.acquire(poll_interval=_POLL_SECONDS)
            held.callback(lock.release)
        yield has_flock


def _has_flock(path: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_FLOCK  # the lock itself reports any other failure, by its own name
    return True


def _how_to_clear(path: Path, has_flock: bool) -> str:
    holder = "that run"
    with suppress(OSError, ValueError), path.open(encoding="ascii") as file:
        process, host, *_ = file.read(200).split()
        if host.isprintable():
            holder = f"that run (process {int(process)} on {host})"
    lack = "no flock between nodes" if has_flock else "no flock"
    return f" This file system has {lack}, so a killed run leaves its lock behind. If {holder} has ended, delete {path}"
