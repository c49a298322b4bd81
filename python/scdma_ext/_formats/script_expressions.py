"""Evaluates a script's expressions: typed numbers, matrices and cell arrays, and simple arithmetic on them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import limits
from .errors import FileError
from .matrix import Array
from .numbers import parse_number
from .script_arithmetic import CONSTANTS, FUNCTIONS, Counter, Value, as_value, called, combined, computed
from .script_tokens import END, NEW_LINE, Subscripts, Token, target_at

_SIGNS, _POWERS, _TRANSPOSES = ("+", "-"), ("^", ".^"), ("'", ".'")


class Parser:
    """Evaluates the right-hand side of an assignment.

    `matrix_of` returns the part of a variable that its name and subscripts give, or None if the script has not set
    that name. `has_calculated` tells afterwards whether matrices were more than typed, transposed and put together.
    """

    def __init__(
        self, tokens: list[Token], matrix_of: Callable[[Token, Subscripts | None], Array | None], count: Counter
    ) -> None:
        self._tokens = [*tokens, *[Token("sign", END, tokens[-1].line, True)] * 2]
        self._matrix_of, self._count = matrix_of, count
        self._at = self._depth = 0
        self.has_calculated = False

    def value(self) -> Value:
        value = self._sum(in_row=False)
        self._expect(END)
        return value

    # One method for each level of MATLAB's precedence, from the loosest on.

    def _sum(self, *, in_row: bool) -> Value:
        total = self._product(in_row)
        while (sign := self._next).text in _SIGNS:
            if in_row and sign.spaced and not self._tokens[self._at + 1].spaced:
                break  # [1 -2] has two entries
            self._at += 1
            total = self._combined(total, sign, self._product(in_row))
        return total

    def _product(self, in_row: bool) -> Value:
        product = self._signed(self._power, in_row)
        while self._next.text in ("*", ".*", "/", "./"):
            product = self._combined(product, self._take(), self._signed(self._power, in_row))
        return product

    def _signed(self, operand: Callable[[bool], Value], in_row: bool) -> Value:
        signs = []
        while self._next.text in _SIGNS:
            signs.append(self._take())
        if len(signs) > 1 and signs[-1].text == signs[-2].text and self._next.kind == "name":
            raise computed(signs[-1])  # Octave's ++a
        value = operand(in_row)
        for sign in (sign for sign in signs if sign.text == "-"):
            value = -value if isinstance(value, float | complex) else self._combined(0.0, sign, value)
        return value

    def _power(self, in_row: bool) -> Value:
        value = self._operand(in_row)
        while (mark := self._next).text in (*_POWERS, *_TRANSPOSES):
            self._at += 1
            if mark.text in _POWERS:
                is_signed = self._next.text in _SIGNS
                value = self._combined(value, mark, self._signed(self._operand, in_row))
                if is_signed and self._next.text in (*_POWERS, *_TRANSPOSES):
                    raise computed(self._next)  # MATLAB and Octave group 2^-1^2 differently
            elif not isinstance(value, list):
                if np.ndim(value) > 2:
                    raise computed(mark)
                self._count(np.size(value), mark.line)
                value = value.T if isinstance(value, np.ndarray) else value
                value = value.conjugate() if mark.text == "'" else value
        return value

    def _operand(self, in_row: bool) -> Value:
        token = self._next
        if token.kind == "number" and (number := parse_number(token.text)) is not None:
            self._at += 1
            value: Value = number
        else:
            self._depth += 1
            if self._depth > limits.MAX_NESTING:
                raise FileError("its brackets are nested too deeply", token.line)
            value = self._named(in_row) if token.kind == "name" else self._bracketed()
            self._depth -= 1
        if self._next.text in ("(", "{", ".") and not (in_row and self._next.spaced):
            raise computed(token)
        return value

    def _named(self, in_row: bool) -> Value:
        token = self._next
        name, subscripts, stop = target_at(self._tokens, self._at, stops_at_space=in_row)
        if (matrix := self._matrix_of(token._replace(text=name), subscripts)) is not None:
            self._at = stop
            self.has_calculated |= matrix.size == 1 or subscripts is not None or name != token.text
            return as_value(matrix)
        self._at += 1
        if token.text not in FUNCTIONS or self._next.text != "(" or (in_row and self._next.spaced):
            if token.text not in CONSTANTS:
                raise computed(token)
            self.has_calculated |= token.text == "pi"
            return CONSTANTS[token.text]
        arguments = self._arguments()
        if token.text != "cat":
            self.has_calculated = True
            return called(token, arguments, self._count)
        if not arguments or not isinstance(arguments[0], float) or arguments[0] not in (1, 2, 3):
            raise computed(token)
        return self._joined(arguments[1:], int(arguments[0]) - 1, token.line)

    def _arguments(self) -> list[Value]:
        arguments = []
        while self._take().text != ")":
            arguments.append(self._sum(in_row=False))
            if self._next.text not in (",", ")"):
                raise computed(self._next)
        return arguments

    def _bracketed(self) -> Value:
        token = self._take()
        if token.text == "(":
            value = self._sum(in_row=False)
            self._expect(")")
            return value
        if token.text == "[":
            rows = [(line, self._joined(row, 1, line)) for line, row in self._rows("]")]
            for line, row in rows:
                if row.shape[1] != rows[0][1].shape[1]:
                    raise FileError(
                        f"this row has {row.shape[1]} values, but the first has {rows[0][1].shape[1]}", line
                    )
            return self._joined([row for _, row in rows], 0, token.line)
        if token.text != "{":
            raise computed(token)
        cells = [row for _, row in self._rows("}")]
        if len(cells) > 1 and max(map(len, cells)) > 1:
            raise FileError("its cell array has several rows and columns", token.line)
        return [cell for row in cells for cell in row]

    def _combined(self, left: Value, sign: Token, right: Value) -> Value:
        self.has_calculated |= isinstance(left, np.ndarray) or isinstance(right, np.ndarray) or sign.text in _POWERS
        return combined(left, sign, right, self._count)

    def _rows(self, closing: str) -> list[tuple[int, list[Value]]]:
        """The line and the entries of each row that has any."""
        rows: list[tuple[int, list[Value]]] = []
        starts_row = is_separated = True
        while (token := self._next).text != closing:
            if token.text in (";", NEW_LINE) or (token.text == "," and not is_separated):
                self._at += 1
                starts_row, is_separated = starts_row or token.text != ",", True
                continue
            if not is_separated and not token.spaced:
                raise computed(token)
            if starts_row:
                rows.append((token.line, []))
            rows[-1][1].append(entry := self._sum(in_row=True))
            if closing == "]" and token.text == "[" and not starts_row and np.shape(entry)[:1] == (1,):
                raise FileError("[[...], [...]] is one row in MATLAB; separate rows by ';'", token.line)
            starts_row = is_separated = False
        self._at += 1
        return rows

    def _joined(self, parts: list[Any], axis: int, line: int) -> Array:
        if any(isinstance(part, list) for part in parts):
            raise FileError("it joins cell arrays", line)
        if axis == 1 and not any(isinstance(part, np.ndarray) for part in parts):
            return np.array([parts])
        arrays = [np.atleast_2d(part) for part in parts if np.size(part)]
        if not arrays:
            return np.zeros((0, 0))
        self._count(sum(array.size for array in arrays), line)
        if axis == 2:
            arrays = [np.atleast_3d(array) for array in arrays]
        try:
            return np.concatenate(arrays, axis)
        except ValueError:
            raise FileError("it joins matrices whose sizes do not fit", line) from None

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self) -> Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _expect(self, text: str) -> None:
        if (token := self._take()).text != text:
            raise computed(token)
