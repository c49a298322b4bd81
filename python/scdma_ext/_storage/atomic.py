"""Writing a file so that it is either complete or unchanged, whenever the program stops."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

StrPath = str | os.PathLike[str]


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
