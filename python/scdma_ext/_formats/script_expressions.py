"""Evaluates a script's literals: numbers such as 0.1-1j*0.2, and matrices and cell arrays of them.

Whole matrices may be transposed and concatenated. Nothing else is evaluated.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import limits
from .errors import FileError, quoted
from .matrix import Array
from .numbers import parse_number
from .script_tokens import NEW_LINE, Token

Value = float | complex | Array | list[Any]  # a list is a cell array
_CONSTANTS: dict[str, Value] = {"i": 1j, "j": 1j, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
_END = ""


class Parser:
    """Evaluates the right-hand side of an assignment.

    `matrix_of` returns the matrix assigned to a name, or None if the script has not set that name. `count_copied` is
    called with the number of entries in each copy and its line, so that the total can be limited.
    """

    def __init__(
        self, tokens: list[Token], matrix_of: Callable[[Token], Array | None], count_copied: Callable[[int, int], None]
    ) -> None:
        self._tokens = [*tokens, *[Token("sign", _END, tokens[-1].line, True)] * 2]
        self._matrix_of, self._count_copied = matrix_of, count_copied
        self._at = self._depth = 0

    def value(self) -> Value:
        value = self._sum(in_row=False)
        self._expect(_END)
        return value

    def _sum(self, *, in_row: bool) -> Value:
        total = self._product(in_row)
        while (sign := self._next).text in ("+", "-"):
            if in_row and sign.spaced and not self._tokens[self._at + 1].spaced:
                break  # [1 -2] has two entries
            self._at += 1
            left, right = _number(total, sign), _number(self._product(in_row), sign)
            total = left + right if sign.text == "+" else left - right
        return total

    def _product(self, in_row: bool) -> Value:
        product = self._signed(in_row)
        while (sign := self._next).text in ("*", ".*", "/", "./"):
            self._at += 1
            left, right = _number(product, sign), _number(self._signed(in_row), sign)
            if "/" in sign.text and not right:
                raise FileError("it divides by zero", sign.line)
            product = left * right if "*" in sign.text else left / right
        return product

    def _signed(self, in_row: bool) -> Value:
        signs = []
        while self._next.text in ("+", "-"):
            signs.append(self._take())
        value = self._primary()
        if self._next.text in ("(", "{", ".") and not (in_row and self._next.spaced):
            raise computed(self._tokens[self._at - 1])
        while (mark := self._next).text in ("'", ".'"):
            self._at += 1
            if not isinstance(value, list):
                if np.ndim(value) > 2:
                    raise computed(mark)
                self._count_copied(np.size(value), mark.line)
                value = value.T if isinstance(value, np.ndarray) else value
                value = value.conjugate() if mark.text == "'" else value
        for sign in signs:
            value = -_number(value, sign) if sign.text == "-" else value
        return value

    def _primary(self) -> Value:
        token = self._take()
        if token.kind == "number" and (number := parse_number(token.text)) is not None:
            return number
        if token.kind == "name":
            if (matrix := self._matrix_of(token)) is not None:
                return matrix
            if token.text in _CONSTANTS:
                return _CONSTANTS[token.text]
        self._depth += 1
        if self._depth > limits.MAX_NESTING:
            raise FileError("its brackets are nested too deeply", token.line)
        value: Value
        if token.text == "(":
            value = self._sum(in_row=False)
            self._expect(")")
        elif token.text == "[":
            rows = [(line, self._joined(row, 1, line)) for line, row in self._rows("]")]
            for line, row in rows:
                if row.shape[1] != rows[0][1].shape[1]:
                    raise FileError(
                        f"this row has {row.shape[1]} values, but the first has {rows[0][1].shape[1]}", line
                    )
            value = self._joined([row for _, row in rows], 0, token.line)
        elif token.text == "{":
            cells = [row for _, row in self._rows("}")]
            if len(cells) > 1 and max(map(len, cells)) > 1:
                raise FileError("its cell array has several rows and columns", token.line)
            value = [cell for row in cells for cell in row]
        elif token.text == "cat" and self._next.text == "(" and self._tokens[self._at + 1].text in ("1", "2", "3"):
            self._at += 1
            axis, parts = int(self._take().text) - 1, []
            while self._next.text == ",":
                self._at += 1
                parts.append(self._sum(in_row=False))
            self._expect(")")
            value = self._joined(parts, axis, token.line)
        else:
            raise computed(token)
        self._depth -= 1
        return value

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
            if closing == "]" and token.text == "[" and not starts_row and np.shape(entry)[0] == 1:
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
        self._count_copied(sum(array.size for array in arrays), line)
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


def computed(token: Token) -> FileError:
    if token.text in (_END, NEW_LINE):
        return FileError("its statement breaks off", token.line)
    return FileError(f"it is computed, with {quoted(token.text)}", token.line)


def _number(value: Value, sign: Token) -> float | complex:
    if isinstance(value, np.ndarray | list):
        raise computed(sign)
    return value
