"""What the subcommands share: options and messages."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import torch
import typer

from .._simulation.progress import Progress, show_progress
from .._system.modulation import MODULATIONS

__all__ = ["Progress", "show_progress"]

_MOST_THREADS = 1024
TUNING_FLAGS = {
    "iterations": "--iterations",
    "damping": "--damping",
    "allow_half": "--half",
    "train_snr_db": "--train-snr",
    "train_batches": "--train-batches",
}


def choice(flag: str, names: Iterable[str | None], help: str, **settings: Any) -> Any:
    """An option that takes one of `names`, or several if its type is a list."""
    allowed = [name for name in names if name is not None]

    def check(given: str | list[str] | None) -> str | list[str] | None:
        for name in [given] if isinstance(given, str) else given or []:
            if name not in allowed:
                raise typer.BadParameter(f"{name!r} is not one of {', '.join(allowed)}")
        return given

    return typer.Option(flag, metavar="NAME", callback=check, help=f"{help} One of {', '.join(allowed)}.", **settings)


Seed = Annotated[int, typer.Option(min=0, max=2**64 - 1, metavar="N", help="Seed of all random numbers.")]
Modulation = Annotated[str | None, choice("--modulation", MODULATIONS, "BPSK unless given.")]
Iterations = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Iterations. [default: the detector's own]"),
]
Damping = Annotated[
    float | None, typer.Option(metavar="SHARE", help="Share of the old message that is kept. [default: automatic]")
]
Half = Annotated[bool, typer.Option("--half", help="Let PG, STPG and the decoder compute with 16-bit state.")]
Device = Annotated[str, typer.Option(metavar="NAME", help="cpu, cuda or cuda:N.")]
Threads = Annotated[
    int | None, typer.Option(min=1, max=_MOST_THREADS, metavar="N", help="CPU threads. [default: torch's]")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


class UsageError(typer.TyperException):
    """Options that do not go together."""

    exit_code = 2


def select_device(name: str, threads: int | None = None) -> torch.device:
    """The device called `name`, which must be usable. Also sets torch's number of threads."""
    kind, colon, index = name.partition(":")
    if name != "cpu" and (kind != "cuda" or (colon and not index.isdecimal())):
        raise UsageError(f"--device must be cpu, cuda or cuda:N, not {name!r}")
    if kind == "cuda":
        if not torch.cuda.is_available():
            cause = "torch finds no GPU" if torch.version.cuda else "this torch was built without CUDA"
            raise RuntimeError(f"--device {name} needs CUDA, but {cause}; see `scdma info`")
        if int(index or 0) >= torch.cuda.device_count():
            raise RuntimeError(f"--device {name} does not exist: there are {torch.cuda.device_count()} GPUs")
    if threads is not None:
        torch.set_num_threads(threads)
    return torch.device(kind, int(index)) if index else torch.device(kind)


@contextmanager
def named_as_flags(names: Iterable[str]) -> Iterator[None]:
    """Turn a complaint about one of these arguments into one about its flag."""
    try:
        yield
    except ValueError as error:
        message = str(error)
        for name in names:
            message = re.sub(rf"(?<![\w-]){name}\b", f"--{name.replace('_', '-')}", message)
        raise UsageError(message) from None


def precision_of(configuration: Mapping[str, Any]) -> str:
    """That of a folder, in which it goes on."""
    return "double" if configuration["system"]["dtype"] in ("float64", "complex128") else "single"


def say(line: str) -> None:
    """Tell the user something on stderr, with control characters made visible."""
    with suppress(OSError):
        print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), file=sys.stderr, flush=True)


def warn(message: object) -> None:
    say(f"scdma: warning: {message}")
