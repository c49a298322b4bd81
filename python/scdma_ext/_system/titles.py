"""Words for the parts of a channel that are more than one number, so that titles tell channels apart."""

import inspect
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

_MOST_POWERS = 8


def function_title(function: Callable[..., Any]) -> str:
    """Its name, with the plain values that a `partial` or a closure binds."""
    if isinstance(function, partial):
        name = function_title(function.func)
        bound = [("", value) for value in function.args] + [
            (f"{key}=", value) for key, value in function.keywords.items()
        ]
    else:
        name = getattr(function, "__name__", "a function")
        bound = []
        with suppress(TypeError, ValueError):  # no plain function, or one that encloses a name without a value
            bound = [(f"{key}=", value) for key, value in inspect.getclosurevars(function).nonlocals.items()]
    shown = [f"{key}{value!r:.20}" for key, value in bound if isinstance(value, int | float | str)]
    return f"{name}({', '.join(shown)})" if shown else name


def powers_title(powers_db: Sequence[float]) -> str:
    """A long list is given by its range and a checksum."""
    listed = "/".join(f"{power:g}" for power in powers_db)
    if len(powers_db) <= _MOST_POWERS:
        return f"powers {listed} dB"
    return f"powers from {min(powers_db):g} to {max(powers_db):g} dB (list {zlib.crc32(listed.encode()):08x})"
