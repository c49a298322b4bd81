"""The built-in detectors with their settings, and users' own, as contenders of a sweep."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import torch

from .._checks import whole_number
from .._detector import STPGDetector
from .._system import Signature, System
from .._training.cache import trained
from .built_ins import BUILT_INS, BuiltIn, Plain, Trained
from .chunks import Channel, Detector, Job
from .progress import Progress
from .sweep import Contender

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

    def of(self, entry: BuiltIn) -> dict[str, Any]:
        """The settings that this detector uses."""
        used = {name: getattr(self, name) for name in entry.settings}
        if entry.iterations is None:
            return used
        iterations = entry.iterations if self.iterations is None else self.iterations
        return {"iterations": whole_number("iterations", iterations, limit=_ITERATIONS_LIMIT), **used}

    def idle(self, names: Iterable[str]) -> list[str]:
        """The settings that are given, but that none of these detectors uses."""
        used = {setting for name in names for setting in Tuning().of(BUILT_INS[name])}
        return [f.name for f in fields(self) if getattr(self, f.name) is not f.default and f.name not in used]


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
        balance=True if channel.fading else None,
    )
    return detector.to(signature.device)


def built_in(
    name: str,
    system: System,
    channel: Channel,
    tuning: Tuning | None = None,
    progress: Progress | None = None,
    *,
    label: str | None = None,
) -> Contender:
    """The contender called `name`. Settings that cannot work are refused now, before any training."""
    entry, tuning = entry_of(name, system), tuning or Tuning()
    label = name if label is None else label
    settings = {"name": name, **tuning.of(entry)}
    if isinstance(entry, Plain):
        detector = tuned(entry, tuning)
        _try_out(partial(detector, iterations=1) if entry.iterations else detector, system, channel)
        return Contender(label, lambda _: (system, detector), settings)
    assert isinstance(system, Signature)
    blank = partial(untrained, entry, system, channel, tuning)
    _try_out(partial(blank(), allow_half=tuning.allow_half), system, channel)
    prepare = partial(_trained, label, blank, entry, system, channel, tuning, progress or Progress())
    return Contender(label, prepare, settings)


def supplied(detector: Detector, system: System, label: str | None = None) -> Contender:
    """The contender for a user's callable, by default labelled with its name."""
    if not callable(detector):
        raise TypeError(f"a detector must be a built-in name or a callable, not {type(detector).__name__}")
    if label is None:
        named = detector.func if isinstance(detector, partial) else detector
        label = getattr(named, "__name__", type(named).__name__)
    return Contender(label, lambda _: (system, detector), {"name": None}, foreign=True)


def _trained(
    label: str,
    blank: Callable[[], STPGDetector],
    entry: Trained,
    signature: Signature,
    channel: Channel,
    tuning: Tuning,
    progress: Progress,
    snr_db: float,
) -> tuple[System, Detector]:
    target = snr_db if tuning.train_snr_db is None else tuning.train_snr_db
    detector, signature = trained(
        blank(),
        signature,
        None if isinstance(target, tuple) else target,
        progress=progress.callback(f"training {label} for {describe_snr(target)}"),
        seed=channel.seed,
        learn_signature=entry.learn_signature,
        fading=channel.fading,
        batches=tuning.train_batches,
    )
    return signature, partial(detector, allow_half=tuning.allow_half)


def describe_snr(snr_db: TrainingSnr) -> str:
    return f"{snr_db[0]:g} to {snr_db[1]:g} dB" if isinstance(snr_db, tuple) else f"{snr_db:g} dB"


@torch.no_grad()
def _try_out(detector: Detector, system: System, channel: Channel) -> None:
    job = Job("", system, detector, 0.0, channel, max_frames=1, largest_chunk=1)
    drawn = job.draw(range(1))
    job.detect(drawn.y, drawn.gains)
