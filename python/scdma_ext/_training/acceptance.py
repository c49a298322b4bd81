"""Whether trained parameters may be handed over, judged on held-out frames."""

import copy
from typing import NamedTuple

from .._detector import STPGDetector
from .._detector.steps import ScaledSteps
from .._messages import warn
from .._ops.frames import Transmission
from .._system import Signature
from .held_out import held_out_frames, knot_snrs, outcome_of, paired_errors
from .model_folder import TrainedModel
from .recipe import Recipe

_MOST_BATCHES, _FEW_ERRORS, _ENOUGH_ERRORS = 32, 1000, 10_000
_LIKELY, _CERTAIN = 2, 4  # in standard errors


class Comparison(NamedTuple):
    """How trained parameters do against those that training started from."""

    worthwhile: bool
    clearly_worse: bool


def compare_with_start(result: STPGDetector, start: STPGDetector, signature: Signature, recipe: Recipe) -> Comparison:
    """Over a range of SNRs the result must be better on the whole, and nowhere worse by more than chance."""
    models, by_snr = (TrainedModel(result, signature), TrainedModel(start, signature)), []
    for snr_db in knot_snrs(result, recipe, between=1):
        for total in paired_errors(*models, recipe, snr_db, _MOST_BATCHES):
            if abs(total.z_score) >= _CERTAIN or total.second >= _ENOUGH_ERRORS:
                break
        by_snr.append(total)
    scores = [total.z_score for total in by_snr]
    # Few errors come from a handful of frames, which could hide a large loss. Then a gain must be beyond chance.
    needed = _LIKELY if all(total.second < _FEW_ERRORS for total in by_snr) else 0
    clearly_worse = any(
        total.z_score <= -_CERTAIN and total.first - total.second > total.second / 5 for total in by_snr
    )
    return Comparison(sum(scores) >= needed and min(scores) > -_LIKELY, clearly_worse)


def never_worse(result: STPGDetector, start: STPGDetector, signature: Signature, recipe: Recipe) -> STPGDetector:
    """The result, or a copy of a scaled detector's start if that does better."""
    if not isinstance(start._steps, ScaledSteps):
        return result
    if not all(parameter.abs().exp().isfinite().all() for parameter in result.parameters()):
        raise FloatingPointError(
            "training diverged: the detector's steps are zero or infinite; try a smaller learning rate"
        )
    comparison = compare_with_start(result, start, signature, recipe)
    if comparison.clearly_worse:
        warn(
            "training made the detector worse, so it keeps the parameters that it had; try a smaller learning rate "
            "or more batches"
        )
    return result if comparison.worthwhile else copy.deepcopy(start)


def require_stable(result: STPGDetector, start: STPGDetector, signature: Signature, recipe: Recipe) -> None:
    """Steps that are too large make whole frames oscillate. tanh keeps that finite, so only the errors show it."""
    for snr_db in knot_snrs(result, recipe):
        (frames,) = held_out_frames(signature, recipe, snr_db, 1)
        ber = _first_and_last(TrainedModel(result, signature), frames)
        if ber.last == 1:
            raise FloatingPointError("training diverged: the detector's output is NaN; try a smaller learning rate")
        if not ber.rises:
            if not isinstance(start._steps, ScaledSteps):
                _warn_of_loss(ber.last, TrainedModel(start, signature), frames, snr_db)
            continue
        remedy = "Try a smaller learning rate"
        if _first_and_last(
            TrainedModel(start, signature), frames
        ).rises:  # a smaller rate would only stay nearer to that
            remedy = "The steps were too large from the start: try more batches at the default learning rate"
        if result.schedule != "layered":
            remedy += ", or the layered schedule, whose steps scale with the SNR"
        raise FloatingPointError(
            f"training diverged: at {snr_db:g} dB the BER rises from {ber.first:.2g} in the first iteration to "
            f"{ber.last:.2g} in the last. {remedy}"
        )


def _warn_of_loss(ber: float, start: TrainedModel, frames: Transmission, snr_db: float) -> None:
    """`never_worse` does not apply to the paper's detector, which must keep what the paper's training gives."""
    if _far_above(ber, before := outcome_of(start, frames).ber()):
        warn(
            f"training made the detector worse: at {snr_db:g} dB its BER rose from {before:.2g} to {ber:.2g}; "
            "train a new one with a smaller learning rate"
        )


class _FirstAndLast(NamedTuple):
    """The BER after the first iteration and after the last."""

    first: float
    last: float

    @property
    def rises(self) -> bool:
        return _far_above(self.last, self.first)


def _first_and_last(model: TrainedModel, frames: Transmission) -> _FirstAndLast:
    return _FirstAndLast(outcome_of(model, frames, iterations=1).ber(), outcome_of(model, frames).ber())


def _far_above(ber: float, other: float) -> bool:
    return ber > 1.25 * other + 0.01
