"""Frames that no update sees: they calibrate the LLRs and choose between signatures."""

from collections.abc import Iterator

import torch

from .._detector import STPGDetector
from .._ops.frames import VALIDATION_STREAM, Frames, draw_frames
from .._system import Signature
from .recipe import Recipe

_SYMBOLS_AT_ONCE = 2**18


def held_out_frames(
    detector: STPGDetector, signature: Signature, recipe: Recipe, snr_db: float, batches: int
) -> Iterator[Frames]:
    size = max(1, _SYMBOLS_AT_ONCE // max(signature.users, signature.chips))
    for batch in range(batches):
        yield draw_frames(
            signature,
            size,
            snr_db=snr_db,
            seed=recipe.seed,
            stream=VALIDATION_STREAM,
            first_frame=batch * size,
            modulation=detector.modulation,
            fading=recipe.fading,
        )


def knot_snrs(detector: STPGDetector, recipe: Recipe) -> list[float]:
    return torch.linspace(*recipe.snr_range, len(detector._log_slopes), dtype=torch.float64).tolist()
