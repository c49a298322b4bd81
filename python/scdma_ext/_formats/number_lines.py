"""A file as lines of numbers that need not be equally long, for lists of indices."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from .._storage import StrPath
from . import text
from .dialect import Dialect
from .errors import FileError
from .matrix import Array
from .numbers import is_number, is_word
from .text import Line

_LABEL = re.compile(r"\s*[^\W\d]*[ _]?(?P<number>[0-9]{1,9})\s*:")  # "3:" or "check 3:"
_BRACKETS = str.maketrans("[](){}", "      ")


class NumberLine(NamedTuple):
    number: int | None  # None for a row of an array
    values: Array
    margin: int = 0  # the empty cells before them

    @property
    def padded(self) -> Array:
        """The values with -1 for NaN, since both stand for no index."""
        return np.where(np.isnan(self.values), -1, self.values)


def of_array(array: Array) -> list[NumberLine]:
    return [NumberLine(None, row) for row in array.astype(np.result_type(array, float))]


def of_text(path: StrPath) -> tuple[list[Line], Iterator[NumberLine]]:
    """The header, which may hold numbers among its words, and the lines of numbers below it."""
    header: list[Line] = []
    lines = (line for line in text.content_lines(path) if line.text.strip(' \t,;|"-=_*+[]{}'))
    for line in lines:
        pieces = text.tokens(line.text.translate(_BRACKETS))
        if _LABEL.match(line.text) or not any(map(is_word, pieces)) or _is_mistyped(pieces):
            return header, _numbers(chain([line], lines))
        header.append(line)
    raise FileError("holds no numbers" if header else "is empty")


def are_whole(values: Array) -> bool:
    return not np.iscomplexobj(values) and bool(((np.floor(values) == values) & (abs(values) < 2**53)).all())


def _is_mistyped(pieces: list[str]) -> bool:
    """Whether a line with a word in it is data with a faulty cell, which must not be skipped as a header."""
    return is_number(pieces[0]) and 2 * sum(map(is_word, pieces)) <= len(pieces)


def _numbers(lines: Iterator[Line]) -> Iterator[NumberLine]:
    lines = (line._replace(text=line.text.translate(_BRACKETS)) for line in _without_labels(lines))
    top = list(islice(lines, 8))
    dialect = Dialect(max(top, key=lambda line: len(text.tokens(line.text))))
    for line in chain(top, lines):
        cells = dialect.cells(line)
        if len(cells) == 1:  # a line of sizes may have spaces where the others have commas
            cells = cells[0].split()
        margin = next((place for place, cell in enumerate(cells) if cell), 0)
        is_missing = [cell.lower() in ("nan", "na") for cell in cells[margin:]]
        filled = ["0" if missing else cell for cell, missing in zip(cells[margin:], is_missing, strict=True)]
        yield NumberLine(line.number, np.where(is_missing, np.nan, dialect.values(filled, line.number)), margin)
    dialect.finish()


def _without_labels(lines: Iterator[Line]) -> Iterator[Line]:
    expected: tuple[int | None, ...] = (None, 0, 1)
    for line in lines:
        label = _LABEL.match(line.text)
        number = int(label["number"]) if label else None
        if number not in expected:
            raise FileError("the numbers before the colons must count up from 0 or 1, on every line", line.number)
        expected = expected if number is None else (number + 1,)
        yield line._replace(text=line.text[label.end() :]) if label else line
