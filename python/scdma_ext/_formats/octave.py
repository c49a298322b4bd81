"""Octave's text format, which its `save` writes by default, also under the suffix .mat.

Each variable is a line "# name: ...", a line "# type: ...", further fields of that form, and its numbers. The members
of a struct or a cell array follow it as variables of their own.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse

from .._storage import StrPath
from . import limits, text
from .errors import FileError, quoted
from .matrix import Array
from .text import Line
from .variables import Variable, Wanted, choose, element_name

_FIELD = re.compile(r"\s*[#%]\s*(?P<key>\w+):(?P<value>.*)")
_NUMBERS = re.compile(
    r"(?P<sparse>sparse )?(?P<single>float )?(?P<kind>complex |bool |u?int\d+ )?(?P<form>(diagonal )?matrix|scalar)"
    r"|(?P<other>bool|permutation matrix|(double_)?range)"
)
_STRINGS = ("string", "sq_string")
_DESCRIPTIONS = {"cell": "a cell array", "struct": "a struct", "scalar struct": "a struct", "null_matrix": "empty"}
_PUNCTUATION = str.maketrans("(,)", "   ")
_LINES_SEARCHED = 40


@dataclass
class _Entry:
    name: str
    line: int
    fields: dict[str, Line] = field(default_factory=dict)
    data: list[Line] = field(default_factory=list)
    members: list["_Entry"] = field(default_factory=list)

    @property
    def type(self) -> str:
        return self.fields["type"].text.removeprefix("global ") if "type" in self.fields else ""

    def count(self, key: str) -> int:
        if key not in self.fields:
            raise self.damaged(f"has no line '# {key}:'")
        return text.sizes(self.fields[key], key)[0]

    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.fields:
            shape = tuple(text.whole_numbers(self.data[0])) if self.data else ()
            if not 2 <= len(shape) == self.count("ndims") <= limits.MAX_NESTING:
                raise self.damaged("has no line of its sizes")
            return shape
        if self.type == "permutation matrix":
            return (self.count("size"),) * 2
        if self.type.endswith("range"):
            return 1, _range(self)[2]
        return (self.count("rows"), self.count("columns")) if self.type.endswith(("matrix", "cell")) else (1, 1)

    def damaged(self, cause: str, line: int | None = None) -> FileError:
        return FileError(f"is a damaged or truncated Octave file: {quoted(self.name)} {cause}", line or self.line)


def recognises(path: StrPath) -> bool:
    """Whether the text starts with Octave's banner, or without it with the fields of a variable."""
    keys: list[str] = []
    for line in islice(text.all_lines(path), _LINES_SEARCHED):
        if not keys and line.text[1:].startswith(" Created by Octave"):
            return True
        if found := _FIELD.fullmatch(line.text):
            keys.append(found["key"])
        elif not keys and not line.text.startswith(("#", "%")):
            return False
    return bool(re.search(r"\bname type (rows columns|ndims|nnz rows)\b", " ".join(keys)))


def read(path: StrPath, variable: str | None, wanted: Wanted) -> Any:
    """An array, or a SciPy COO array."""
    entries = _entries(path)
    variables = []
    for entry in entries:
        _gather_members(entry, entries, 0)
        variables.append(_variable(entry.name, entry))
    if not variables:
        raise FileError("is a damaged or truncated Octave file: it holds no variables")
    return choose(variables, variable, wanted).load()


def _entries(path: StrPath) -> Iterator[_Entry]:
    """Every variable and member, in the order of the file."""
    entry, characters_left = None, 0
    for line in text.raw_lines(path):
        if characters_left > 0:  # a string may hold anything, even what looks like a field
            characters_left -= len(line.text.encode()) - 2 * line.text.count("\ufffd") + 1
            continue
        found = _FIELD.fullmatch(line.text)
        if found and found["key"] == "name":
            if entry:
                yield entry
            entry = _Entry(found["value"].strip(), line.number)
        elif entry and found:
            entry.fields[found["key"]] = Line(line.number, found["value"].strip())
            if found["key"] == "length" and entry.type in _STRINGS:
                characters_left = entry.count("length")
        elif entry and line.text.strip() and not line.text.lstrip().startswith(("#", "%")):
            entry.data.append(line)
    if entry:
        yield entry


def _gather_members(entry: _Entry, following: Iterator[_Entry], depth: int) -> None:
    if not entry.type:
        raise entry.damaged("has no line '# type:'")
    if entry.type == "cell":
        count = math.prod(entry.shape())
    elif "length" in entry.fields and entry.type not in _STRINGS:  # a struct, an object or a function's variables
        count = entry.count("length")
    else:
        count = int(entry.type == "lazy_index")
    if count and depth > limits.MAX_NESTING:
        raise FileError(f"its structs and cells have over {limits.MAX_NESTING} levels", entry.line)
    while len(entry.members) < count:
        if (member := next(following, None)) is None:
            raise entry.damaged(f"ends after {len(entry.members)} of its {count} members")
        _gather_members(member, following, depth + 1)
        entry.members.append(member)


def _variable(name: str, entry: _Entry) -> Variable:
    if entry.type == "lazy_index":  # what find() returns
        return _variable(name, entry.members[0])
    if _NUMBERS.fullmatch(entry.type):
        return Variable(name=name, shape=entry.shape(), load=partial(_load, entry))
    unusable = "text" if entry.type.endswith("string") else _DESCRIPTIONS.get(entry.type, "an object")
    return Variable(name=name, shape=(), load=list, unusable=unusable, members=partial(_members, name, entry))


def _members(name: str, entry: _Entry) -> Iterator[Variable]:
    for place, member in enumerate(entry.members):
        if entry.type == "cell":
            yield _variable(f"{name}{{{element_name(place, entry.shape())}}}", member)
        elif entry.type == "scalar struct":
            yield _variable(f"{name}.{member.name}", member)
        elif entry.type == "struct":  # each field is a cell array, with a cell for each struct
            for index, cell in enumerate(member.members):
                element = f"({element_name(index, member.shape())})" if len(member.members) > 1 else ""
                yield _variable(f"{name}{element}.{member.name}", cell)


def _load(entry: _Entry) -> Any:
    stored_as, shape = _NUMBERS.fullmatch(entry.type), entry.shape()
    assert stored_as is not None
    is_complex = stored_as["kind"] == "complex "
    if stored_as["sparse"]:
        limits.check_nodes(shape[0], shape[1], entry.line)
        limits.check_edges(entry.count("nnz"), entry.line)
        table = _numbers(entry, entry.data, entry.count("nnz"), 3 + is_complex)
        return _sparse(entry, table[:, 0], table[:, 1], _typed(table[:, 2:], stored_as))
    if entry.type == "permutation matrix":
        moved = _numbers(entry, entry.data, shape[0], 1)[:, 0]
        kept = np.arange(1, shape[0] + 1)
        row, column = (kept, moved) if entry.fields.get("orient", Line(0, "c")).text == "r" else (moved, kept)
        return _sparse(entry, row, column, np.ones(shape[0]))
    if stored_as["form"] == "diagonal matrix":
        values = _typed(_numbers(entry, entry.data, min(shape), 1 + is_complex), stored_as)
        diagonal = np.arange(1, len(values) + 1)
        return _sparse(entry, diagonal, diagonal, values)
    limits.check_dense(shape, entry.line)
    if entry.type.endswith("range"):
        base, step, count = _range(entry)
        return base + step * np.arange(count)[None]
    by_column = "ndims" in entry.fields
    values = _typed(_numbers(entry, entry.data[by_column:], math.prod(shape), 1 + is_complex), stored_as)
    return values.reshape(shape, order="F" if by_column else "C")


def _numbers(entry: _Entry, lines: list[Line], count: int, width: int) -> Array:
    """The [count, width] real numbers on these lines."""
    numbers: list[float] = []
    for line in lines:
        pieces = line.text.translate(_PUNCTUATION).split()
        for piece in pieces:
            try:
                numbers.append(math.nan if piece == "NA" else float(piece))
            except ValueError:
                raise entry.damaged(f"holds {quoted(piece)}, which is not a number", line.number) from None
        if len(pieces) % width:
            raise entry.damaged(f"needs {width} numbers for each entry", line.number)
    if len(numbers) != count * width:
        raise entry.damaged(f"has {len(numbers) // width:,} entries where its header gives {count:,}")
    return np.array(numbers).reshape(count, width)


def _typed(parts: Array, stored_as: re.Match[str]) -> Array:
    """Columns of real and perhaps imaginary parts, as one array in the type of its class."""
    with np.errstate(all="ignore"):
        parts = np.ascontiguousarray(parts, np.float32 if stored_as["single"] else np.float64)
        if stored_as["kind"] == "complex ":
            return parts.view(np.promote_types(parts.dtype, np.complex64))[:, 0]
        whole = parts.astype(np.int64)
    return (whole if stored_as["kind"] and (whole == parts).all() else parts)[:, 0]


def _sparse(entry: _Entry, row: Array, column: Array, values: Array) -> Any:
    """From indices that count from 1."""
    rows, columns = entry.shape()[:2]
    limits.check_nodes(rows, columns, entry.line)
    for index, size in (row, rows), (column, columns):
        if not ((index >= 1) & (index <= size) & (index == np.floor(index))).all():
            raise entry.damaged(f"has an entry outside its {rows} x {columns}")
    return scipy.sparse.coo_array((values, (row.astype(int) - 1, column.astype(int) - 1)), shape=(rows, columns))


def _range(entry: _Entry) -> tuple[float, float, int]:
    """The start, the step and the length of base:step:limit."""
    base, limit, step = _numbers(entry, entry.data, 3, 1)[:, 0].tolist()
    steps = (limit - base) / step if step else limit - 1  # without a step, the length stands in the limit's place
    return base, step, max(0, math.floor(steps + 1e-9) + 1) if math.isfinite(steps) else 0
