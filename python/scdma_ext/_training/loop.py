"""The training loop."""

import copy
import hashlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from torch import nn

from .._detector import STPGDetector
from .._ops.frames import TRAINING_STREAM, draw_frames
from .._system import Signature, fingerprint
from .._system.graph import as_real
from .._system.link import energy_of, require_signature
from .checkpoint import Checkpoint
from .recipe import REVISION, Recipe
from .weights import FixedWeights

Progress = Callable[[int, int], None]

_WORK = 10_000
_MSE_FLOOR = 1e-4  # keeps the logarithm from chasing batches that have no errors left


@dataclass(frozen=True)
class Stage:
    """Where one call of `fit` keeps its checkpoint, and which share of a whole run it is."""

    checkpoint: Path | None
    progress: Progress | None
    start: float = 0.0
    end: float = 1.0

    def part(self, name: str | None, start: float, end: float) -> "Stage":
        file = (
            self.checkpoint.with_name(f"{self.checkpoint.name}.{name}") if self.checkpoint and name else self.checkpoint
        )
        return Stage(file, self.progress, start, end)

    def report(self, share: float) -> None:
        if self.progress:
            self.progress(round(_WORK * (self.start + share * (self.end - self.start))), _WORK)


def identity_of(detector: STPGDetector, signature: Signature, recipe: Recipe) -> dict[str, Any]:
    """Everything that the result of training depends on, rounding apart."""
    require_signature(signature)
    start = hashlib.sha256()
    for parameter in detector.parameters():
        start.update(parameter.detach().cpu().numpy().tobytes())
    return {
        **asdict(recipe),
        "revision": REVISION,
        "detector": detector.config(),
        "starting point": start.hexdigest(),
        "signature": fingerprint(signature),
    }


class _Trainee(nn.Module):
    def __init__(self, detector: STPGDetector, weights: FixedWeights, recipe: Recipe) -> None:
        super().__init__()
        self.detector, self.weights, self.recipe = detector, weights, recipe
        groups = [{"params": list(detector.parameters()), "base_rate": recipe.learning_rate}]
        if learned := list(weights.parameters()):
            groups.append({"params": learned, "base_rate": weights.learning_rate(recipe)})
        self.optimiser = torch.optim.Adam(groups, fused=not any(tensor.is_complex() for tensor in learned))

    def step(self, step: int, iterations: int) -> None:
        recipe, signature, snr_db = self.recipe, self.weights(), self.weights.snr_db(self.recipe.snr_db(step))
        frames = draw_frames(
            signature,
            recipe.batch_size,
            snr_db=snr_db,
            seed=recipe.seed,
            stream=TRAINING_STREAM,
            first_frame=step * recipe.batch_size,
            modulation=self.detector.modulation,
            fading=recipe.fading,
        )
        y, link = self.detector._receive(frames.y, signature, None, snr_db=snr_db, **frames.gains)
        estimates = as_real(self.detector._detect(y, link, iterations))
        # The loss's gradient is written out: the MSE's own value is not needed, and costs more than an iteration.
        error = estimates.detach() - as_real(frames.x)
        scale: float | torch.Tensor = 2 / error.numel()
        if not recipe.incremental:
            scale = scale / (energy_of(error.flatten()) / error.numel() + _MSE_FLOOR)
        self.optimiser.zero_grad()
        estimates.backward(error.mul_(scale))
        for group in self.optimiser.param_groups:
            group["lr"] = group["base_rate"] * recipe.rate_factor(step)
        self.optimiser.step()
        self.weights.constrain()


def fit(detector: STPGDetector, weights: FixedWeights, recipe: Recipe, stage: Stage) -> tuple[STPGDetector, Signature]:
    """A trained copy of the detector, and the signature that it ended with."""
    saved = stage.checkpoint and Checkpoint(stage.checkpoint, identity_of(detector, weights.given, recipe))
    trainee = _Trainee(copy.deepcopy(detector).requires_grad_(), weights, recipe)
    done = saved.restore(trainee, trainee.optimiser) if saved else 0
    depths = [recipe.iterations(generation, detector.iterations) for generation in range(recipe.generations)]
    for generation in range(done, recipe.generations):
        for batch in range(recipe.batches):
            if recipe.new_optimiser == "batch" or (recipe.new_optimiser == "generation" and batch == 0):
                trainee.optimiser.state.clear()
            trainee.step(generation * recipe.batches + batch, depths[generation])
            stage.report((sum(depths[:generation]) + depths[generation] * (batch + 1) / recipe.batches) / sum(depths))
        if not all(parameter.isfinite().all() for parameter in trainee.parameters()):
            raise FloatingPointError(f"training diverged in generation {generation + 1}; try a smaller learning rate")
        if saved:
            saved.save(generation + 1, trainee, trainee.optimiser)
    return trainee.detector, weights.given.with_values(weights().values.detach().clone())
