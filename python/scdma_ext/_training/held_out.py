"""Frames that training never sees. They calibrate the LLRs, and choose between parameters and between signatures."""

from collections.abc import Iterator

import torch

from .._detector import STPGDetector
from .._detector.outputs import as_soft_bits
from .._measures import Outcome, PairedErrors
from .._ops.frames import Transmission, draw_frames
from .._system import Signature
from .._system.link import whitened
from .._system.randomness import VALIDATION_STREAM
from .model_folder import TrainedModel
from .recipe import Recipe

_SYMBOLS_AT_ONCE = 2**18


def held_out_frames(signature: Signature, recipe: Recipe, snr_db: float, batches: int) -> Iterator[Transmission]:
    size = max(1, _SYMBOLS_AT_ONCE // max(signature.users, signature.chips * recipe.channel.antennas))
    for batch in range(batches):
        yield draw_frames(
            signature,
            size,
            snr_db=snr_db,
            seed=recipe.seed,
            stream=VALIDATION_STREAM,
            first_frame=batch * size,
            channel=recipe.channel,
        )


def knot_snrs(detector: STPGDetector, recipe: Recipe, between: int = 0) -> list[float]:
    """The SNRs at which the detector has parameters, with `between` more in each gap."""
    count = (len(detector._log_slopes) - 1) * (between + 1) + 1
    return torch.linspace(*recipe.snr_range, count, dtype=torch.float64).tolist()


@torch.no_grad()
def outcome_of(model: TrainedModel, sent: Transmission, iterations: int | None = None) -> Outcome:
    """The decisions after all iterations, or after the first few."""
    y, link = whitened(sent.observation, model.signature)
    symbols = model.detector._plan(link, iterations)(y)
    return Outcome(as_soft_bits("STPG", symbols, tuple(sent.bits.shape), link.modulation), sent.bits)


def paired_errors(
    candidate: TrainedModel, baseline: TrainedModel, recipe: Recipe, snr_db: float, batches: int
) -> Iterator[PairedErrors]:
    """The candidate's errors first, and the baseline's second. It gives the running total after each batch, so that
    the caller can stop once the answer is clear.
    """
    total = PairedErrors()
    baseline_frames = held_out_frames(baseline.signature, recipe, snr_db, batches)
    for sent in held_out_frames(candidate.signature, recipe, snr_db, batches):
        sent_to_baseline = sent if baseline.signature is candidate.signature else next(baseline_frames)
        total += PairedErrors.measure((outcome_of(candidate, sent), outcome_of(baseline, sent_to_baseline)))
        yield total
