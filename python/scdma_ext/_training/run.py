"""A whole training run: the chosen method, then calibration."""

import os
from pathlib import Path

import torch

from .._detector import STPGDetector
from .._system import Signature, fingerprint
from .._system.link import require_signature
from .._system.modulation import to_bits
from .calibration import calibrate
from .design import design
from .held_out import held_out_frames, knot_snrs
from .loop import Progress, Stage, fit
from .recipe import Recipe
from .weights import AssignedWeights, FixedWeights, PaperWeights


def run_training(
    detector: STPGDetector,
    signature: Signature,
    recipe: Recipe,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Signature:
    """The detector changes only at the end, so an interrupted or diverged run leaves it as it was."""
    require_signature(signature)
    stage = Stage(None if checkpoint is None else Path(checkpoint), progress)
    with torch.inference_mode(False), torch.enable_grad():
        if recipe.learn_signature == "design":
            result, learned = design(detector, signature, recipe, stage)
        else:
            weights = {None: FixedWeights, "paper": PaperWeights, "assigned": AssignedWeights}[recipe.learn_signature]
            result, learned = fit(detector, weights(signature), recipe, stage)
        _require_stable(result, learned, recipe)
        calibrate(result, learned, recipe)
    detector.load_state_dict(result.state_dict())
    low, high = recipe.snr_range
    settings = ("fading", "seed", "learn_signature", "batches", "batch_size", "learning_rate")
    detector.trained_for = {
        "snr_db": low if low == high else None,
        "signature": fingerprint(learned),
        **{name: getattr(recipe, name) for name in settings},
    }
    return learned if recipe.learn_signature else signature


@torch.no_grad()
def _require_stable(detector: STPGDetector, signature: Signature, recipe: Recipe) -> None:
    """Steps that are too large flip whole frames to and fro. tanh keeps that finite, so only the errors show it."""
    for snr_db in knot_snrs(detector, recipe):
        (frames,) = held_out_frames(detector, signature, recipe, snr_db, 1)
        y, link = detector._receive(frames.y, signature, None, snr_db=snr_db, **frames.gains)
        first, last = (detector._detect(y, link, iterations) for iterations in (1, None))
        if last.isnan().any():
            raise FloatingPointError("training diverged: the detector's output is NaN; try a smaller learning rate")
        errors = [float((to_bits(soft, detector.modulation) != frames.bits).float().mean()) for soft in (first, last)]
        if errors[1] > 1.25 * errors[0] + 0.01:
            raise FloatingPointError(
                f"training diverged: at {snr_db:g} dB the BER rises from {errors[0]:.2g} in the first iteration to "
                f"{errors[1]:.2g} in the last. Try a smaller learning rate, or the layered schedule, whose steps "
                "scale with the SNR"
            )
