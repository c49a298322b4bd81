"""Readers state a cause and perhaps a line; the file's name is added once, on the way out."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._storage import StrPath

_MAX_QUOTED = 40
_MAX_NAME = 400  # what is to be typed must be whole


class FileError(Exception):
    """A fault of the file in hand. `naming` turns it into the ValueError that callers see."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def naming(path: StrPath) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        place = "" if error.line is None else f", line {error.line}"
        raise ValueError(f"{path}{place}: {error}") from error.__cause__


@contextmanager
def library_errors(what: str) -> Iterator[None]:
    """Report a failure of another library's reader, which on damaged input can be of any type."""
    try:
        yield
    except (FileError, MemoryError):
        raise
    except Exception as error:
        raise FileError(f"is a damaged or truncated {what} ({error})") from error


def warn(path: StrPath, doubt: str) -> None:
    """Tell the caller of the package that a file which was read may mean something else."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("scdma_ext."):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{path}: {doubt}", stacklevel=level)


def option(name: str, value: str | int | None = None, flag: str | None = None) -> str:
    """An option as Python and as the command line spell it, or under a `flag` that only the command line has."""
    if isinstance(value, str):
        if flag:
            return f"{flag} {quoted(value, _MAX_NAME)}"
        return f'{name}="{quoted(value, _MAX_NAME)[1:-1]}" (--{name})'
    return f"{name}={value or 'N'} (--{name} {value or 'N'})"


def quoted(text: str, most: int = _MAX_QUOTED) -> str:
    """Text from a file, made short and safe for a terminal."""
    return repr(text if len(text) <= most else text[:most] + "...")
