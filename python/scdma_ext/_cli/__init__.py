"""The `scdma` command. Each subcommand is a function in the module of its name."""

import sys
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any

import typer

from .._messages import ConflictingArguments
from .._native import VERSION
from . import design, detect, info, plot, reproduce, simulate, train
from .command import Command
from .messages import UsageError, say, showing_messages, with_flags

_INTERRUPTED = 130
_RESUMING = {"simulate", "train", "design", "reproduce"}
# What bad input, a full disk, a missing extra or a lost cluster raise.
_REPORTED = (ArithmeticError, ImportError, MemoryError, OSError, RuntimeError, TypeError, ValueError)

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    simulate.simulate,
    plot.plot,
    train.train,
    design.design,
    detect.detect,
    reproduce.reproduce,
    info.info,
):
    app.command(cls=Command, short_help=(_command.__doc__ or "").partition("\n")[0])(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"scdma_ext {VERSION}")
        raise typer.Exit


@app.callback()
def _scdma(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Multiuser detection for sparsely spread CDMA, LDS and SCMA."""


@cache
def _program() -> Any:
    return typer.main.get_command(app)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status. A failure or a warning is one line on stderr."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    command = _program().commands.get(arguments[0] if arguments else "", _program())
    try:
        with showing_messages(command):
            status = _program()(arguments or ["--help"], prog_name="scdma", standalone_mode=False) or 0
    except typer.TyperException as error:
        return _fail(error.format_message(), error.exit_code)
    except _REPORTED as error:
        return _fail(_describe(error, command), UsageError.exit_code if isinstance(error, ConflictingArguments) else 1)
    if status == _INTERRUPTED:
        advice = "; the same command resumes" if _RESUMING.intersection(arguments[:1]) else ""
        say(f"scdma: interrupted{advice}")
    return status


def _describe(error: Exception, command: Any) -> str:
    if isinstance(error, OSError) and error.filename is not None and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return with_flags(error, command) or ("out of memory" if isinstance(error, MemoryError) else type(error).__name__)


def _fail(message: str, status: int) -> int:
    say(f"scdma: error: {' '.join(line.strip() for line in message.splitlines())}")
    return status
