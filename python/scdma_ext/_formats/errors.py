"""Errors in files. A reader raises the cause and perhaps a line number, and `naming` adds the file's name."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._messages import Message, argument, message_of, warn
from .._storage import StrPath

_MAX_QUOTED = 40
_MAX_NAME = 400  # longer, since the user must be able to copy a suggested name in full


class FileError(Exception):
    """An error in the file being read or written. `naming` turns it into the ValueError that callers see."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def naming(path: StrPath) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        place = "" if error.line is None else f", line {error.line}"
        raise ValueError(f"{path}{place}: " + message_of(error)) from error.__cause__


@contextmanager
def library_errors(what: str) -> Iterator[None]:
    """Report a failure of another library's reader, which on damaged input can be of any type."""
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:
        raise FileError(f"is a damaged or truncated {what} ({error})") from error


def warn_of(path: StrPath, doubt: str) -> None:
    """Tell the user that a file which was read may mean something else."""
    warn(f"{path}: " + doubt, UserWarning)


def option(name: str, value: str | int | None = None) -> Message:
    """Mentions an option of a reader with its value, or with N for a number that the user must choose."""
    if isinstance(value, str):
        shown = quoted(value, _MAX_NAME)[1:-1]
        return argument(name, shown, in_python=f'{name}="{shown}"')
    return argument(name, value or "N", in_python=f"{name}={value or 'N'}")


def quoted(text: str, most: int = _MAX_QUOTED) -> str:
    """Text from a file, made short and safe for a terminal."""
    return repr(text if len(text) <= most else text[:most] + "...")
