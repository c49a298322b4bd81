"""The built-in detectors with their settings, and users' own, as contenders of a sweep."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import torch

from .._checks import real_number, whole_number
from .._detector import STPGDetector
from .._system import Channel, Signature, System
from .._training.cache import trained, trained_by_release_1
from .built_ins import BUILT_INS, BuiltIn, Plain, Trained
from .contender import Contender
from .grid import snr_values
from .progress import Progress
from .scenario import Detector, Scenario

TrainingSnr = float | tuple[float, float]

_ITERATIONS_LIMIT = 2**20


@dataclass(frozen=True)
class Tuning:
    """Settings of the built-in detectors; None is a detector's default.

    With `train_snr_db` a detector is trained once, at that SNR or over that range, and not for each point.
    """

    iterations: int | None = None
    damping: float | None = None
    allow_half: bool = False
    train_snr_db: TrainingSnr | None = None
    train_batches: int | None = None

    def __post_init__(self) -> None:
        if self.iterations is not None:
            object.__setattr__(self, "iterations", whole_number("iterations", self.iterations, limit=_ITERATIONS_LIMIT))
        if self.damping is not None:
            object.__setattr__(self, "damping", real_number("damping", self.damping, 0, 1))
        if self.train_batches is not None:
            object.__setattr__(self, "train_batches", whole_number("train_batches", self.train_batches))
        if self.train_snr_db is not None:
            object.__setattr__(self, "train_snr_db", _training_snr(self.train_snr_db))
        object.__setattr__(self, "allow_half", bool(self.allow_half))

    def of(self, entry: BuiltIn) -> dict[str, Any]:
        """The settings that this detector uses."""
        used = {name: getattr(self, name) for name in entry.settings}
        return used if entry.iterations is None else {"iterations": self.iterations or entry.iterations, **used}

    def idle(self, names: Iterable[str]) -> list[str]:
        """The settings that are given, but that none of these detectors uses."""
        used = {setting for name in names for setting in Tuning().of(BUILT_INS[name])}
        if self.damping == 0:  # which is true of any detector that has none
            used.add("damping")
        return [f.name for f in fields(self) if getattr(self, f.name) is not f.default and f.name not in used]


def _training_snr(given: Any) -> TrainingSnr:
    low, *higher = snr_values(given, "train_snr_db")
    if not higher:
        return low
    if len(higher) > 1 or higher[0] < low:
        raise ValueError(f"train_snr_db must be one SNR or (low, high), not {given!r}")
    return low, higher[0]


def entry_of(name: str, system: System) -> BuiltIn:
    if name not in BUILT_INS:
        raise ValueError(f"unknown detector {name!r}; the built-in ones are {', '.join(BUILT_INS)}")
    if not (BUILT_INS[name].takes_codebook or isinstance(system, Signature)):
        others = ", ".join(other for other, entry in BUILT_INS.items() if entry.takes_codebook)
        raise ValueError(f"detector {name!r} needs a signature; a codebook takes {others}")
    return BUILT_INS[name]


def tuned(entry: Plain, tuning: Tuning) -> Detector:
    return partial(entry.function, **{name: value for name, value in tuning.of(entry).items() if value is not None})


def untrained(entry: Trained, signature: Signature, channel: Channel, tuning: Tuning) -> STPGDetector:
    """The detector that an entry trains, on the signature's device."""
    detector = STPGDetector(
        tuning.of(entry)["iterations"],
        entry.schedule,
        modulation=channel.modulation,
        snr_range=tuning.train_snr_db if isinstance(tuning.train_snr_db, tuple) else None,
        balance=True if channel._has_gains() else None,
    )
    return detector.to(signature.device)


def built_in(
    name: str,
    system: System,
    scenario: Scenario,
    tuning: Tuning,
    progress: Progress,
    *,
    label: str | None = None,
) -> Contender:
    """The contender called `name`. Settings that cannot work are refused now, before any training."""
    entry = entry_of(name, system)
    scenario.check_built_in(name, entry)
    label = name if label is None else label
    contender = partial(
        Contender, label, system, scenario=scenario, settings={"name": name, **tuning.of(entry)}, remedy=entry.remedy
    )
    if isinstance(entry, Plain):
        detector = tuned(entry, tuning)
        try_out(partial(detector, iterations=1) if entry.iterations else detector, system, scenario)
        return contender(lambda _: (system, detector), known_by="settings")
    assert isinstance(system, Signature)
    try_out(partial(untrained(entry, system, scenario.channel, tuning), allow_half=tuning.allow_half), system, scenario)

    def prepare(obtain: Callable[..., Any], snr_db: float) -> Any:
        target = snr_db if tuning.train_snr_db is None else tuning.train_snr_db
        found = obtain(
            untrained(entry, system, scenario.channel, tuning),
            system,
            None if isinstance(target, tuple) else target,
            progress=progress.callback(f"training {label} for {describe_snr(target)}"),
            seed=scenario.seed,
            learn_signature=entry.learn_signature,
            channel=scenario.channel,
            batches=tuning.train_batches,
        )
        return found and (found[1], partial(found[0], allow_half=tuning.allow_half))

    return contender(partial(prepare, trained), released=partial(prepare, trained_by_release_1))


def supplied(detector: Detector, system: System, scenario: Scenario, label: str) -> Contender:
    """The contender for a user's callable."""
    own = own_modulation(detector)
    if own is not None and own != (given := scenario.channel.modulation or "bpsk"):
        raise ValueError(f"detector {label!r} is for {own}, but the frames are {given}; give modulation={own!r}")
    return Contender(
        label, system, lambda _: (system, detector), scenario, {"name": None}, "answers", remedy=_remedy(detector)
    )


def name_of(detector: str | Detector) -> str:
    if isinstance(detector, str):
        return detector
    if not callable(detector):
        raise TypeError(f"a detector must be a built-in name or a callable, not {type(detector).__name__}")
    named = detector.func if isinstance(detector, partial) else detector
    return getattr(named, "__name__", type(named).__name__)


def network_in(detector: object) -> STPGDetector | None:
    """The STPGDetector that this is, or whose method or `partial` it is."""
    inner = _unwrapped(detector)
    inner = getattr(inner, "__self__", inner)
    return inner if isinstance(inner, STPGDetector) else None


def own_modulation(detector: Detector) -> str | None:
    if network := network_in(detector):
        return network.modulation
    return detector.keywords.get("modulation") if isinstance(detector, partial) else None


def _unwrapped(detector: object) -> object:
    return _unwrapped(detector.func) if isinstance(detector, partial) else detector


def _remedy(detector: Detector) -> str:
    if network := network_in(detector):
        return BUILT_INS["stpg-layered" if network.schedule == "layered" else "stpg"].remedy
    for entry in BUILT_INS.values():
        if isinstance(entry, Plain) and _unwrapped(entry.function) is _unwrapped(detector):
            return entry.remedy
    return (
        "Check that it returns signed LLRs ln P(0)/P(1) in the users' order, that it allows for snr_db and the gains, "
        "and that its steps are not too large for this SNR"
    )


def describe_snr(snr_db: TrainingSnr) -> str:
    return f"{snr_db[0]:g} to {snr_db[1]:g} dB" if isinstance(snr_db, tuple) else f"{snr_db:g} dB"


@torch.no_grad()
def try_out(detector: Detector, system: System, scenario: Scenario) -> None:
    drawn = scenario.draw(system, 0.0, range(1))
    detector(drawn.y, system, **scenario.keywords(0.0, drawn))
