"""Follows a script's statements, to learn which variables hold known numbers at its end.

Every assignment is tracked, since one that cannot be evaluated may change an array that was typed out.
"""

import math
import re
from contextlib import suppress
from itertools import takewhile

import numpy as np

from . import limits
from .errors import FileError, quoted
from .matrix import Array
from .script_arithmetic import ZERO_FILLS, Value, computed, shape_of
from .script_expressions import Parser
from .script_tokens import NEW_LINE, Subscripts, Token, depths, target_at
from .script_variables import Scope, Typed, root

_BLOCKS = {"if", "for", "parfor", "while", "switch", "try", "spmd", "do", "unwind_protect"}
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "until", "end_unwind_protect"}
_BRANCHES = {"else", "elseif", "case", "otherwise", "catch"}
_LOGICAL = 0, 1
_OPERATORS = ("+", "-", "*", "/", "^", ".*", "./", ".^")


class Script:
    def __init__(self) -> None:
        self.scopes = [Scope("")]
        self._copied = 0
        self._read: dict[str, Typed] = {}  # the variables that the present assignment has read

    @property
    def _scope(self) -> Scope:
        return self.scopes[-1]

    def follow(self, statement: list[Token]) -> None:
        first, scope = statement[0], self._scope
        sides = _sides(statement)
        if first.text == "function":
            header = sides[1] if sides else statement[1:]
            is_first = len(self.scopes) == 1 and not scope.families
            self.scopes.append(Scope("" if is_first or not header else f"{header[0].text}>"))
        elif scope.has_returned:
            return
        elif first.text in _BLOCKS or first.text in _BRANCHES:
            outer = [token for token, depth in depths(statement) if not depth]  # "else if" opens a block too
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
            for name, typed in scope.variables().items():
                typed.is_cleared |= not named or (root(name) in named) != ("except" in named)
        elif first.text in ("load", "run"):  # either may set any variable, so no earlier factor can be trusted
            for typed in scope.variables().values():
                typed.is_cleared |= typed.shape == (1, 1)
        elif first.text in ("eval", "evalc"):
            words = re.findall(r"(\w+)(?:[.({][^=]{0,80})?\s{0,9}=", "".join(token.text for token in statement[1:]))
            self._mark_unreadable([word for word in words if word in scope.families], computed(first))
        elif any([token.text for token in end] in (["+", "+"], ["-", "-"]) for end in (statement[:2], statement[-2:])):
            self._mark_unreadable([t.text for t in statement if t.text in scope.families][:1], computed(statement[-1]))

    def _assign(self, left: list[Token], right: list[Token]) -> None:
        scope, line = self._scope, left[0].line
        if left[0].kind != "name":  # [a, b] = ...
            self._mark_unreadable(
                [token.text for token, depth in depths(left) if depth == 1 and token.kind == "name"],
                computed(right[0]),
            )
            return
        if left[-1].text in _OPERATORS:  # Octave's a *= b
            *left, sign = left
            right = [*left, sign, sign._replace(text="("), *right, sign._replace(text=")")]
        name, subscripts, stop = target_at(left, 0)
        has_rows = any(token.text in (";", NEW_LINE) for token in right)
        if not scope.blocks:
            for token in right:
                if token.kind == "name" and (used := scope.find(token.text)):
                    used.is_used = True
        self._read = {}
        try:
            if scope.blocks:
                raise self._conditional(left[0])
            if stop < len(left):
                raise FileError(f"it is computed, with {quoted(_spelled(left[stop:]))}", line)
            if subscripts:
                parser = self._parser(right)
                value = parser.value()
                self._write(name, subscripts, value, line, is_calculated=parser.has_calculated and not has_rows)
            elif allocated := self._allocated(right):
                self._forget(name)
                scope.put(name, allocated).whole_range = _whole_range(right)
            else:
                parser = self._parser(right)
                value = parser.value()
                self._replace(name, value, line, has_rows=has_rows, has_calculated=parser.has_calculated)
                self._keep_type(name, right, value)
        except FileError as fault:
            self._mark_unreadable([name], fault)
            typed = scope.find(name)
            if typed and not typed.writes:
                # Guess a shape. An unreadable variable that looks like a matrix literal then competes with the readable
                # ones for selection; other assignments to pages are chosen only as a last resort.
                has_rows |= [token.text for token in right[:2]] == ["[", "["]  # as Python prints them
                has_pages = bool(re.fullmatch(r"\(.*,.*,.*\)", _spelled(left)[len(name) :]))
                guess = (2 if has_rows else 1,) * (3 if has_pages else 2 if has_rows else 0)
                typed.shape = max(typed.shape, guess, key=lambda shape: (len(shape), shape))

    def _parser(self, tokens: list[Token]) -> Parser:
        return Parser(tokens, self._matrix_of, self._count_copied)

    def _allocated(self, right: list[Token]) -> Typed | None:
        """The variable that zeros(...), cell(...) or the like makes. It takes no memory; its sizes may be unknown."""
        if _spelled(right) in ("[]", "{}"):
            return Typed()
        arguments = _arguments_of(right)
        if right[0].text == "complex" and arguments and len(arguments) == 1:
            right, arguments = arguments[0], _arguments_of(arguments[0])
        if arguments is None or right[0].text not in (*ZERO_FILLS, "cell", "struct"):
            return None
        function = right[0]
        if function.text == "sparse" and len(arguments) != 2:
            return None  # it converts a matrix, or lists entries
        sizes: list[Value | None] = []
        for argument in takewhile(lambda tokens: tokens[0].kind != "string", arguments):  # a type may follow
            sizes.append(None)
            with suppress(FileError):
                sizes[-1] = self._parser(argument).value()
        try:
            like = function._replace(text="zeros") if function.text == "cell" else function
            shape = shape_of(like, [0.0 if size is None else size for size in sizes])
        except FileError:
            return Typed()
        if function.text == "cell":
            return Typed(allocated_on=function.line, cells=max(shape) if min(shape) == 1 else 0)
        if len(sizes) == 1 and sizes[0] is None:  # it may be a list of sizes
            return Typed(allocated_on=function.line, unsized={0, 1})
        unsized = {axis for axis, size in enumerate(sizes[: len(shape)]) if size is None}
        return Typed(shape, allocated_on=function.line, unsized=unsized)

    def _write(self, name: str, subscripts: Subscripts, value: Value, line: int, *, is_calculated: bool) -> None:
        if isinstance(value, list):
            raise FileError("it is a cell array", line)
        typed = self._scope.find(name)
        if typed is None or typed.is_cleared:
            typed = self._scope.put(name, Typed(retyped=typed.retyped_on(line) if typed else None))
        if typed.fault:  # its shape is a guess
            typed.shape = (2,) * len(subscripts)
            return
        retyped, was_typed = typed.retyped, bool(typed.shape) and not typed.is_calculated
        typed.write(subscripts, np.atleast_2d(value), line)
        typed.sources |= (sources := self._sources())
        typed.is_calculated = is_calculated and bool(sources) and not was_typed
        if name in self._read:  # scaling a page is not typing it twice
            typed.retyped = retyped

    def _replace(self, name: str, value: Value, line: int, *, has_rows: bool, has_calculated: bool) -> None:
        earlier = self._scope.find(name)
        self._forget(name)
        if isinstance(value, list):
            for number, cell in enumerate(value, 1):
                self._replace(f"{name}{{{number}}}", cell, line, has_rows=has_rows, has_calculated=has_calculated)
            return
        typed = self._scope.put(name, Typed())
        array = np.atleast_2d(value)
        typed.write((None,) * array.ndim, array, line)
        typed.sources = self._sources()
        for source in self._read.values():
            if source.may_be_larger:
                typed.unsized, typed.allocated_on = set(range(array.ndim)), source.allocated_on
        if earlier and name in self._read:
            typed.retyped, typed.is_calculated = earlier.retyped, earlier.is_calculated and not has_rows
        else:
            typed.retyped = earlier.retyped_on(line) if earlier and not earlier.is_used else None
            is_indirect = any(source.is_calculated or not source.writes for source in self._read.values())
            typed.is_calculated = (has_calculated or is_indirect) and not has_rows

    def _sources(self) -> set[str]:
        """The typed matrices that the present assignment rests on."""
        names = {name for source in self._read.values() for name in source.sources}
        return names | {
            self._scope.prefix + name
            for name, source in self._read.items()
            if not source.is_calculated and source.writes and source.shape != (1, 1)
        }

    def _keep_type(self, name: str, right: list[Token], value: Value) -> None:
        """Integers stay integers in arithmetic. Logical values become doubles in it, unless the result is 0s and 1s."""
        ranges = [_whole_range(right), *(source.whole_range for source in self._read.values())]
        if (typed := self._scope.find(name)) and (known := [bounds for bounds in ranges if bounds]):
            typed.whole_range = max(known, key=lambda bounds: bounds[1])
            if not typed.keeps(np.asarray(value)):
                if typed.whole_range != _LOGICAL:
                    raise FileError("it is computed, with integers", right[0].line)
                typed.whole_range = None

    def _forget(self, name: str) -> None:
        names = self._scope.within(name)
        self._count_copied(len(self._scope.families.get(root(name), ())), None)
        for other in names:
            del self._scope.families[root(name)][other]

    def _mark_unreadable(self, names: list[str], fault: FileError) -> None:
        for name in names:
            affected = [self._scope.families[root(name)][other] for other in self._scope.within(name)]
            for typed in affected or [self._scope.put(name, Typed())]:
                typed.fault, typed.is_cleared = typed.fault or fault, False

    def _conditional(self, token: Token) -> FileError:
        block = (self._scope.blocks or [token])[-1]
        return FileError(f"it is computed, inside the '{block.text}' of line {block.line}", token.line)

    def _matrix_of(self, token: Token, subscripts: Subscripts | None) -> Array | None:
        if root(token.text) not in self._scope.families:
            return None
        typed = self._scope.find(token.text)
        if typed is None or typed.fault or typed.is_cleared or not (typed.writes or all(typed.shape or [0])):
            raise computed(token)
        self._count_copied(math.prod(typed.shape), token.line)
        self._read[token.text] = typed
        array = typed.array(needs_every_page=subscripts is None)
        if subscripts is None:
            return array
        array = np.atleast_3d(array) if len(subscripts) == 3 else array
        if array.ndim != len(subscripts) or any(
            (i or 0) >= size for i, size in zip(subscripts, array.shape, strict=True)
        ):
            raise FileError(f"the subscripts of {quoted(token.text)} do not fit", token.line)
        part = array[tuple(slice(None) if index is None else slice(index, index + 1) for index in subscripts)]
        return part[:, :, 0] if part.shape[2:] == (1,) else part

    def _count_copied(self, entries: int, line: int | None) -> None:
        if self._copied + entries > limits.MAX_SCRIPT_ENTRIES:
            raise FileError(f"the script puts together over {limits.MAX_SCRIPT_ENTRIES:,} numbers", line)
        self._copied += entries


def _spelled(tokens: list[Token]) -> str:
    return "".join(token.text for token in tokens)


def _whole_range(right: list[Token]) -> tuple[int, int] | None:
    for token in right:
        if token.text in ("true", "false", "'logical'"):
            return _LOGICAL
        if token.kind == "string" and re.fullmatch("u?int(8|16|32|64)", token.text[1:-1]):
            bounds = np.iinfo(token.text[1:-1])
            return bounds.min, bounds.max
    return None


def _arguments_of(call: list[Token]) -> list[list[Token]] | None:
    """The arguments if these tokens are one call of a function and nothing else."""
    if len(call) < 3 or call[1].text != "(" or call[-1].text != ")":
        return None
    arguments: list[list[Token]] = [[]]
    for token, depth in depths(call[2:-1]):
        if depth < 0:
            return None
        if token.text == "," and not depth:
            arguments.append([])
        else:
            arguments[-1].append(token)
    return [argument for argument in arguments if argument]


def _sides(statement: list[Token]) -> tuple[list[Token], list[Token]] | None:
    """What stands left and right of an assignment's sign."""
    for place, (token, depth) in enumerate(depths(statement)):
        if token.text == "=" and place and (not depth or (depth == 1 and statement[0].text in ("for", "parfor"))):
            return statement[:place], statement[place + 1 :] or [token._replace(text=NEW_LINE)]
    return None
