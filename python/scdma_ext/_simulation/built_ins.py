"""The built-in detectors by name. Python and every command read this one table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch

from .._ops.bp import bp_detect
from .._ops.ep import ep_detect
from .._ops.lmmse import lmmse_detect
from .._ops.stpg import stpg_detect
from .._system import Signature


@dataclass(frozen=True, kw_only=True)
class _Entry:
    iterations: int | None  # unless the user says otherwise; None for a detector that does not iterate
    settings: tuple[str, ...] = ()  # the other fields of `Tuning` that it uses
    takes_codebook: bool = True
    takes_prior: bool = True
    gives_llrs: bool = True  # or only soft symbols
    remedy: str  # the likely cause if it fails, and what to do


@dataclass(frozen=True, kw_only=True)
class Plain(_Entry):
    """`function(y, system, **link)`, which also gets `iterations` and those of its `settings` that are given."""

    function: Callable[..., torch.Tensor]


@dataclass(frozen=True, kw_only=True)
class Trained(_Entry):
    """An `STPGDetector` that is trained before it is used."""

    schedule: str
    learn_signature: str | None
    iterations: int
    settings: tuple[str, ...] = ("allow_half", "train_snr_db", "train_batches")
    takes_codebook: bool = False


BuiltIn = Plain | Trained


def _projected_gradient(y: torch.Tensor, signature: Signature, *, iterations: int, **rest: Any) -> torch.Tensor:
    return stpg_detect(y, signature, signature.values.real.new_full((iterations,), 0.01), 2.0, **rest)


def _stpg(schedule: str, iterations: int, learn_signature: str | None = None) -> Trained:
    others = "bp" if schedule == "layered" else "stpg-layered or bp"
    remedy = f"Its parameters do not suit this SNR: train it for each SNR, or use {others}"
    return Trained(schedule=schedule, iterations=iterations, learn_signature=learn_signature, remedy=remedy)


def _bp(**fixed: Any) -> Plain:
    remedy = "Its messages probably oscillate: give it a damping of 0.5"
    if fixed.get("max_log"):
        remedy += "; at a heavy load, use exact bp"
    return Plain(function=partial(bp_detect, **fixed), iterations=30, settings=("damping",), remedy=remedy)


BUILT_INS: dict[str, BuiltIn] = {
    "pg": Plain(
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
    "ep": Plain(
        function=ep_detect,
        iterations=None,  # it chooses them by the modulation
        settings=("iterations", "damping"),
        remedy="Its messages have not settled: give it 30 iterations and a damping of 0.2, or use bp",
    ),
    "lmmse": Plain(
        function=lmmse_detect,
        iterations=None,
        takes_codebook=False,
        takes_prior=False,
        remedy="A linear detector cannot separate so many users: use ep or bp",
    ),
}
