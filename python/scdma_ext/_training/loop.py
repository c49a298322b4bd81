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
from .._system import Signature
from .._system.arithmetic import energy_of
from .._system.graph import as_real
from .._system.randomness import TRAINING_STREAM
from .checkpoint import Checkpoint
from .held_out import Entrant
from .identity import identity_of
from .recipe import Recipe
from .weights import FixedWeights

Progress = Callable[[int, int], None]

_WORK = 10_000
_MSE_FLOOR = 1e-4  # keeps the logarithm from chasing batches that have no errors left
_EXPLODED = 30.0  # a norm of the factors' gradient; a healthy one is below 1 for most batches
_RETREAT = (4.5, 9.0)  # the norms of what stands in for it, for the steps and for the softness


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
            channel=recipe.channel,
        )
        y, link = self.detector._receive(frames.y, signature, snr_db=snr_db, **frames.gains)
        estimates = as_real(self.detector._plan(link, iterations)(y))
        # The loss's gradient is written out: the MSE's own value is not needed, and costs more than an iteration.
        error = estimates.detach() - as_real(frames.x)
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
        """With hard decisions and long steps, a rare frame flips to and fro for ever. Its gradient grows with every
        iteration, to 1e5 and more, in a direction that means nothing. Adam would follow it further into that regime,
        and then stay there, because the square of that gradient scales down all later ones. Clipping leaves no way
        back. What an explosion does show is that the loop's gain is too high, so the update lowers that instead.
        """
        steps = self.detector._steps
        if not isinstance(steps, ScaledSteps):
            return
        factors = steps.trained()
        sound = torch.stack([factor.grad for factor in factors if factor.grad is not None]).norm() <= _EXPLODED
        retreat = {factor: norm / factor.numel() ** 0.5 for factor, norm in zip(factors, _RETREAT, strict=True)}
        for parameter in self.parameters():
            if parameter.grad is not None:
                parameter.grad = torch.where(sound, parameter.grad, retreat.get(parameter, 0.0))

    def resume(self, saved: Checkpoint) -> int:
        done = saved.restore(self, self.optimiser)
        if isinstance(self.detector._steps, ScaledSteps) and done:
            squares = [self.optimiser.state[factor]["exp_avg_sq"].sum() for factor in self.detector.parameters()]
            if not sum(squares) <= _EXPLODED**2:  # release 0.1.0 let exploded gradients in
                self.optimiser.state.clear()
        return done


def fit(
    detector: STPGDetector, weights: FixedWeights, recipe: Recipe, stage: Stage, origin: Signature | None = None
) -> Entrant:
    """A trained copy of the detector, and the signature that it ended with.

    A checkpoint knows derived weights by their `origin`, since another machine would round them differently.
    """
    identity = identity_of(detector, origin or weights.given, recipe)
    saved = stage.checkpoint and Checkpoint(stage.checkpoint, identity, derived=origin is not None)
    trainee = _Trainee(copy.deepcopy(detector).requires_grad_(), weights, recipe)
    done = trainee.resume(saved) if saved else 0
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
    return Entrant(trainee.detector, weights.given.with_values(weights().values.detach().clone()))
