import os

from .._constants import warn_of_lost_gradient
from .._detector import STPGDetector
from .._storage import locked_checkpoint
from .._system import Signature
from .._system.channel import Channel
from .loop import ProgressCallback
from .recipe import make_recipe
from .run import run_training


def train(
    detector: STPGDetector,
    signature: Signature,
    snr_db: float | None = None,
    *,
    seed: int = 0,
    learn_signature: str | None = None,
    channel: Channel | None = None,
    fading: str | None = None,
    batches: int | None = None,
    batch_size: int | None = None,
    learning_rate: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: ProgressCallback | None = None,
) -> Signature:
    """Trains the detector in place with Adam, and calibrates its LLRs.

    The paper's detector is trained as in the paper: one more iteration each generation, 100 mini-batches of 200 a
    generation, a learning rate of 5e-4, the MSE. docs/training.md has the other methods' settings. Training frames
    come from a stream of their own, which `transmit` and `simulate` never use. A scaled detector keeps the
    parameters that it came with if the trained ones make more errors on held-out frames.

    Args:
        snr_db: leave it out for a detector that has an `snr_range`.
        learn_signature: "paper" is the paper's Algorithm 1; "design" is the method that gains more. The mask stays.
        channel: what the frames pass through. Its modulation, if it names one, must be the detector's.
        fading: short for `channel=Channel(fading)`.
        batches: mini-batches in a generation.
        checkpoint: a file that is written after each generation. The same call resumes from it, and a second
            call at the same time is refused.
        progress: is called with the work done and the work in all.

    Returns:
        The signature to use with the detector: the learned one, or else the one given.

    Raises:
        FloatingPointError: if training diverges. The detector is then unchanged.
    """
    recipe = make_recipe(
        detector,
        snr_db,
        seed=seed,
        learn_signature=learn_signature,
        channel=channel,
        fading=fading,
        batches=batches,
        batch_size=batch_size,
        learning_rate=learning_rate,
    )
    detector._checked(signature, {})
    recipe.channel._check(signature)
    warn_of_lost_gradient(
        "signature", signature.values, "training works on a copy; `learn_signature` trains its weights"
    )
    with locked_checkpoint(checkpoint) as file:
        return run_training(detector, signature, recipe, file, progress)
