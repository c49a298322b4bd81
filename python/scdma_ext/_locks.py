"""One process at a time in an output folder or an entry of the training cache."""

import errno
import fcntl
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

# Lustre mounted without `flock` gives the first, and NFS without its lock daemon the second.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_POLL_SECONDS = 0.1


@contextmanager
def locked(path: Path, what: str, waiting: Callable[[str], None] | None = None) -> Iterator[None]:
    """Hold the lock file `path`, which guards `what`.

    If another process holds it, give `waiting` a line that says so and wait; without `waiting`, raise RuntimeError.
    """
    released_by_system = _has_flock(path)
    lock = (FileLock if released_by_system else SoftFileLock)(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        busy = f"{what} is in use by another run"
        advice = "" if released_by_system else _how_to_clear(path)
        if waiting is None:
            raise RuntimeError(f"{busy}; wait, or choose another folder.{advice}".removesuffix(".")) from None
        waiting(f"Waiting, since {busy}.{advice}")
        lock.acquire(poll_interval=_POLL_SECONDS)
    try:
        yield
    finally:
        lock.release()


def _has_flock(path: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_FLOCK  # the lock itself reports any other failure, by its own name
    return True


def _how_to_clear(path: Path) -> str:
    holder = "that run"
    with suppress(OSError, ValueError), path.open(encoding="ascii") as file:
        process, host, *_ = file.read(200).split()
        if host.isprintable():
            holder = f"that run (process {int(process)} on {host})"
    return (
        f" This file system has no flock, so a killed run leaves its lock behind. If {holder} has ended, delete {path}"
    )
