"""Errors, warnings and notices. A message keeps the names of the arguments that it mentions as data.

Python users then read `snr_db`, and the command line shows `--snr` for the same error.
"""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self

LOGGER = logging.getLogger("scdma_ext")

_NOT_THE_CALLER = ("scdma_ext.", "torch.", "contextlib", "dataclasses")


class Argument(NamedTuple):
    """An argument that a message mentions."""

    name: str | None  # None for advice that applies only in Python
    value: object  # what to give it; None if the message only names it
    in_python: str


class Message(str):
    """Text as Python users read it, which remembers its `parts`. Join with +, since an f-string forgets them."""

    parts: tuple[str | Argument, ...]

    def __new__(cls, *parts: str | Argument) -> Self:
        flat = tuple(inner for part in parts for inner in (part.parts if isinstance(part, Message) else [part]))
        message = super().__new__(cls, "".join(part if isinstance(part, str) else part.in_python for part in flat))
        message.parts = flat
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    def with_arguments(self, change: Callable[[Argument], str | Argument]) -> "Message":
        return Message(*(change(part) if isinstance(part, Argument) else part for part in self.parts))


class ConflictingArguments(ValueError):
    """Arguments that are each valid, but do not go together."""


def argument(name: str, value: object = None, *, in_python: str | None = None) -> Message:
    """Mentions an argument: as `name`, or as `name=value`, unless Python users should read something else."""
    return Message(Argument(name, value, in_python or (name if value is None else f"{name}={value!r}")))


def python_only(text: str) -> Message:
    """Advice that the command line leaves out."""
    return Message(Argument(None, None, text))


def message_of(problem: BaseException | str) -> Message:
    """The text of an error or a warning, with the arguments that it mentions."""
    text = problem.args[0] if isinstance(problem, BaseException) and len(problem.args) == 1 else problem
    return text if isinstance(text, Message) else Message(str(problem))


@contextmanager
def renamed_arguments(**new_names: str) -> Iterator[None]:
    """For a caller that has other names for some arguments: puts those in the errors and warnings of the block."""

    def renamed(problem: BaseException | str) -> Message:
        return message_of(problem).with_arguments(
            lambda old: old._replace(name=new_names.get(old.name or "", old.name))
        )

    show = warnings.showwarning
    with warnings.catch_warnings():
        warnings.showwarning = lambda warning, *place, **more: show(renamed(warning), *place, **more)
        try:
            yield
        except (TypeError, ValueError) as error:
            if error.args and isinstance(error.args[0], Message):
                error.args = (renamed(error),)
            raise


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warns at the line of the user's program that called this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_CALLER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def notify(message: str, *, is_urgent: bool = False) -> None:
    """Says something that is worth knowing but no fault.

    The commands print it. In Python it is logged, and by default logging shows only what is urgent.
    """
    LOGGER.log(logging.WARNING if is_urgent else logging.INFO, message)
