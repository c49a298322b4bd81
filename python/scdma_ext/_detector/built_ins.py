"""The built-in detectors by name. Python and every command read this one table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import torch

from .._checks import real_number, whole_number
from .._ops.bp import bp_detect
from .._ops.ep import ep_detect
from .._ops.lmmse import lmmse_detect
from .._ops.stpg import stpg_detect
from .._system import Signature, System
from .._system.decibels import TrainingSnr, training_snr
from .._system.modulation import Modulation
from .module import STPGDetector


@dataclass(frozen=True, kw_only=True)
class _Entry:
    iterations: int | None  # unless the user says otherwise; None for a detector that does not iterate
    settings: tuple[str, ...] = ()  # the other fields of `Settings` that it uses
    takes_codebook: bool = True
    takes_prior: bool = True
    gives_llrs: bool = True  # or only soft symbols
    learn_signature: str | None = None  # the method, if its training also learns the signature's weights
    remedy: str  # the likely cause if it fails, and what to do


@dataclass(frozen=True, kw_only=True)
class Function(_Entry):
    """`function(y, system, **link)`, which also gets `iterations` and those of its `settings` that are given."""

    function: Callable[..., torch.Tensor]


@dataclass(frozen=True, kw_only=True)
class Trainable(_Entry):
    """An `STPGDetector` that is trained before it is used."""

    schedule: str
    iterations: int
    settings: tuple[str, ...] = ("allow_half", "train_snr_db", "train_batches")
    takes_codebook: bool = False

    def untrained(self, settings: "Settings", modulation: Modulation, unequal_powers: bool) -> STPGDetector:
        return STPGDetector(
            settings.iterations or self.iterations,
            self.schedule,
            modulation=modulation.name,
            snr_range=settings.train_snr_db if isinstance(settings.train_snr_db, tuple) else None,
            balance=True if unequal_powers else None,
        )


BuiltIn = Function | Trainable


@dataclass(frozen=True)
class Settings:
    """What users may set for the built-in detectors. None leaves a detector's own default.

    With `train_snr_db` a detector is trained once, at that SNR or over that range, and not for each point.
    """

    iterations: int | None = None
    damping: float | None = None
    allow_half: bool = False
    train_snr_db: TrainingSnr | None = None
    train_batches: int | None = None

    def __post_init__(self) -> None:
        if self.iterations is not None:
            object.__setattr__(self, "iterations", whole_number("iterations", self.iterations, limit=2**20))
        if self.damping is not None:
            object.__setattr__(self, "damping", real_number("damping", self.damping, 0, 1))
        if self.train_batches is not None:
            object.__setattr__(self, "train_batches", whole_number("train_batches", self.train_batches))
        if self.train_snr_db is not None:
            object.__setattr__(self, "train_snr_db", training_snr(self.train_snr_db))
        object.__setattr__(self, "allow_half", bool(self.allow_half))

    def used_by(self, entry: BuiltIn) -> dict[str, Any]:
        used = {name: getattr(self, name) for name in entry.settings}
        return used if entry.iterations is None else {"iterations": self.iterations or entry.iterations, **used}

    def unused_by(self, names: Iterable[str]) -> list[str]:
        """The settings that are given, but that none of these built-in detectors uses."""
        used = {setting for name in names for setting in self.used_by(BUILT_INS[name])}
        if self.damping == 0:  # which is true of any detector that has no damping
            used.add("damping")
        return [f.name for f in fields(self) if getattr(self, f.name) is not f.default and f.name not in used]


def _projected_gradient(y: torch.Tensor, signature: Signature, *, iterations: int, **rest: Any) -> torch.Tensor:
    return stpg_detect(y, signature, signature.values.real.new_full((iterations,), 0.01), 2.0, **rest)


def _stpg(schedule: str, iterations: int, learn_signature: str | None = None) -> Trainable:
    others = "bp" if schedule == "layered" else "stpg-layered or bp"
    remedy = f"Its parameters do not suit this SNR: train it for each SNR, or use {others}"
    return Trainable(schedule=schedule, iterations=iterations, learn_signature=learn_signature, remedy=remedy)


def _bp(**fixed: Any) -> Function:
    remedy = "Its messages probably oscillate: give it a damping of 0.5"
    if fixed.get("max_log"):
        remedy += "; at a heavy load, use exact bp"
    return Function(function=partial(bp_detect, **fixed), iterations=30, settings=("damping",), remedy=remedy)


BUILT_INS: dict[str, BuiltIn] = {
    "pg": Function(
        function=_projected_gradient,
        iterations=30,
        settings=("allow_half",),
        takes_codebook=False,
        takes_prior=False,
        gives_llrs=False,
        remedy="Its fixed step is too large for this SNR: use stpg-layered or bp",
    ),
    "stpg": _stpg("flooding", iterations=30),
    "stpg-layered": _stpg("layered", iterations=10),
    "stpg-joint": _stpg("flooding", iterations=30, learn_signature="paper"),
    "stpg-design": _stpg("layered", iterations=10, learn_signature="design"),
    "bp": _bp(schedule="flooding"),
    "bp-layered": _bp(schedule="layered"),
    "bp-max-log": _bp(schedule="flooding", max_log=True),
    "ep": Function(
        function=ep_detect,
        iterations=None,  # it chooses them by the modulation
        settings=("iterations", "damping"),
        remedy="Its messages have not settled: give it 30 iterations and a damping of 0.2, or use bp",
    ),
    "lmmse": Function(
        function=lmmse_detect,
        iterations=None,
        takes_codebook=False,
        takes_prior=False,
        remedy="A linear detector cannot separate so many users: use ep or bp",
    ),
}
TRAINABLE = [name for name, entry in BUILT_INS.items() if isinstance(entry, Trainable)]


def entry_named(name: str, system: System) -> BuiltIn:
    if name not in BUILT_INS:
        raise ValueError(f"unknown detector {name!r}; the built-in ones are {', '.join(BUILT_INS)}")
    if not (BUILT_INS[name].takes_codebook or isinstance(system, Signature)):
        others = ", ".join(other for other, entry in BUILT_INS.items() if entry.takes_codebook)
        raise ValueError(f"detector {name!r} needs a signature; a codebook takes {others}")
    return BUILT_INS[name]
