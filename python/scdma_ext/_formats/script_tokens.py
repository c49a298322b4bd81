"""Splitting a MATLAB or Octave script into statements of tokens, without comments and continuations."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .errors import FileError
from .text import Line

OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")
NEW_LINE = "\n"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?[ijIJ]?(?!\w))"
    r"|(?P<name>\w+)"
    r"|(?P<sign>\.\.\.|\.[*/^']|[=~!<>]=|\S)"
)
_STRING = re.compile(r"""(?P<string>'(?:[^']|'')*+'?|"(?:[^"]|"")*+"?)""")
_SPACE = re.compile(r"\s*")


class Token(NamedTuple):
    kind: str  # number, name, string or sign
    text: str
    line: int
    spaced: bool  # whether white space comes before it


def statements(lines: Iterable[Line]) -> Iterator[list[Token]]:
    statement: list[Token] = []
    brackets: list[Token] = []
    for token in _tokens(lines, brackets):
        if not brackets and token.text in (";", ",", NEW_LINE):
            if statement:
                yield statement
            statement = []
        else:
            statement.append(token)
    if brackets:
        raise FileError(f"this '{brackets[0].text}' is never closed; the file may be truncated", brackets[0].line)
    if statement:
        yield statement


def _tokens(lines: Iterable[Line], brackets: list[Token]) -> Iterator[Token]:
    """Yields the tokens, and keeps the currently open brackets in `brackets`."""
    block_comments = 0
    continued_on = None  # after "...", the number of the line that continues the statement
    previous = Token("sign", NEW_LINE, 0, False)
    for number, text in lines:
        if continued_on not in (None, number):
            continued_on = None
            yield (previous := Token("sign", NEW_LINE, number, True))
        bare = text.strip()
        if block_comments or bare.startswith(("%", "#")) or (bare.startswith("!") and not brackets):
            block_comments = max(0, block_comments + (bare in ("%{", "#{")) - (bare in ("%}", "#}")))
            continued_on = continued_on and number + 1
            continue
        continued_on, position = None, 0
        while (space := _SPACE.match(text, position)) and (start := space.end()) < len(text):
            if text[start] in "%#":
                break
            spaced = start > position or not position
            follows_value = previous.kind != "sign" or previous.text in (*CLOSING, "'", ".'")
            may_transpose = follows_value and (not spaced or previous.kind != "name") and not (spaced and brackets)
            is_string = text[start] == '"' or (text[start] == "'" and not may_transpose)
            match = (_STRING if is_string else _TOKEN).match(text, start)
            assert match is not None
            if match[0] == "...":
                continued_on = number + 1
                break
            previous, position = Token(str(match.lastgroup), match[0], number, spaced), match.end()
            if previous.text in OPENING:
                brackets.append(previous)
            elif previous.text in CLOSING and brackets:
                brackets.pop()
            yield previous
        if continued_on is None:
            yield (previous := Token("sign", NEW_LINE, number, True))
