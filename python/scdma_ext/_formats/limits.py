"""The sizes a file may claim. They are checked before anything of that size is allocated."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import FileError

MAX_NODES = 2**24
MAX_EDGES = 2**27
MAX_CODEWORDS = 2**12
MAX_DENSE_ENTRIES = 2**28
MAX_SCRIPT_ENTRIES = 2**26
MAX_SCRIPT_FILL = 2**22  # entries of one matrix that a script's ones() or eye() makes
MAX_MEMBERS = 2**16
MAX_NESTING = 32
MAX_DEFLATE_RATIO = 1040  # deflate cannot shrink data further

_callers_check: ContextVar[Callable[[int, int], None] | None] = ContextVar("callers_check", default=None)


@contextmanager
def stricter_shape(check: Callable[[int, int], None]) -> Iterator[None]:
    """Within the block, every reader also calls `check(rows, columns)` as soon as it knows a matrix's size.

    A caller with a lower limit of its own raises ValueError there, before a small file has been expanded.
    """
    token = _callers_check.set(check)
    try:
        yield
    finally:
        _callers_check.reset(token)


def most_unpacked_bytes(packed_bytes: int) -> int:
    """The limit on unpacked size. It admits any mask of a usual size, and any samples, since they hardly compress."""
    return max(2**27, 20 * packed_bytes)


def check_nodes(chips: int, users: int, line: int | None = None) -> None:
    for count, name in (chips, "chips"), (users, "users"):
        if not 1 <= count <= MAX_NODES:
            raise FileError(f"has {count:,} {name}; the limit is 1 to {MAX_NODES:,}", line)
    if check := _callers_check.get():
        try:
            check(chips, users)
        except ValueError as error:
            raise FileError(str(error), line) from None


def check_edges(edges: int, line: int | None = None) -> None:
    if edges > MAX_EDGES:
        raise FileError(f"has {edges:,} entries; the limit is {MAX_EDGES:,}", line)


def are_codewords(count: int) -> bool:
    return 2 <= count <= MAX_CODEWORDS and count.bit_count() == 1


def check_codewords(codewords: int, line: int | None = None, advice: str = "") -> None:
    if not are_codewords(codewords):
        raise FileError(
            f"has {codewords:,} codewords a user, not a power of two from 2 to {MAX_CODEWORDS:,}{advice}",
            line,
        )


def check_dense(shape: Sequence[int], line: int | None = None, advice: str = "") -> None:
    if math.prod(max(size, 1) for size in shape) > MAX_DENSE_ENTRIES:
        raise FileError(
            f"an array of {shape_text(shape)} is past the limit of {MAX_DENSE_ENTRIES:,} entries{advice}",
            line,
        )


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "one number"
