"""The options that several commands share."""

from collections.abc import Iterable
from typing import Annotated, Any

import torch
import typer

from .._system.modulation import MODULATIONS
from .messages import UsageError

_MOST_THREADS = 1024


def choice(flag: str, names: Iterable[str], help: str) -> Any:
    """An option that takes one of `names`, or several if its type is a list."""
    allowed = list(names)

    def check(given: str | list[str] | None) -> str | list[str] | None:
        for name in [given] if isinstance(given, str) else given or []:
            if name not in allowed:
                raise typer.BadParameter(f"{name!r} is not one of {', '.join(allowed)}")
        return given

    return typer.Option(flag, metavar="NAME", callback=check, help=f"{help} One of {', '.join(allowed)}.")


def count(help: str) -> Any:
    """An option that takes a whole number from 1."""
    return typer.Option(min=1, metavar="N", help=help)


Seed = Annotated[int, typer.Option(min=0, max=2**64 - 1, metavar="N", help="Seed of all random numbers.")]
Modulation = Annotated[str | None, choice("--modulation", MODULATIONS, "BPSK unless given.")]
Iterations = Annotated[int | None, count("Iterations. [default: the detector's own]")]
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
