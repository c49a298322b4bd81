"""Reads the arrays that a MATLAB or Octave script types out. The script is parsed, never run."""

import re
from functools import partial
from itertools import islice

from .._storage import StrPath
from . import limits, text
from .errors import FileError, option, quoted, warn_of
from .matrix import Array
from .script_statements import Script
from .script_tokens import statements
from .script_variables import Typed
from .variables import Variable, Wanted, choose

_SAVE = "scripts are never run, so run it and save the array with save('name.mat', 'variable')"
_MATRIX_START = re.compile(
    r"\s*[A-Za-z][\w.(){}:, ]{0,80}=\s*"
    r"(?:\.\.\.|(?:zeros|ones|sparse)\([\w, ]{1,80}\);|(?:[-+*/^\w.() ]{1,80}\*\s*)?\[(?:[^\]]*$|[^\];]*;))"
)
_LINES_SEARCHED = 50


def recognises(path: StrPath, *, by_suffix: bool) -> bool:
    """Whether this is a script: a .m file with any assignment, or other text with a matrix literal near its top."""
    lines = text.content_lines(path)
    if by_suffix:
        return any("=" in line.text for line in lines)
    return any(_MATRIX_START.match(line.text) for line in islice(lines, _LINES_SEARCHED))


def read(path: StrPath, variable: str | None, wanted: Wanted) -> Array:
    script = Script()
    for statement in statements(text.all_lines(path)):
        script.follow(statement)
    found = {
        scope.prefix + name: typed
        for scope in script.scopes
        for name, typed in _with_missing_cells(scope.variables()).items()
        if typed.writes or typed.fault
    }
    if variable is None and any(
        not typed.is_calculated and max(typed.shape, default=0) > 1 for typed in found.values()
    ):
        # Beside typed numbers, a matrix such as eye(3) is never the one that is wanted.
        found = {name: typed for name, typed in found.items() if typed.sources or not typed.is_calculated}
    chosen = choose([_variable(path, name, typed) for name, typed in found.items()], variable, wanted)
    array = chosen.load()
    if variable is None and not chosen.is_calculated:
        _warn_of_calculated(path, chosen.name, found)
    return array


def _with_missing_cells(variables: dict[str, Typed]) -> dict[str, Typed]:
    """Add the first cell of each cell(1, n) that is left empty, so that the others do not pass for all users."""
    missing = {}
    for name, typed in variables.items():
        number = next(number for number in range(1, len(variables) + 2) if f"{name}{{{number}}}" not in variables)
        if 1 < number <= typed.cells:
            fault = FileError(f"cell {number} of its {typed.cells} is never typed", typed.allocated_on)
            missing[f"{name}{{{number}}}"] = Typed(fault=fault)
    return variables | missing


def _variable(path: StrPath, name: str, typed: Typed) -> Variable:
    return Variable(
        name=name,
        shape=typed.shape if typed.writes else tuple(size or 2 for size in typed.shape),
        load=partial(_load, path, name, typed),
        fault=f"not typed out: line {typed.fault.line}" if typed.fault else None,
        role="part" if typed.is_used else "array",
        is_calculated=typed.is_calculated,
    )


def _warn_of_calculated(path: StrPath, chosen: str, found: dict[str, Typed]) -> None:
    parts = re.compile(re.sub(r":|\\\*", "[0-9]+", re.escape(chosen)))  # CB{:} and CB* stand for several
    for name, typed in found.items():
        if (
            typed.is_calculated
            and any(map(parts.fullmatch, typed.sources))
            and not typed.fault
            and min(typed.shape) > 1
        ):
            doubt = f"{quoted(chosen)} is read, but the script calculates {quoted(name)} from it; for that, give "
            whole = name if chosen in found else re.sub(r"\{[0-9]+\}$|[0-9]+$", "", name)
            warn_of(path, doubt + option("variable", whole))
            return


def _load(path: StrPath, name: str, typed: Typed) -> Array:
    try:
        array = typed.array()
    except FileError as fault:
        remedy = f"; {_SAVE}" if "computed" in str(fault) else ""
        raise FileError(f"{quoted(name)} cannot be read: {fault}{remedy}", fault.line) from None
    if typed.retyped:
        first, second = typed.retyped
        warn_of(path, f"line {second} replaces what line {first} typed in {quoted(name)}; the later values are read")
    if typed.may_be_larger:
        warn_of(
            path,
            f"the size of {quoted(name)} on line {typed.allocated_on} is computed, so it is read as the "
            f"{limits.shape_text(array.shape)} that its entries fill; type that size as numbers",
        )
    return array
