"""What the subcommands share: options, the system that they describe, SNR lists and messages."""

import math
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

import torch
import typer

from .._simulation.detectors import TrainingSnr
from .._simulation.progress import Progress, show_progress
from .._simulation.sweep import MOST_POINTS, snr_values
from .._system import Codebook, Signature, System
from .._system.constructions import gallager_fits
from .._system.link import FADINGS
from .._system.modulation import MODULATIONS

__all__ = ["Progress", "show_progress"]

_USERS, _LOAD, _SPARSITY = 1200, 1.2, 6  # the paper's system
_MASKS = {"gallager": Signature.gallager, "near-regular": Signature.near_regular, "peg": Signature.peg}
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


def _size(help: str) -> Any:
    return typer.Option(min=1, metavar="N", help=help)


Users = Annotated[int | None, _size(f"Users of a generated signature. [default: {_USERS}]")]
Chips = Annotated[int | None, _size(f"Chips of a generated signature. [default: users / {_LOAD}]")]
Sparsity = Annotated[int | None, _size(f"Users on each chip, the paper's k. [default: {_SPARSITY}]")]
Mask = Annotated[str | None, choice("--mask", _MASKS, "Mask of a generated signature; gallager unless given.")]
Weights = Annotated[str | None, choice("--weights", ("signs", "ones", "phases"), "Its weights; signs unless given.")]
SignatureFile = Annotated[
    Path | None, typer.Option("--signature", metavar="FILE", help="Read the signature, chips x users.")
]
CodebookFile = Annotated[Path | None, typer.Option("--codebook", metavar="FILE", help="Read a codebook.")]
Variable = Annotated[str | None, typer.Option(metavar="NAME", help="Which array of that .mat or .npz file to read.")]
Transpose = Annotated[bool, typer.Option("--transpose", help="The signature file is users x chips.")]
RandomSigns = Annotated[bool, typer.Option("--random-signs", help="Give the file's mask seeded signs.")]
Seed = Annotated[int, typer.Option(min=0, max=2**64 - 1, metavar="N", help="Seed of all random numbers.")]
SystemSeed = Annotated[
    int | None,
    typer.Option(min=0, max=2**64 - 1, metavar="N", help="A separate seed for the mask and its weights."),
]
Modulation = Annotated[str | None, choice("--modulation", MODULATIONS, "BPSK unless given.")]
Fading = Annotated[str | None, choice("--fading", FADINGS, "Gains per edge or per user; none unless given.")]
Iterations = Annotated[int | None, _size("Iterations. [default: 30, and 10 for stpg-layered and stpg-design]")]
Damping = Annotated[
    float | None, typer.Option(metavar="SHARE", help="Share of the old message that BP keeps. [default: 0]")
]
Half = Annotated[bool, typer.Option("--half", help="Let PG and STPG detect with 16-bit state.")]
ModelFolder = Annotated[Path | None, typer.Option("--model", metavar="DIR", help="A folder that `scdma train` saved.")]
Device = Annotated[str, typer.Option(metavar="NAME", help="cpu, cuda or cuda:N.")]
Threads = Annotated[
    int | None, typer.Option(min=1, max=_MOST_THREADS, metavar="N", help="CPU threads. [default: torch's]")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]


@dataclass(frozen=True, kw_only=True)
class SystemOptions:
    """The options that describe a system, each named as its flag. None or False: not given."""

    users: int | None = None
    chips: int | None = None
    sparsity: int | None = None
    mask: str | None = None
    weights: str | None = None
    signature: Path | None = None
    codebook: Path | None = None
    variable: str | None = None
    transpose: bool = False
    random_signs: bool = False
    system_seed: int | None = None

    def given(self) -> list[str]:
        """The flags that were given."""
        return [f"--{name.replace('_', '-')}" for name in self._given()]

    def load(self, seed: int = 0) -> System:
        """Read or generate the system, on the CPU. `seed` serves where there is no `system_seed`."""
        seed = seed if self.system_seed is None else self.system_seed
        if self.codebook is not None:
            self._only("--codebook", "--variable")
            return Codebook.load(self.codebook, variable=self.variable)
        if self.signature is not None:
            self._only("--signature", "--variable", "--transpose", "--random-signs", "--system-seed")
            signs = seed if self.random_signs else None
            return Signature.load(self.signature, random_signs=signs, variable=self.variable, transpose=self.transpose)
        for flag in self.given():
            if flag in ("--variable", "--transpose", "--random-signs"):
                raise UsageError(f"{flag} needs a file to apply to, such as --signature FILE")
        return self._generate(seed)

    def origin(self, seed: int) -> dict[str, Any]:
        """What makes this system again, as JSON: the options that were given, and the seed."""
        given = {name: str(value) if isinstance(value, Path) else value for name, value in self._given().items()}
        return {"system_seed": seed, **given}

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None and value is not False}

    def _only(self, source: str, *companions: str) -> None:
        for flag in self.given():
            if flag not in (source, *companions):
                raise UsageError(f"{flag} cannot be combined with {source}")

    def _generate(self, seed: int) -> Signature:
        users, sparsity, mask = self.users or _USERS, self.sparsity or _SPARSITY, self.mask or "gallager"
        chips = self.chips or round(users / _LOAD)
        falls_back = mask == "gallager" and not gallager_fits(users, chips, sparsity)
        construct = _MASKS["near-regular" if falls_back else mask]
        signature = construct(users, chips, sparsity, seed, weights=self.weights or "signs")
        if falls_back:
            say(
                f"Gallager's construction cannot give {users} users, {chips} chips and sparsity {sparsity}; "
                "using a near-regular mask."
            )
        return signature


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


def parse_snr_list(text: str | Iterable[str], flag: str = "--snr") -> list[float]:
    """Values and ranges, separated by commas. START:STOP[:STEP] includes STOP; the step is 1 unless given."""
    values: list[Decimal] = []
    for item in (text if isinstance(text, str) else ",".join(text)).split(","):
        numbers = _numbers(item, flag, "a number or START:STOP[:STEP]", most=3)
        start, stop, step = (*numbers, *[numbers[0], Decimal(1)][len(numbers) - 1 :])
        if not step or (stop - start) * step < 0:
            raise UsageError(f"{flag} {item}: a step of {step} does not lead from {start} to {stop}")
        if abs(stop - start) >= (MOST_POINTS - len(values)) * abs(step):
            raise UsageError(f"{flag} {item}: a sweep takes at most {MOST_POINTS} points")
        values += [start + index * step for index in range(int((stop - start) / step) + 1)]
    return snr_values(map(float, values))


def parse_training_snr(text: str, flag: str) -> TrainingSnr:
    """One SNR, or the range LOW:HIGH."""
    numbers = [snr_values(float(number))[0] for number in _numbers(text, flag, "a number or LOW:HIGH", most=2)]
    if len(numbers) == 1:
        return numbers[0]
    if numbers[0] >= numbers[1]:
        raise UsageError(f"{flag} {text}: LOW must be below HIGH")
    return numbers[0], numbers[1]


def say(line: str) -> None:
    """Tell the user something on stderr, with control characters made visible."""
    with suppress(OSError):
        print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), file=sys.stderr, flush=True)


def _numbers(text: str, flag: str, form: str, most: int) -> list[Decimal]:
    # Decimal, because ten binary steps of 0.1 fall short of 1.
    with suppress(InvalidOperation, ValueError):
        numbers = [Decimal(repr(float(part))) for part in text.split(":")]
        if len(numbers) <= most and all(math.isfinite(number) for number in numbers):
            return numbers
    raise UsageError(f"{flag} takes {form}, not {text!r}")
