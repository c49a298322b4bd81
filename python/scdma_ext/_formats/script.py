"""Reads the arrays that a MATLAB or Octave script types out as literals. The script is parsed, never run.

Every assignment is tracked, since one that cannot be evaluated may change an array that was given as a literal.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from .._storage import StrPath
from . import limits, text
from .errors import FileError, quoted, warn_of
from .matrix import Array
from .script_literals import Parser, Value, computed
from .script_tokens import CLOSING, NEW_LINE, OPENING, Token, statements
from .variables import Variable, Wanted, choose

_BLOCKS = {"if", "for", "parfor", "while", "switch", "try", "spmd", "do", "unwind_protect"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "until", "end_unwind_protect"}
_BRANCHES = {"else", "elseif", "case", "otherwise", "catch"}
_SAVE = "scripts are never run, so run it and save the array with save('name.mat', 'variable')"
_WHOLE = r"[1-9]\d{0,8}"
# A variable, such as s(2).books{1}, and perhaps subscripts, such as (:,:,3).
_TARGET = re.compile(
    rf"(?P<name>\w+(?:\.\w+|\{{{_WHOLE}(?:,{_WHOLE})*\}}|\({_WHOLE}(?:,{_WHOLE})*\)(?=\.))*+)"
    rf"(?:\((?P<subscripts>(?::|{_WHOLE})(?:,(?::|{_WHOLE})){{1,2}})\))?"
)
_ALLOCATION = re.compile(r"(?:complex\()?(?:zeros|cell|struct)\((?P<sizes>.*?)\)+|\[\]|\{\}")
_MATRIX_START = re.compile(r"\s*[A-Za-z][\w.(){}:, ]{0,80}=\s*(?:\.\.\.|\[(?:[^\]]*$|[^\];]*;))")
_LINES_SEARCHED = 50

_Subscripts = tuple[int | None, ...]  # from 0; None is a colon


@dataclass
class _Typed:
    """A script's variable, stored as the literal assignments made to it."""

    shape: tuple[int, ...] = ()
    writes: dict[_Subscripts, tuple[int, Array]] = field(default_factory=dict)  # each with its line
    fault: FileError | None = None
    retyped: tuple[int, int] | None = None  # the line of an assignment, and of a later one that overwrites it
    is_cleared: bool = False
    is_used: bool = False

    def write(self, subscripts: _Subscripts, value: Array, line: int) -> None:
        colons = [axis for axis, index in enumerate(subscripts) if index is None]
        sizes = value.shape if value.ndim == len(colons) else tuple(size for size in value.shape if size != 1)
        if len(sizes) != len(colons) or (self.shape and len(self.shape) != len(subscripts)):
            raise FileError("its subscripts do not fit", line)
        known = self.shape or (0,) * len(subscripts)
        shape = [max(size, (index or 0) + 1) for size, index in zip(known, subscripts, strict=True)]
        for axis, size in zip(colons, sizes, strict=True):
            if known[axis] not in (0, size):
                found, whole = limits.shape_text(value.shape), limits.shape_text(known)
                raise FileError(f"this matrix of {found} does not fit its array of {whole}", line)
            shape[axis] = size
        self.shape = tuple(shape)
        if earlier := self.writes.pop(subscripts, None):
            self.retyped = earlier[0], line
        self.writes[subscripts] = line, value.reshape(sizes)

    def retyped_on(self, line: int) -> tuple[int, int] | None:
        return (min(first for first, _ in self.writes.values()), line) if self.writes else None

    def array(self) -> Array:
        if self.fault:
            raise self.fault
        limits.check_dense(self.shape)
        paged = {tuple(index is None for index in subscripts) for subscripts in self.writes}
        if len(self.shape) == 3 and len(paged) == 1 and sum(colons := paged.pop()) == 2:
            axis = colons.index(False)
            typed = {subscripts[axis] for subscripts in self.writes}
            if (missing := next(page for page in range(len(typed) + 1) if page not in typed)) < self.shape[axis]:
                last = max(line for line, _ in self.writes.values())
                raise FileError(f"page {missing + 1} of its {self.shape[axis]} is never typed", last)
        array = np.zeros(self.shape, complex if any(np.iscomplexobj(v) for _, v in self.writes.values()) else float)
        for subscripts, (_, value) in self.writes.items():
            array[tuple(slice(None) if index is None else index for index in subscripts)] = value
        return array


class _Scope:
    """The variables of a script or of one function."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.families: dict[str, dict[str, _Typed]] = {}  # by the name before any '.', '(' or '{'
        self.blocks: list[Token] = []
        self.has_returned = False

    def find(self, name: str) -> _Typed | None:
        return self.families.get(_root(name), {}).get(name)

    def within(self, name: str) -> list[str]:
        """The variable itself, and its fields and cells."""
        family = self.families.get(_root(name), {})
        return [other for other in family if other.startswith(name) and other[len(name) :][:1] in ".({"]

    def put(self, name: str, typed: _Typed) -> _Typed:
        self.families.setdefault(_root(name), {})[name] = typed
        return typed


class _Script:
    def __init__(self) -> None:
        self.scopes = [_Scope("")]
        self._copied = 0

    @property
    def _scope(self) -> _Scope:
        return self.scopes[-1]

    def follow(self, statement: list[Token]) -> None:
        first, scope = statement[0], self._scope
        sides = _sides(statement)
        if first.text == "function":
            header = sides[1] if sides else statement[1:]
            is_first = len(self.scopes) == 1 and not scope.families
            self.scopes.append(_Scope("" if is_first or not header else f"{header[0].text}>"))
        elif scope.has_returned:
            return
        elif first.text in _BLOCKS or first.text in _BRANCHES:
            outer = [token for token, depth in _depths(statement) if not depth]  # "else if" opens a block too
            scope.blocks += [token for token in outer if token.text in _BLOCKS]
            if sides:  # a loop's variable, or a statement on the same line
                self._mark_unreadable(
                    [token.text for token in sides[0] if token.kind == "name"][1:], self._conditional(first)
                )
            del scope.blocks[max(0, len(scope.blocks) - sum(token.text in _BLOCK_ENDS for token in outer)) :]
        elif first.text in _BLOCK_ENDS:
            del scope.blocks[-1:]
        elif first.text == "return":
            scope.has_returned = not scope.blocks
        elif sides:
            self._assign(*sides)
        elif first.text in ("clear", "clearvars"):
            named = {token.text.strip("'\"") for token in statement[1:] if token.kind != "sign"} - {"all"}
            for root in named & scope.families.keys() if named else scope.families:
                for typed in scope.families[root].values():
                    typed.is_cleared = True
        elif first.text in ("eval", "evalc"):
            words = re.findall(r"(\w+)(?:[.({][^=]{0,80})?\s{0,9}=", "".join(token.text for token in statement[1:]))
            self._mark_unreadable([word for word in words if word in scope.families], computed(first))

    def _assign(self, left: list[Token], right: list[Token]) -> None:
        scope, line = self._scope, left[0].line
        spelled = "".join(token.text for token in left)
        target = _TARGET.match(spelled)
        if target is None:  # [a, b] = ...
            self._mark_unreadable(
                [token.text for token, depth in _depths(left) if depth == 1 and token.kind == "name"],
                computed(right[0]),
            )
            return
        name = target["name"]
        if not scope.blocks:
            for token in right:
                if token.kind == "name" and (used := scope.find(token.text)):
                    used.is_used = True
        try:
            if scope.blocks:
                raise self._conditional(left[0])
            if target.end() < len(spelled):
                raise FileError(f"it is computed, with {quoted(spelled[target.end() :])}", line)
            if target["subscripts"]:
                self._write(
                    name, target["subscripts"], Parser(right, self._matrix_of, self._count_copied).value(), line
                )
            elif allocation := _ALLOCATION.fullmatch("".join(token.text for token in right)):
                self._forget(name)
                scope.put(name, _Typed(self._sizes(allocation["sizes"] or "")))
            else:
                self._replace(name, Parser(right, self._matrix_of, self._count_copied).value(), line)
        except FileError as fault:
            self._mark_unreadable([name], fault)
            typed = scope.find(name)
            if typed and not typed.writes:
                # Guess a shape. An unreadable variable that looks like a matrix literal then competes with the readable
                # ones for selection; other assignments to pages are chosen only as a last resort.
                has_rows = any(token.text in (";", NEW_LINE) for token in right)
                has_rows |= [token.text for token in right[:2]] == ["[", "["]  # as Python prints them
                has_pages = bool(re.fullmatch(r"\(.*,.*,.*\)", spelled[len(name) :]))
                guess = (2 if has_rows else 1,) * (3 if has_pages else 2 if has_rows else 0)
                typed.shape = max(typed.shape, guess, key=lambda shape: (len(shape), shape))

    def _write(self, name: str, subscripts: str, value: Value, line: int) -> None:
        if isinstance(value, list):
            raise FileError("it is a cell array", line)
        typed = self._scope.find(name)
        if typed is None or typed.is_cleared:
            typed = self._scope.put(name, _Typed(retyped=typed.retyped_on(line) if typed else None))
        indices = tuple(None if index == ":" else int(index) - 1 for index in subscripts.split(","))
        if typed.fault:  # its shape is a guess
            typed.shape = (2,) * len(indices)
        else:
            typed.write(indices, np.atleast_2d(value), line)

    def _replace(self, name: str, value: Value, line: int) -> None:
        earlier = self._scope.find(name)
        self._forget(name)
        if isinstance(value, list):
            for number, cell in enumerate(value, 1):
                self._replace(f"{name}{{{number}}}", cell, line)
            return
        typed = self._scope.put(name, _Typed())
        array = np.atleast_2d(value)
        typed.write((None,) * array.ndim, array, line)
        typed.retyped = earlier.retyped_on(line) if earlier and not earlier.is_used else None

    def _forget(self, name: str) -> None:
        names = self._scope.within(name)
        self._count_copied(len(self._scope.families.get(_root(name), ())), None)
        for other in names:
            del self._scope.families[_root(name)][other]

    def _mark_unreadable(self, names: list[str], fault: FileError) -> None:
        for name in names:
            affected = [self._scope.families[_root(name)][other] for other in self._scope.within(name)]
            for typed in affected or [self._scope.put(name, _Typed())]:
                typed.fault, typed.is_cleared = typed.fault or fault, False

    def _conditional(self, token: Token) -> FileError:
        block = (self._scope.blocks or [token])[-1]
        return FileError(f"it is computed, inside the '{block.text}' of line {block.line}", token.line)

    def _matrix_of(self, token: Token) -> Array | None:
        if token.text not in self._scope.families:
            return None
        typed = self._scope.find(token.text)
        if typed is None or typed.fault or not typed.writes or max(typed.shape) == 1:
            raise computed(token)
        self._count_copied(int(np.prod(typed.shape, dtype=float)), token.line)
        return typed.array()

    def _sizes(self, arguments: str) -> tuple[int, ...]:
        """The shape of zeros(...), with 0 for a size that is computed."""
        sizes = []
        for size in arguments.strip("[]").split(","):
            typed = self._scope.find(size) if size else None
            if typed and not typed.fault and typed.writes and typed.shape == (1, 1):
                size = f"{typed.array().item():g}"
            sizes.append(int(size) if re.fullmatch(_WHOLE, size) else 0)
        return tuple(sizes) if len(sizes) in (2, 3) and "(" not in arguments else ()

    def _count_copied(self, entries: int, line: int | None) -> None:
        self._copied += entries
        if self._copied > limits.MAX_SCRIPT_ENTRIES:
            raise FileError(f"the script puts together over {limits.MAX_SCRIPT_ENTRIES:,} numbers", line)


def recognises(path: StrPath, *, by_suffix: bool) -> bool:
    """Whether this is a script: a .m file with any assignment, or other text with a matrix literal near its top."""
    lines = text.content_lines(path)
    if by_suffix:
        return any("=" in line.text for line in lines)
    return any(_MATRIX_START.match(line.text) for line in islice(lines, _LINES_SEARCHED))


def read(path: StrPath, variable: str | None, wanted: Wanted) -> Array:
    script = _Script()
    for statement in statements(text.all_lines(path)):
        script.follow(statement)
    variables = [
        Variable(
            name=scope.prefix + name,
            shape=typed.shape if typed.writes else tuple(size or 2 for size in typed.shape),
            load=partial(_load, path, name, typed),
            fault=f"not typed out: line {typed.fault.line}" if typed.fault else None,
            role="part" if typed.is_used else "array",
        )
        for scope in script.scopes
        for family in scope.families.values()
        for name, typed in family.items()
        if typed.writes or typed.fault
    ]
    return choose(variables, variable, wanted).load()


def _load(path: StrPath, name: str, typed: _Typed) -> Array:
    try:
        array = typed.array()
    except FileError as fault:
        remedy = f"; {_SAVE}" if "computed" in str(fault) else ""
        raise FileError(f"{quoted(name)} cannot be read: {fault}{remedy}", fault.line) from None
    if typed.retyped:
        first, second = typed.retyped
        warn_of(path, f"line {second} replaces what line {first} typed in {quoted(name)}; the later values are read")
    return array


def _root(name: str) -> str:
    return re.split(r"[.({]", name, maxsplit=1)[0]


def _depths(tokens: list[Token]) -> Iterator[tuple[Token, int]]:
    depth = 0
    for token in tokens:
        depth += (token.text in OPENING) - (token.text in CLOSING)
        yield token, depth


def _sides(statement: list[Token]) -> tuple[list[Token], list[Token]] | None:
    """What stands left and right of an assignment's sign."""
    for place, (token, depth) in enumerate(_depths(statement)):
        if token.text == "=" and place and (not depth or (depth == 1 and statement[0].text in ("for", "parfor"))):
            return statement[:place], statement[place + 1 :] or [token._replace(text=NEW_LINE)]
    return None
