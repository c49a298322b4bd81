"""Frames that no update sees: they calibrate the LLRs, and choose between parameters and between signatures."""

from collections.abc import Iterator
from typing import NamedTuple

import torch

from .._detector import STPGDetector
from .._ops.frames import Frames, draw_frames
from .._system import Signature
from .._system.modulation import modulation_named
from .._system.randomness import VALIDATION_STREAM
from .recipe import Recipe

_SYMBOLS_AT_ONCE = 2**18


class Entrant(NamedTuple):
    detector: STPGDetector
    signature: Signature


class Lead(NamedTuple):
    standard_errors: float  # by which the rival makes fewer errors than the holder
    errors: int  # the holder's
    fewer: int


def held_out_frames(signature: Signature, recipe: Recipe, snr_db: float, batches: int) -> Iterator[Frames]:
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
def frame_errors(entrant: Entrant, frames: Frames, snr_db: float, iterations: int | None = None) -> torch.Tensor:
    """The wrong bits of each frame. NaN counts as wrong."""
    detector = entrant.detector
    y, link = detector._receive(frames.y, entrant.signature, snr_db=snr_db, **frames.gains)
    margins = modulation_named(detector.modulation).margins(detector._plan(link, iterations)(y)).flatten(1)
    return (((margins < 0) != frames.bits.flatten(1)) | margins.isnan()).sum(dim=1)


def leads(rival: Entrant, holder: Entrant, recipe: Recipe, snr_db: float, batches: int) -> Iterator[Lead]:
    """The standing after each batch. Both get the same bits, gains and noise."""
    total = squares = errors = 0
    own_frames = held_out_frames(holder.signature, recipe, snr_db, batches)
    for frames in held_out_frames(rival.signature, recipe, snr_db, batches):
        held = frame_errors(holder, frames if holder.signature is rival.signature else next(own_frames), snr_db)
        fewer = held - frame_errors(rival, frames, snr_db)
        total, squares, errors = total + int(fewer.sum()), squares + int(fewer.square().sum()), errors + int(held.sum())
        yield Lead(total / max(squares, 1) ** 0.5, errors, total)
