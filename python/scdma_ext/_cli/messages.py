"""What the commands tell the user, in the words of the command line."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

import typer

# What the library's messages say to a programmer, as patterns, and what stands for it in any command.
PYTHON_WORDS = {
    r"(?<=[ (])(bp|ep)_detect(?![\w./:])": r"--detector \1",
    r'STPGDetector\(10, "layered"\)': "--detector stpg-layered",
    r"^(snr|ebn0)_db (?=must )": r"--\1 ",
    r"^noise_var (?=must )": "--noise-var ",
    r"^powers_db (?=has )": "--powers-db ",
    r"^(damping|effort|iterations) (?=must )": r"--\1 ",
}


class UsageError(typer.TyperException):
    """Options that do not go together."""

    exit_code = 2


def say(line: str) -> None:
    """Tell the user something on stderr, with control characters made visible."""
    with suppress(OSError):
        print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), file=sys.stderr, flush=True)


def warn(message: object) -> None:
    say(f"scdma: warning: {message}")


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def translated(message: object, words: Mapping[str, str]) -> str:
    text = str(message)
    for pattern, replacement in words.items():
        text = re.sub(pattern, replacement, text)
    return text


@contextmanager
def reworded(words: Mapping[str, str]) -> Iterator[None]:
    """Translate warnings, and the message of a ValueError."""
    show = warnings.showwarning
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *place, **more: show(translated(message, words), *place, **more)
        try:
            yield
        except ValueError as error:
            raise ValueError(translated(error, words)) from None


@contextmanager
def named_as_flags(names: Iterable[str]) -> Iterator[None]:
    """Turn a complaint about one of these arguments into one about its flag."""
    try:
        yield
    except ValueError as error:
        raise UsageError(translated(error, {rf"(?<![\w-]){name}\b": flag_of(name) for name in names})) from None
