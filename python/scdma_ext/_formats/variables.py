"""Choosing one of the named arrays of a file, inside structs and cells too."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from . import limits
from .errors import FileError, option, quoted

_MAX_LISTED = 12
_INDEX_OF_VECTOR = re.compile(r"(?<=[({])(?:1,(\d+)|(\d+),1)(?=[)}])")


@dataclass(frozen=True, kw_only=True)
class Variable:
    """A named array in a file. `name` is spelled as in MATLAB, such as results(2).books{1}."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]  # gives a NumPy array or a SciPy COO array
    unusable: str | None = None  # a description such as "a struct"; None for an array of numbers
    members: Callable[[], Iterator["Variable"]] | None = None  # of a struct or a cell array
    fault: str | None = None  # why `load` will fail; the shape is then a guess
    # A "stack" joins numbered matrices into a 3-D array, and a "doubtful stack" is read only if it is asked for by
    # name. A "part" is one matrix of a stack, or is used to build another variable.
    role: Literal["array", "part", "stack", "doubtful stack"] = "array"
    is_calculated: bool = False  # by a script from other variables, and so second to an array that is typed out

    @property
    def long_axes(self) -> int:
        return sum(size > 1 for size in self.shape)

    def __str__(self) -> str:
        return f"{quoted(self.name)} ({self.unusable or self.fault or limits.shape_text(self.shape)})"


@dataclass(frozen=True)
class Wanted:
    """How to choose a variable if no name is given.

    The tests are tried in order. The first that any variable passes decides, and only one variable may pass it.
    """

    description: str
    tests: Sequence[Callable[[Variable], bool]]
    extend: Callable[[list[Variable]], list[Variable]] = list  # adds variables made of several, such as stacks


def choose(variables: list[Variable], name: str | None, wanted: Wanted) -> Variable:
    outer = wanted.extend(variables)
    # Structs and cells are unpacked only if needed. A top-level array takes precedence over their contents.
    everything = cache(lambda: wanted.extend(_flattened(variables)))
    if name is None:
        if chosen := _only_fit(wanted, lambda: outer, everything):
            return chosen
        stack = next((variable for variable in everything() if variable.role == "doubtful stack"), None)
        advice = ". If those are the users' whole codebooks, give " + option("variable", stack.name) if stack else ""
        raise FileError(f"has no {wanted.description}; it holds {_listing(everything())}" + advice)

    named = _called(name, outer) or _called(name, everything())
    if len(named) == 1 and not named[0].unusable:
        return named[0]
    inside = [variable for variable in everything() if re.match(rf"{re.escape(name)}[.({{*]", variable.name)]
    stacks = [variable for variable in inside if variable.name == f"{name}*"]
    if len(named) < 2 and (chosen := stacks[0] if stacks else _only_fit(wanted, lambda: inside)):
        return chosen
    if len(named) == 1:
        content = f"; it holds {_listing(inside)}" if inside else ""
        raise FileError(f"{named[0]} is not an array of numbers{content}")
    raise FileError(f"has {len(named) or 'no'} variables named {quoted(name)}; it holds {_listing(everything())}")


def element_name(index: int, shape: tuple[int, ...]) -> str:
    """MATLAB's subscripts of the element with this index from 0, counted column by column."""
    if sum(size > 1 for size in shape) <= 1:
        return str(index + 1)
    return ",".join(str(index // math.prod(shape[:axis]) % size + 1) for axis, size in enumerate(shape))


def refuse_name(name: str | None) -> None:
    if name is not None:
        raise FileError(f"has no variable {quoted(name)}: only .mat, .m and numpy.savez files hold named arrays")


def _called(name: str, variables: list[Variable]) -> list[Variable]:
    spellings = name, (tight := name.replace(" ", "")), _INDEX_OF_VECTOR.sub(r"\1\2", tight)
    return next(filter(None, ([v for v in variables if v.name == spelling] for spelling in spellings)), [])


def _only_fit(wanted: Wanted, *pools: Callable[[], list[Variable]]) -> Variable | None:
    for test in wanted.tests:
        for pool in pools:
            fitting = [v for v in pool() if not v.unusable and 0 not in v.shape and test(v)]
            fitting = [v for v in fitting if not v.is_calculated] or fitting
            if len(fitting) > 1:
                remedy = option("variable", fitting[0].name)
                raise FileError(
                    "holds several arrays, so name the variable to read, as in " + remedy + f": {_listing(fitting)}"
                )
            if fitting:
                return fitting[0]
    return None


def _flattened(variables: list[Variable]) -> list[Variable]:
    found: list[Variable] = []

    def add(variable: Variable, depth: int) -> None:
        if len(found) >= limits.MAX_MEMBERS or depth > limits.MAX_NESTING:
            raise FileError(
                f"its structs and cells hold over {limits.MAX_MEMBERS:,} arrays or {limits.MAX_NESTING} levels; "
                "save the array as a variable of its own"
            )
        found.append(variable)
        for member in variable.members() if variable.members else ():
            add(member, depth + 1)

    for variable in variables:
        add(variable, 0)
    return found


def _listing(variables: list[Variable]) -> str:
    likeliest = sorted(variables, key=lambda v: (bool(v.unusable), v.role == "part", not v.fault and v.long_axes < 2))
    listing = ", ".join(map(str, likeliest[:_MAX_LISTED])) or "nothing"
    return listing + (f" and {len(variables) - _MAX_LISTED} more" if len(variables) > _MAX_LISTED else "")
