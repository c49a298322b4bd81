"""Frames that training never sees. They calibrate the LLRs, and choose between parameters and between signatures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import torch

from .._detector import STPGDetector
from .._detector.outputs import as_soft_bits
from .._measures import Measure, Outcome
from .._measures.measure import Numbers
from .._ops.frames import Transmission, draw_frames
from .._system import Signature
from .._system.link import whitened
from .._system.randomness import VALIDATION_STREAM
from .model_folder import TrainedModel
from .recipe import Recipe

_SYMBOLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class ErrorsSaved(Measure):
    """How many fewer bit errors a candidate makes than a baseline, on the same bits, gains and noise."""

    name = "errors saved"

    saved: int = 0
    squares: int = 0  # of each frame's saving
    baseline_errors: int = 0

    @classmethod
    def observe(cls, outcome: tuple[Outcome, Outcome]) -> Sequence[torch.Tensor]:
        """The candidate's outcome, and the baseline's."""
        return [each.bit_errors() for each in outcome]

    @classmethod
    def summarise(cls, observed: Sequence[Numbers]) -> Self:
        candidate, baseline = observed
        saved = baseline - candidate
        return cls(int(saved.sum()), int(saved @ saved), int(baseline.sum()))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.saved + other.saved, self.squares + other.squares, self.baseline_errors + other.baseline_errors
        )

    @property
    def z_score(self) -> float:
        """The saving in standard errors."""
        return self.saved / max(self.squares, 1) ** 0.5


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


def errors_saved(
    candidate: TrainedModel, baseline: TrainedModel, recipe: Recipe, snr_db: float, batches: int
) -> Iterator[ErrorsSaved]:
    """The running total after each batch, so that the caller can stop once the answer is clear."""
    total = ErrorsSaved()
    baseline_frames = held_out_frames(baseline.signature, recipe, snr_db, batches)
    for sent in held_out_frames(candidate.signature, recipe, snr_db, batches):
        sent_to_baseline = sent if baseline.signature is candidate.signature else next(baseline_frames)
        total += ErrorsSaved.measure((outcome_of(candidate, sent), outcome_of(baseline, sent_to_baseline)))
        yield total
