"""What the commands tell the user. Arguments that the library's messages mention are shown as flags."""

import logging
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import typer

from .._detector.built_ins import TRAINABLE
from .._messages import LOGGER, Argument, ConflictingArguments, message_of

# The other arguments have the name of their flag.
_FLAGS = {
    "snr_db": "--snr",
    "ebn0_db": "--ebn0",
    "allow_half": "--half",
    "train_snr_db": "--train-snr",
    "interleave": "--no-interleave",
}


class UsageError(typer.TyperException):
    """Options that cannot be parsed, or do not go together."""

    exit_code = 2


def say(line: str) -> None:
    """Tell the user something on stderr, with control characters made visible."""
    with suppress(OSError):
        print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), file=sys.stderr, flush=True)


def flag_of(name: str) -> str:
    return _FLAGS.get(name, f"--{name.replace('_', '-')}")


def with_flags(problem: BaseException | str, command: Any) -> str:
    """The message for the user of this command. An argument for which it has no flag keeps its name."""
    flags = {flag for parameter in command.params for flag in parameter.opts}

    def spelled(mentioned: Argument) -> str:
        if mentioned.name is None:
            return ""
        if (flag := flag_of(mentioned.name)) not in flags:
            return mentioned.in_python
        text = flag if mentioned.value is None else f"{flag} {shlex.quote(str(mentioned.value))}"
        is_for_simulate = command.name == "train" and flag == "--detector" and mentioned.value not in (None, *TRAINABLE)
        return f"`scdma simulate {text}`" if is_for_simulate else text

    return str(message_of(problem).with_arguments(spelled))


@contextmanager
def as_usage_error() -> Iterator[None]:
    """For a block that only checks options: its complaint ends the command with the status of a `UsageError`."""
    try:
        yield
    except ValueError as error:
        raise ConflictingArguments(message_of(error)) from None


@contextmanager
def showing_messages(command: Any) -> Iterator[None]:
    """Print the library's warnings and notices, each as one line."""

    class Notices(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(with_flags(record.msg, command))

    handler, level, propagates = Notices(), LOGGER.level, LOGGER.propagate
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    LOGGER.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda warning, *_, **__: say(f"scdma: warning: {with_flags(warning, command)}")
            for category in (RuntimeWarning, UserWarning):
                warnings.simplefilter("default", category)
            # Libraries address those to programmers. pyparsing's, under an old Matplotlib, are UserWarnings as well.
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)
        LOGGER.propagate = propagates
