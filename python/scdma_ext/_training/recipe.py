"""The settings of a training run, with the defaults of each method."""

import math
from dataclasses import dataclass, replace
from typing import Any

from .._checks import as_number, one_of, real_number, valid_seed, whole_number
from .._constants import as_constant
from .._detector import STPGDetector
from .._detector.steps import PaperSteps
from .._messages import argument
from .._system.channel import Channel, channel_of
from .._system.channel_state import SNR_LIMIT_DB

SIGNATURE_METHODS = (None, "paper", "design")

# Increase it with any change that alters the result of a recipe, so that cached models are retrained.
REVISION = 2


@dataclass(frozen=True)
class Recipe:
    """The settings of a training run.

    Incremental training adds one iteration in each generation, and minimises the MSE at a constant learning rate.
    Otherwise every generation trains all iterations, and minimises log(MSE) at a falling learning rate.
    """

    snr_range: tuple[float, float]  # both ends are equal for one SNR
    seed: int
    learn_signature: str | None  # also "assigned", a reading of the paper that only `scdma reproduce` tries
    channel: Channel  # with the detector's modulation
    incremental: bool
    generations: int
    batches: int  # in a generation
    batch_size: int
    learning_rate: float
    new_optimiser: str = "generation"  # when to reset the optimiser, also "batch" or "never"; the paper does not say

    @property
    def revision(self) -> int:
        """The revision of this training method. The paper's own method has not changed since revision 1."""
        return 1 if self.incremental and self.learn_signature != "design" else REVISION

    def iterations(self, generation: int, total: int) -> int:
        return generation + 1 if self.incremental else total

    def rate_factor(self, step: int) -> float:
        return 1.0 if self.incremental else (1 + math.cos(math.pi * step / (self.generations * self.batches))) / 2

    def snr_db(self, step: int) -> float:
        # Multiples of the golden ratio cover the range evenly over any stretch of steps.
        low, high = self.snr_range
        return low + (high - low) * (step * 0.6180339887498949 % 1)


def make_recipe(
    detector: STPGDetector,
    snr_db: float | None,
    *,
    seed: int = 0,
    learn_signature: str | None = None,
    channel: Channel | None = None,
    fading: Any = None,
    batches: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
) -> Recipe:
    if not isinstance(detector, STPGDetector):
        raise TypeError(f"expected an STPGDetector, not {type(detector).__name__}")
    one_of("learn_signature", learn_signature, SIGNATURE_METHODS)
    channel = channel_of(channel, fading=fading)
    if channel.modulation not in (None, detector.modulation):
        raise ValueError(
            f"the channel carries {channel.modulation}, but the detector is for {detector.modulation}; "
            f"make it with modulation={channel.modulation!r}"
        )
    if detector.snr_range is not None and snr_db is None:
        snr_range = detector.snr_range
    elif detector.snr_range is None and snr_db is not None:
        snr_range = (real_number("snr_db", snr_db, -SNR_LIMIT_DB, SNR_LIMIT_DB),) * 2
    else:
        raise ValueError("give either snr_db to train or snr_range to the detector, and not both")
    if learning_rate is not None and not 0 < as_number("learning_rate", learning_rate) < math.inf:
        raise ValueError(argument("learning_rate") + f" must be above 0 and finite, not {learning_rate}")

    common = (snr_range, valid_seed(seed), learn_signature, replace(channel, modulation=detector.modulation))
    if isinstance(detector._steps, PaperSteps):
        # docs/paper.md compares the other readings that the paper allows.
        count, new_optimiser = (1000, "generation") if learn_signature == "paper" else (100, "never")
        recipe = Recipe(*common, True, detector.iterations, count, 200, 5e-4, new_optimiser)
    else:
        longer = learn_signature == "paper" or detector.snr_range
        recipe = Recipe(*common, False, 10, 200 if longer else 60, 96, 0.03, new_optimiser="never")
    return replace(
        recipe,
        batches=recipe.batches if batches is None else whole_number("batches", batches),
        batch_size=recipe.batch_size if batch_size is None else whole_number("batch_size", batch_size),
        learning_rate=recipe.learning_rate
        if learning_rate is None
        else float(as_constant("learning_rate", learning_rate)),
    )
