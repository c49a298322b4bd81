"""Whether trained parameters may be handed over, judged on held-out frames."""

import copy
import warnings
from typing import NamedTuple

import torch

from .._detector import STPGDetector
from .._detector.steps import ScaledSteps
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


@torch.no_grad()
def require_stable(entrant: Entrant, recipe: Recipe) -> None:
    """Steps that are too large flip whole frames to and fro. tanh keeps that finite, so only the errors show it."""
    for snr_db in knot_snrs(entrant.detector, recipe):
        (frames,) = held_out_frames(entrant.signature, recipe, snr_db, 1)
        first, last = (
            int(frame_errors(entrant, frames, snr_db, count).sum()) / frames.bits.numel() for count in (1, None)
        )
        if last == 1:
            raise FloatingPointError("training diverged: the detector's output is NaN; try a smaller learning rate")
        if last > 1.25 * first + 0.01:
            raise FloatingPointError(
                f"training diverged: at {snr_db:g} dB the BER rises from {first:.2g} in the first iteration to "
                f"{last:.2g} in the last. Try a smaller learning rate, or the layered schedule, whose steps "
                "scale with the SNR"
            )
