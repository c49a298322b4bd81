"""Splitting the rows of one text file into cells, and reading the cells as numbers."""

import csv
import re

import numpy as np

from .errors import FileError, quoted
from .matrix import Array
from .numbers import is_number, is_word, parse_number
from .text import Line

_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) {1,8}([+-]) {1,8}(?=[\d.,eE+-]{0,40}\*?[ijIJ])")  # MATLAB's 1 + 2i
_GROUPED_DIGITS = re.compile(r"[+-]?\d[\d.,]*")  # such as 1,234.5
_GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class Dialect:
    """The separator of a file, taken from its first row of numbers, and the decimal mark it has used."""

    def __init__(self, first_row: Line) -> None:
        self.separator = _separator_of(_tidy(first_row.text))
        self._first_with_mark: dict[str, int] = {}
        self._doubtful_comma: tuple[str, int] | None = None
        self._comma_is_decimal = self.separator == ";"

    def cells(self, line: Line) -> list[str]:
        """The cells of a row, without the empty ones at its end."""
        text = _tidy(line.text)
        if self.separator == " " or (self.separator == "\t" and "\t" not in text):
            cells = [cell.strip('"') for cell in text.split()] if '"' in text else text.split()
        else:
            cells = [cell.strip() for cell in self._split(text, line.number)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def values(self, cells: list[str], line: int) -> Array:
        """The cells as float64, or complex128 if one has an imaginary part. All must be finite."""
        joined = "".join(cells)
        spelled = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
        values = _plain_reals(spelled) if joined.isascii() and "_" not in joined else None
        if values is None:
            numbers = list(map(parse_number, spelled))
            if None in numbers:
                column = numbers.index(None)
                if _GROUPED_DIGITS.fullmatch(cells[column]):
                    self._check_decimal_mark([cells[column]], cells[column], line)
                cause = f"is {quoted(cells[column])}, not a number" if cells[column] else "is empty"
                raise FileError(f"value {column + 1} {cause}", line)
            values = np.array(numbers)
        # Only now, since the points and commas of a cell of text say nothing about the numbers.
        self._check_decimal_mark(cells, joined, line)
        finite = np.isfinite(values)
        if not finite.all():
            column = int(finite.argmin())
            raise FileError(f"value {column + 1} is {quoted(cells[column])}, which is not finite", line)
        return values

    def finish(self) -> None:
        """Refuse the file if its commas could be either decimal marks or thousands separators."""
        if self._doubtful_comma and not self._comma_is_decimal:
            cell, line = self._doubtful_comma
            raise FileError(
                f"the comma in {quoted(cell)} may mark decimals or thousands; "
                "save the file with decimal points and no digit grouping",
                line,
            )

    def _split(self, text: str, line: int) -> list[str]:
        if '"' not in text:
            return text.split(self.separator)
        try:
            return next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
        except csv.Error as error:
            raise FileError(f"cannot be split into cells ({error})", line) from None

    def _check_decimal_mark(self, cells: list[str], joined: str, line: int) -> None:
        for mark in ".,":
            if mark in joined:
                self._first_with_mark.setdefault(mark, line)
        if len(self._first_with_mark) == 2:
            raise FileError(
                f"numbers hold both points (line {self._first_with_mark['.']}) and commas (line "
                f"{self._first_with_mark[',']}); use one separator, one decimal mark and no digit grouping",
                line,
            )
        if "," in joined and not self._comma_is_decimal:
            with_comma = [cell for cell in cells if "," in cell]
            self._doubtful_comma = self._doubtful_comma or (with_comma[0], line)
            self._comma_is_decimal = not all(map(_GROUPED_THOUSANDS.fullmatch, with_comma))


def _tidy(text: str) -> str:
    # A final semicolon is an empty cell or MATLAB's end of a row.
    text = text.rstrip().rstrip(";")
    return _SPACED_COMPLEX.sub(r"\1", text) if " + " in text or " - " in text else text


def _separator_of(row: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "0", row)
    for separator in ";|":
        if separator in unquoted:
            return separator

    def splits_fully(separator: str) -> bool:
        first, *others = (cell.strip() for cell in unquoted.split(separator))
        numbers = others if is_word(first) else [first, *others]
        return bool(others) and all(len(cell.split()) <= 1 or _is_text(cell) for cell in numbers)

    # Commas that leave several numbers in a cell are decimal commas, as in "0,5 1,5".
    if splits_fully(",") or re.search(r",\s", unquoted):
        return ","
    return "\t" if splits_fully("\t") else " "


def _is_text(cell: str) -> bool:
    """Whether a cell of several pieces is a remark, and not a run of numbers."""
    pieces = cell.split()
    return any(map(is_word, pieces)) and "\t" not in cell and sum(map(is_number, pieces)) <= 1


def _plain_reals(cells: list[str]) -> Array | None:
    try:
        return np.array(list(map(float, cells)))
    except ValueError:
        return None
