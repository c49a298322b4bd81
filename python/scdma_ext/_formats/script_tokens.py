"""Splitting a MATLAB or Octave script into statements of tokens, without comments and continuations."""

import re
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

from .errors import FileError
from .text import Line

OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")
NEW_LINE, END = "\n", ""
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:\.(?!\.\.|[*/^'])[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?[ijIJ]?(?!\w))"
    r"|(?P<name>\w+)"
    r"|(?P<sign>\.\.\.|\.[*/^']|[=~!<>]=|\S)"
)
_STRING = re.compile(r"""(?P<string>'(?:[^']|'')*+'?|"(?:[^"]|"")*+"?)""")
_SPACE = re.compile(r"\s*")
_WHOLE = r"[1-9][0-9]{0,8}"
# A variable, such as s(2).books{1}, and perhaps subscripts, such as (:,:,3).
_TARGET = re.compile(
    rf"(?P<name>\w+(?:\.\w+|\{{{_WHOLE}(?:,{_WHOLE})*\}}|\({_WHOLE}(?:,{_WHOLE})*\)(?=\.\w))*+)"
    rf"(?:\((?P<subscripts>(?::|{_WHOLE})(?:,(?::|{_WHOLE})){{1,2}})\))?"
)

Subscripts = tuple[int | None, ...]  # from 0; None is a colon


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


def depths(tokens: Iterable[Token]) -> Iterator[tuple[Token, int]]:
    """Each token with the number of brackets that are open after it."""
    depth = 0
    for token in tokens:
        depth += (token.text in OPENING) - (token.text in CLOSING)
        yield token, depth


def target_at(tokens: list[Token], start: int, *, stops_at_space: bool = False) -> tuple[str, Subscripts | None, int]:
    """The variable whose name starts at this token, its fixed subscripts if any, and the place of the next token."""
    texts, outer = [tokens[start].text], 0
    for token, depth in depths(tokens[place] for place in range(start + 1, len(tokens))):
        if outer:
            goes_on = token.kind == "number" or token.text in (",", ":", ")", "}")
        else:
            is_field = token.kind == "name" and texts[-1] == "."
            goes_on = (is_field or token.text in (".", "(", "{")) and not (stops_at_space and token.spaced)
        if not goes_on:
            break
        texts.append(token.text)
        outer = depth
    target = _TARGET.match("".join(texts))
    assert target is not None
    stop = start + sum(end <= target.end() for end in accumulate(map(len, texts)))
    if not target["subscripts"]:
        return target["name"], None, stop
    indices = target["subscripts"].split(",")
    return target["name"], tuple(None if index == ":" else int(index) - 1 for index in indices), stop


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
