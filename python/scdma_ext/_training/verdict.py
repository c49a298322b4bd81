"""Whether trained parameters may be handed over, judged on held-out frames."""

import copy
import warnings
from typing import NamedTuple

from .._detector import STPGDetector
from .._detector.steps import ScaledSteps
from .._ops.frames import Frames
from .._system import Signature
from .held_out import Entrant, frame_errors, held_out_frames, knot_snrs, leads
from .recipe import Recipe

_MOST_BATCHES, _FEW_ERRORS, _ENOUGH_ERRORS = 32, 1000, 10_000
_LIKELY, _CERTAIN = 2, 4  # in standard errors


class Standing(NamedTuple):
    """Of trained parameters against their start."""

    worthwhile: bool
    clearly_worse: bool


def standing(result: STPGDetector, start: STPGDetector, signature: Signature, recipe: Recipe) -> Standing:
    """Over a range of SNRs they must be ahead on the whole, and behind nowhere by more than chance."""
    final = []
    for snr_db in knot_snrs(result, recipe, between=1):
        for lead in leads(Entrant(result, signature), Entrant(start, signature), recipe, snr_db, _MOST_BATCHES):
            if abs(lead.standard_errors) >= _CERTAIN or lead.errors >= _ENOUGH_ERRORS:
                break
        final.append(lead)
    scores = [lead.standard_errors for lead in final]
    # Few errors come from a handful of frames, which could hide a large loss. Then a lead must be beyond chance.
    needed = _LIKELY if all(lead.errors < _FEW_ERRORS for lead in final) else 0
    clearly_worse = any(lead.standard_errors <= -_CERTAIN and -lead.fewer > lead.errors / 5 for lead in final)
    return Standing(sum(scores) >= needed and min(scores) > -_LIKELY, clearly_worse)


def never_worse(result: STPGDetector, start: STPGDetector, signature: Signature, recipe: Recipe) -> STPGDetector:
    """The result, or a copy of a scaled detector's start if that does better."""
    if not isinstance(start._steps, ScaledSteps):
        return result
    if not all(parameter.abs().exp().isfinite().all() for parameter in result.parameters()):
        raise FloatingPointError(
            "training diverged: the detector's steps are zero or infinite; try a smaller learning rate"
        )
    verdict = standing(result, start, signature, recipe)
    if verdict.clearly_worse:
        warnings.warn(
            "training made the detector worse, so it keeps the parameters that it had; try a smaller learning rate "
            "or more batches",
            RuntimeWarning,
            stacklevel=4,
        )
    return result if verdict.worthwhile else copy.deepcopy(start)


def require_stable(result: STPGDetector, start: STPGDetector, signature: Signature, recipe: Recipe) -> None:
    """Steps that are too large flip whole frames to and fro. tanh keeps that finite, so only the errors show it."""
    for snr_db in knot_snrs(result, recipe):
        (frames,) = held_out_frames(signature, recipe, snr_db, 1)
        course = _course(Entrant(result, signature), frames, snr_db)
        if course.last == 1:
            raise FloatingPointError("training diverged: the detector's output is NaN; try a smaller learning rate")
        if not course.rises:
            if not isinstance(start._steps, ScaledSteps):
                _warn_of_loss(course.last, Entrant(start, signature), frames, snr_db)
            continue
        remedy = "Try a smaller learning rate"
        if _course(Entrant(start, signature), frames, snr_db).rises:  # a smaller rate would only stay nearer to that
            remedy = "The steps were too large from the start: try more batches at the default learning rate"
        if result.schedule != "layered":
            remedy += ", or the layered schedule, whose steps scale with the SNR"
        raise FloatingPointError(
            f"training diverged: at {snr_db:g} dB the BER rises from {course.first:.2g} in the first iteration to "
            f"{course.last:.2g} in the last. {remedy}"
        )


def _warn_of_loss(ber: float, start: Entrant, frames: Frames, snr_db: float) -> None:
    """The paper's detector keeps what the paper's training gives, so `never_worse` passes it by."""
    if _far_above(ber, before := _ber(start, frames, snr_db)):
        warnings.warn(
            f"training made the detector worse: at {snr_db:g} dB its BER rose from {before:.2g} to {ber:.2g}; "
            "train a new one with a smaller learning rate",
            RuntimeWarning,
            stacklevel=5,
        )


class _Course(NamedTuple):
    """The BER after the first iteration and after the last."""

    first: float
    last: float

    @property
    def rises(self) -> bool:
        return _far_above(self.last, self.first)


def _course(entrant: Entrant, frames: Frames, snr_db: float) -> _Course:
    return _Course(_ber(entrant, frames, snr_db, iterations=1), _ber(entrant, frames, snr_db))


def _ber(entrant: Entrant, frames: Frames, snr_db: float, iterations: int | None = None) -> float:
    return int(frame_errors(entrant, frames, snr_db, iterations).sum()) / frames.bits.numel()


def _far_above(ber: float, other: float) -> bool:
    return ber > 1.25 * other + 0.01
