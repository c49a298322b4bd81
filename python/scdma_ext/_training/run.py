"""A whole training run: the chosen method, then calibration."""

from pathlib import Path

import torch

from .._detector import STPGDetector
from .._system import Signature, fingerprint
from .acceptance import never_worse, require_stable
from .calibration import calibrate
from .design import design
from .loop import ProgressCallback, Stage, fit
from .recipe import Recipe
from .weights import AssignedWeights, FixedWeights, PaperWeights


def run_training(
    detector: STPGDetector,
    signature: Signature,
    recipe: Recipe,
    checkpoint: Path | None = None,
    progress: ProgressCallback | None = None,
) -> Signature:
    """The detector changes only at the end, so an interrupted or diverged run leaves it as it was.

    The caller has checked that the detector and the channel suit the signature.
    """
    stage = Stage(checkpoint, progress)
    with torch.inference_mode(False), torch.enable_grad():
        if recipe.learn_signature == "design":
            result, learned = design(detector, signature, recipe, stage)
        else:
            weights = {None: FixedWeights, "paper": PaperWeights, "assigned": AssignedWeights}[recipe.learn_signature]
            result, learned = fit(detector, weights(signature), recipe, stage)
        result = never_worse(result, detector, learned, recipe)
        require_stable(result, detector, learned, recipe)
        calibrate(result, learned, recipe)
    detector.load_state_dict(result.state_dict())
    low, high = recipe.snr_range
    settings = ("seed", "learn_signature", "batches", "batch_size", "learning_rate")
    channel = recipe.channel._record(signature)
    detector.trained_for = {
        "snr_db": low if low == high else None,
        "signature": fingerprint(learned),
        "fading": channel["fading"],
        "channel": channel,
        **{name: getattr(recipe, name) for name in settings},
    }
    return learned if recipe.learn_signature else signature
