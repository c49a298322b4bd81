"""The training loop."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import nn

from .._detector import STPGDetector
from .._detector.steps import ScaledSteps
from .._ops.frames import draw_frames
from .._storage import Checkpoint
from .._system import Signature
from .._system.arithmetic import energy_of
from .._system.graph import as_real
from .._system.link import whitened
from .._system.randomness import TRAINING_STREAM
from .checkpoint import TRAINING_CHECKPOINT, restore_state, state_tensors
from .configuration import training_configuration
from .model_folder import TrainedModel
from .recipe import Recipe
from .weights import FixedWeights

ProgressCallback = Callable[[int, int], None]

_WORK = 10_000
_MSE_FLOOR = 1e-4  # keeps the logarithm from chasing batches that have no errors left
_EXPLODED = 30.0  # a norm of the factors' gradient; a healthy one is below 1 for most batches
_SUBSTITUTE_NORMS = (4.5, 9.0)  # of the gradients that replace an exploded one: for the steps, and for the softness


@dataclass(frozen=True)
class Stage:
    """Where one call of `fit` keeps its checkpoint, and which share of a whole run it is."""

    checkpoint: Path | None
    progress: ProgressCallback | None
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


class _Trainer(nn.Module):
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
            channel=recipe.channel,
            keep=["x"],
        )
        y, link = whitened(frames.observation, signature)
        estimates = as_real(self.detector._plan(link, iterations)(y))
        # The loss's gradient is written out: the MSE's own value is not needed, and costs more than an iteration.
        error = estimates.detach().sub_(as_real(frames.x))  # in place, since the backward pass does not read them
        scale: float | torch.Tensor = 2 / error.numel()
        if not recipe.incremental:
            scale = scale / (energy_of(error.flatten()) / error.numel() + _MSE_FLOOR)
        self.optimiser.zero_grad()
        estimates.backward(error.mul_(scale))
        self._replace_exploded_gradient()
        for group in self.optimiser.param_groups:
            group["lr"] = group["base_rate"] * recipe.rate_factor(step)
        self.optimiser.step()
        self.weights.constrain()

    def _replace_exploded_gradient(self) -> None:
        """Replaces an exploded gradient by one that makes the steps smaller and the decisions softer.

        With hard decisions and long steps, a rare frame oscillates. Its gradient grows with every iteration, to 1e5
        and more, in a meaningless direction. Adam would follow it and then freeze, since the square of that gradient
        scales down all later ones. Clipping alone would not lead back out. An explosion does show that the
        iteration's gain is too high, so the update lowers that.
        """
        steps = self.detector._steps
        if not isinstance(steps, ScaledSteps):
            return
        factors = steps.trained()
        is_healthy = torch.stack([factor.grad for factor in factors if factor.grad is not None]).norm() <= _EXPLODED
        substitutes = {
            factor: norm / factor.numel() ** 0.5 for factor, norm in zip(factors, _SUBSTITUTE_NORMS, strict=True)
        }
        for parameter in self.parameters():
            if parameter.grad is not None:
                parameter.grad = torch.where(is_healthy, parameter.grad, substitutes.get(parameter, 0.0))


def fit(
    detector: STPGDetector, weights: FixedWeights, recipe: Recipe, stage: Stage, origin: Signature | None = None
) -> TrainedModel:
    """A trained copy of the detector, and the signature that it ended with.

    If the weights were computed from another signature, the checkpoint names that `origin`, since another machine
    would round the weights differently.
    """
    configuration = training_configuration(detector, origin or weights.given, recipe) if stage.checkpoint else {}
    checkpoint = Checkpoint(stage.checkpoint, TRAINING_CHECKPOINT, configuration)
    trainer = _Trainer(copy.deepcopy(detector).requires_grad_(), weights, recipe)
    done, saved = checkpoint.restore()
    if saved:
        restore_state(trainer, trainer.optimiser, saved)
    depths = [recipe.iterations(generation, detector.iterations) for generation in range(recipe.generations)]
    for generation in range(done, recipe.generations):
        for batch in range(recipe.batches):
            if recipe.new_optimiser == "batch" or (recipe.new_optimiser == "generation" and batch == 0):
                trainer.optimiser.state.clear()
            trainer.step(generation * recipe.batches + batch, depths[generation])
            stage.report((sum(depths[:generation]) + depths[generation] * (batch + 1) / recipe.batches) / sum(depths))
        if not all(parameter.isfinite().all() for parameter in trainer.parameters()):
            raise FloatingPointError(f"training diverged in generation {generation + 1}; try a smaller learning rate")
        checkpoint.save(generation + 1, state_tensors(trainer, trainer.optimiser))
    return TrainedModel(trainer.detector, weights.given.with_values(weights().values.detach().clone()))
