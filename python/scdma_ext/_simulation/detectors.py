"""The built-in detectors by name, and users' own, as contenders of a sweep."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import torch

from .._checks import whole_number
from .._detector import STPGDetector
from .._ops.bp import bp_detect
from .._ops.stpg import stpg_detect
from .._system import Signature, System
from .._training.cache import trained
from .chunks import Channel, Detector, Job
from .progress import Progress
from .sweep import Contender

TrainingSnr = float | tuple[float, float]

_PG_GAMMA = 0.01
_PG_ALPHA = 2.0
_ITERATIONS_LIMIT = 2**20


class Recipe(NamedTuple):
    family: Literal["pg", "stpg", "bp"]
    schedule: Literal["flooding", "layered"] = "flooding"
    iterations: int = 30
    learn_signature: Literal["paper", "design"] | None = None


RECIPES = {
    "pg": Recipe("pg"),
    "stpg": Recipe("stpg"),
    "stpg-layered": Recipe("stpg", "layered", 10),
    "stpg-joint": Recipe("stpg", learn_signature="paper"),
    "stpg-design": Recipe("stpg", "layered", 10, "design"),
    "bp": Recipe("bp"),
    "bp-layered": Recipe("bp", "layered"),
}


@dataclass(frozen=True)
class Tuning:
    """Settings of the built-in detectors; None is a detector's default.

    With `train_snr_db` a detector is trained once, at that SNR or over that range, and not for each point.
    """

    iterations: int | None = None
    damping: float = 0.0
    allow_half: bool = False
    train_snr_db: TrainingSnr | None = None
    train_batches: int | None = None


def recipe_of(name: str, system: System) -> Recipe:
    if name not in RECIPES:
        raise ValueError(f"unknown detector {name!r}; the built-in ones are {', '.join(RECIPES)}")
    if RECIPES[name].family != "bp" and not isinstance(system, Signature):
        raise ValueError(f"detector {name!r} needs a signature; a codebook takes bp or bp-layered")
    return RECIPES[name]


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
    recipe, tuning = recipe_of(name, system), tuning or Tuning()
    label = name if label is None else label
    iterations = recipe.iterations if tuning.iterations is None else tuning.iterations
    whole_number("iterations", iterations, limit=_ITERATIONS_LIMIT)
    settings: dict[str, Any] = {"name": name, "iterations": iterations}
    if recipe.family == "bp":
        detector = partial(bp_detect, iterations=iterations, damping=tuning.damping, schedule=recipe.schedule)
        _try_out(partial(detector, iterations=1), system, channel)
        return Contender(label, lambda _: (system, detector), settings | {"damping": float(tuning.damping)})
    assert isinstance(system, Signature)
    settings["allow_half"] = tuning.allow_half
    if recipe.family == "pg":
        gamma = system.values.real.new_full((iterations,), _PG_GAMMA)
        detector = partial(stpg_detect, gamma=gamma, alpha=_PG_ALPHA, allow_half=tuning.allow_half)
        _try_out(detector, system, channel)
        return Contender(label, lambda _: (system, detector), settings)
    blank = partial(untrained, recipe._replace(iterations=iterations), system, channel, tuning.train_snr_db)
    _try_out(partial(blank(), allow_half=tuning.allow_half), system, channel)
    settings |= {"train_snr_db": tuning.train_snr_db, "train_batches": tuning.train_batches}
    prepare = partial(_trained, label, blank, recipe, system, channel, tuning, progress or Progress())
    return Contender(label, prepare, settings)


def supplied(detector: Detector, system: System, label: str | None = None) -> Contender:
    """The contender for a user's callable, by default labelled with its name."""
    if not callable(detector):
        raise TypeError(f"a detector must be a built-in name or a callable, not {type(detector).__name__}")
    if label is None:
        named = detector.func if isinstance(detector, partial) else detector
        label = getattr(named, "__name__", type(named).__name__)
    return Contender(label, lambda _: (system, detector), {"name": None}, foreign=True)


def untrained(recipe: Recipe, signature: Signature, channel: Channel, snr_db: TrainingSnr | None) -> STPGDetector:
    """The detector that a recipe trains, on the signature's device."""
    detector = STPGDetector(
        recipe.iterations,
        recipe.schedule,
        modulation=channel.modulation,
        snr_range=snr_db if isinstance(snr_db, tuple) else None,
        balance=True if channel.fading else None,
    )
    return detector.to(signature.device)


def _trained(
    label: str,
    blank: Callable[[], STPGDetector],
    recipe: Recipe,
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
        learn_signature=recipe.learn_signature,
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
