"""The options that say which system to read or generate."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import torch
import typer

from .._formats import takes_option
from .._simulation.scenario import describe_system
from .._system import Codebook, Signature, System, shipped
from .._system.constructions import WEIGHTS, gallager_fits
from .messages import UsageError, flag_of, say
from .options import choice, count

_USERS, _LOAD, _SPARSITY = 1200, 1.2, 6  # the paper's system
_MASKS = {"gallager": Signature.gallager, "near-regular": Signature.near_regular, "peg": Signature.peg}
_PRECISIONS = {"single": torch.float32, "double": torch.float64}
_FILE_OPTIONS = {
    "signature": ("variable", "lifting", "layout", "transpose", "random_signs", "system_seed"),
    "codebook": ("variable", "axes", "users", "lsb_first"),
}
_PER_FILE = ("variable", "axes", "lifting", "layout")

# GENERATING is left out by commands that only read a system, and CODEBOOKS by those that take no codebook. The two
# annotations give --users its help text in each case.
GENERATING = ("chips", "sparsity", "mask", "weights", "system_seed")
CODEBOOKS = ("codebook", "axes", "lsb_first")
StoredUsers = Annotated[int | None, count("Users of a 2-D codebook.")]
GeneratedUsers = Annotated[int | None, count(f"Users of a generated signature. [default: {_USERS}]")]

Precision = Annotated[str | None, choice("--precision", _PRECISIONS, "Of the arithmetic; single unless given.")]


def in_precision(system: System, precision: str | None, begun: Mapping[str, Any] | None = None) -> System:
    """Convert the system to `precision`, or by default to single.

    When resuming a run, `begun` is its configuration, and the default is the precision that the system had there.
    A system that is new to that run gets the precision of its first system.
    """
    if precision is not None or begun is None:
        return system.to(_PRECISIONS[precision or "single"])
    held = [own["system"] for own in (begun, *begun.get("others", {}).values()) if "system" in own]
    forms = [system.to(dtype) for dtype in _PRECISIONS.values()]
    first = torch.float64 if held[0]["dtype"] in ("float64", "complex128") else torch.float32
    return next((form for form in forms if describe_system(form) in held), system.to(first))


@dataclass(frozen=True, kw_only=True)
class SystemOptions:
    """The system options. Each field is named after its flag, and is None or False if that was not given."""

    users: Annotated[
        int | None, count(f"Users of a generated signature ({_USERS} unless given), or of a 2-D codebook.")
    ] = None
    chips: Annotated[int | None, count(f"Chips of a generated signature. [default: users / {_LOAD}]")] = None
    sparsity: Annotated[int | None, count(f"Users on each chip, the paper's k. [default: {_SPARSITY}]")] = None
    mask: Annotated[str | None, choice("--mask", _MASKS, "Mask of a generated signature; gallager unless given.")] = (
        None
    )
    weights: Annotated[str | None, choice("--weights", WEIGHTS, "Its weights; signs unless given.")] = None
    signature: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Read a signature, chips x users.")] = (
        None
    )
    codebook: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help=f"Read a codebook, or name one of {', '.join(shipped.NAMES)}."),
    ] = None
    variable: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Which array of that file to read.")] = None
    axes: Annotated[
        list[str] | None, typer.Option(metavar="ORDER", help="A codebook's axes. [default: chips,codewords,users]")
    ] = None
    lsb_first: Annotated[
        bool, typer.Option("--lsb-first", help="A codeword's first bit is its least significant, as in AFF3CT.")
    ] = False
    lifting: Annotated[
        list[int] | None,
        typer.Option(
            min=0, metavar="N", help="The signature file holds quasi-cyclic shifts of N x N blocks; 0 if not."
        ),
    ] = None
    layout: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The signature file holds indices: lists for each chip, or pairs."),
    ] = None
    transpose: Annotated[bool, typer.Option("--transpose", help="The signature file is users x chips.")] = False
    random_signs: Annotated[bool, typer.Option("--random-signs", help="Give the file's mask seeded signs.")] = False
    system_seed: Annotated[
        int | None,
        typer.Option(min=0, max=2**64 - 1, metavar="N", help="A separate seed for the mask and its weights."),
    ] = None

    @property
    def files(self) -> list[Path]:
        return [*(self.signature or []), *(self.codebook or [])]

    def given(self) -> list[str]:
        """The flags that were given."""
        return list(map(flag_of, self._given()))

    def each(self) -> list[Self]:
        """The options of each file, signatures first, for a command that compares systems.

        A file gets only those that its format can take.
        """
        sources = [(kind, path) for kind in _FILE_OPTIONS for path in getattr(self, kind) or []]
        if len(sources) < 2:
            return [self]
        kinds = [kind for kind in _FILE_OPTIONS if getattr(self, kind)]
        self._only(kinds)
        for name in _PER_FILE:
            if len(getattr(self, name) or [None]) not in (1, len(sources)):
                raise UsageError(f"give {flag_of(name)} once, or once for each of the {len(sources)} files")
        each = [self._of_file(place, kind, path) for place, (kind, path) in enumerate(sources)]
        for name in self._given():
            if not any(name in options._given() for options in each):
                raise UsageError(f"{flag_of(name)} applies to none of the files")
        return each

    def load(self, seed: int = 0) -> System:
        """Read or generate one system, on the CPU. `seed` is used if there is no `system_seed`."""
        seed = seed if self.system_seed is None else self.system_seed
        for name, values in self._given().items():
            if isinstance(values, list) and len(values) > 1:
                say(f"{flag_of(name)} is given {len(values)} times; using the last, {values[-1]}.")
        reading = {name: value for name, value in self._last().items() if name not in _FILE_OPTIONS}
        if self.codebook:
            self._only(["codebook"])
            return Codebook.load(_file_or_shipped(self.codebook[-1]), **reading)
        if self.signature:
            self._only(["signature"])
            reading.pop("system_seed", None)
            reading |= {"random_signs": seed if self.random_signs else None, "lifting": reading.get("lifting") or None}
            return Signature.load(self.signature[-1], **reading)
        for name in self._given():
            if name not in (*GENERATING, "users"):
                raise UsageError(f"{flag_of(name)} needs a file to apply to, such as --signature FILE")
        return self._generate(seed)

    def origin(self, seed: int) -> dict[str, Any]:
        """The options that were given and the seed, as JSON, from which the system can be rebuilt."""
        given = {name: str(value) if isinstance(value, Path) else value for name, value in self._last().items()}
        return {"system_seed": seed, **given}

    def _given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None and value is not False}

    def _last(self) -> dict[str, Any]:
        return {name: value[-1] if isinstance(value, list) else value for name, value in self._given().items()}

    def _of_file(self, place: int, kind: str, path: Path) -> Self:
        own: dict[str, Any] = {kind: [path]}
        for name, value in self._given().items():
            if name not in _FILE_OPTIONS[kind]:
                continue
            if name in _PER_FILE and len(value) > 1:
                value = [value[place]]
            if value != [""] and (
                name not in (*_PER_FILE, "users")
                or takes_option(_file_or_shipped(path) if kind == "codebook" else path, name)
            ):
                own[name] = value
        return type(self)(**own)

    def _only(self, kinds: list[str]) -> None:
        for name in self._given():
            if not any(name in (kind, *_FILE_OPTIONS[kind]) for kind in kinds):
                raise UsageError(f"{flag_of(name)} cannot be combined with {flag_of(kinds[0])}")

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


def _file_or_shipped(path: Path) -> Path:
    """Resolve a codebook's name. An existing file takes precedence over a shipped codebook of that name."""
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    if path.name in shipped.NAMES:
        return shipped.file_of(path.name)
    if not path.exists():
        raise FileNotFoundError(
            f"{path}: No such file, and not one of the shipped codebooks {', '.join(shipped.NAMES)}"
        )
    return path
