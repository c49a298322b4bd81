"""The one place that decodes text files and removes their comments and titles."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple, TextIO

from .._storage import StrPath
from .errors import FileError, quoted
from .numbers import is_number, is_word

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = str.maketrans("\u2212\u2013\xa0\u202f\u2009", "--   ", "\ufeff\u200b\u200e\u200f")
_END_OF_FILE = "\x1a"
# A spreadsheet's error value (#N/A, #NUM!) and a percentage are faulty cells, not comments.
_COMMENT = re.compile(r"(?<![^\s,;])(?:#(?!N/A|NAME\?|[A-Z/0]+!)|//)|^[ \t]{0,80}%|(?<=\s)%+(?= *[^\W\d]| \d)")
_SEPARATORS = re.compile(r'[\s,;|"]+')
_MAX_DIGITS = 18  # what fits in 64 bits


class Line(NamedTuple):
    number: int
    text: str


class BinaryData(FileError):
    """What was to be read as text is not text."""


def encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8-sig"


def raw_lines(path: StrPath) -> Iterator[Line]:
    """Every line as it is, without its end."""
    with open(path, "rb") as binary:
        encoding = encoding_of(binary.read(64))
    # Numbers are the same in every legacy code page. Undecodable bytes are either in a title, or are refused later.
    with open(path, encoding=encoding, errors="replace") as file:
        for number, text in enumerate(file, 1):
            yield Line(number, text.rstrip("\n" + _END_OF_FILE))


def all_lines(path: StrPath) -> Iterator[Line]:
    """The lines that are not blank, comments included."""
    for number, text in raw_lines(path):
        if "\0" in text:
            raise BinaryData("holds binary data, so it is damaged or in no known format", number)
        if not text.isascii():
            text = text.translate(_LOOKALIKES)
        if text and not text.isspace():
            yield Line(number, text)


def content_lines(path: StrPath) -> Iterator[Line]:
    """The lines with their comments removed, except those that are then blank."""
    for line in all_lines(path):
        text = line.text
        if ("#" in text or "%" in text or "//" in text) and (comment := _COMMENT.search(text)):
            if text[: comment.start()].strip():
                yield Line(line.number, text[: comment.start()])
        else:
            yield line


def tokens(text: str) -> list[str]:
    """The pieces between separators of any kind."""
    return [token for token in _SEPARATORS.split(text) if token]


def split_headings(lines: Iterator[Line]) -> tuple[list[Line], Iterator[Line]]:
    """The titles and column names at the top, and the lines from the first row of numbers on."""
    headings: list[Line] = []
    for line in lines:
        pieces = tokens(line.text)
        words = sum(map(is_word, pieces))
        is_rule = not pieces or not line.text.strip(' \t,;|"-=_*+')
        if not is_rule and (not words or words < sum(map(is_number, pieces))):
            return headings, chain([line], lines)
        if words:
            headings.append(line)
    raise FileError("holds no numbers" if headings else "is empty")


def whole_numbers(line: Line) -> list[int]:
    pieces = line.text.split()
    if not "".join(pieces).isdigit():
        pieces = tokens(line.text)
    for piece in pieces:
        if not (piece.isascii() and piece.isdigit()):
            raise FileError(f"{quoted(piece)} is not a whole number of 0 or more", line.number)
        if len(piece) > _MAX_DIGITS:
            raise FileError(f"{quoted(piece)} is past every limit on sizes", line.number)
    return list(map(int, pieces))


def sizes(line: Line, names: str) -> list[int]:
    """The numbers of a header line, one for each of the words of `names`."""
    if len(tokens(line.text)) != len(names.split()):
        raise FileError(f"expected the header '{names}', found {quoted(line.text.strip())}", line.number)
    return whole_numbers(line)


def create(path: StrPath) -> TextIO:
    return open(path, "w", encoding="ascii", newline="\n")
