"""STPG's native ops: their shapes, frames and gradients. csrc/jobs/stpg.h says what their arguments hold."""

import math
from typing import Any

import torch

from .. import _native
from .._batching import FrameArguments
from .._registration import Arguments, Op, with_known_signature

_NO_PRIOR_GRADIENT = (
    "stpg_detect has no gradient when it is given a prior; use scdma_ext.reference.stpg_detect, or torch.no_grad()"
)


def _complete(given: Arguments) -> Arguments:
    """Fills in defaults for the arguments that the private ops have and the public one lacks."""
    return given if hasattr(given, "gains") else estimate.named(*given)


def _estimates(given: Arguments) -> torch.Tensor:
    iterations = given.gamma.shape[-1:] if given.all_iterations else ()
    return given.y.new_empty((*iterations, *given.y.shape[:-1], given.users * (1 + _complete(given).complex_symbols)))


def _estimates_and_tape(given: Arguments) -> tuple[torch.Tensor, torch.Tensor]:
    y, estimates = given.y, _estimates(given)
    lanes = _native.TILE_BYTES // y.element_size() if y.device.type == "cpu" else 1
    tiles = (math.prod(y.shape[:-1]) + lanes - 1) // lanes
    rows = 2 if given.user_steps is not None and not given.layered else 1
    return estimates, y.new_empty((tiles, given.gamma.shape[-1], rows, estimates.shape[-1], lanes))


def _gradients(given: Arguments) -> tuple[torch.Tensor, ...]:
    def like(tensor: torch.Tensor | None, wanted: bool) -> Any:
        return tensor.shape if wanted and tensor is not None else (0,)

    shapes = (
        like(given.y, given.want_y),
        like(given.values if given.gains is None else given.gains, given.want_values),
        *((given.gamma.shape[-1], *steps.shape[:-1]) for steps in (given.gamma, given.alpha)),
        like(given.energy, given.want_values),
        like(given.initial, True),
        like(given.momentum, True),
        (0,) if given.user_steps is None else (given.gamma.shape[-1], given.users),
    )
    return tuple(given.y.new_empty(shape) for shape in shapes)


def _frames(given: Arguments) -> FrameArguments:
    system = {"values": 1, "energy": 1} if _complete(given).gains is None else {"energy": 1}
    private = {"gains": 1, "initial": 1, "prior": 1 if given.levels == 2 else 2} if hasattr(given, "gains") else {}
    return FrameArguments(
        {"y": 1, **private}, [system, {"gamma": 1}, {"alpha": 1}], result_axis=int(given.all_iterations)
    )


_forward = Op("_stpg_forward", _estimates_and_tape, gradient="differentiate stpg_detect instead")
_backward = Op(
    "_stpg_backward", _gradients, gradient="stpg_detect has first derivatives only; scdma_ext.reference has all"
)
_SAVED = ("y", "graph", "values", "gamma", "alpha", "energy", "gains", "noise_var", "initial", "momentum", "user_steps")


@with_known_signature
class _Stpg(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(*arguments: Any) -> Any:
        return _forward.unrecorded(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        given, (_, tape) = _forward.named(*inputs), output
        ctx.options = given._replace(**dict.fromkeys(_SAVED))
        ctx.mark_non_differentiable(tape)
        ctx.set_materialize_grads(False)  # or autograd allocates a zero gradient the size of the tape
        ctx.save_for_backward(tape, *(getattr(given, name) for name in _SAVED))

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor | None, _: Any) -> Any:
        needed = _forward.named(*ctx.needs_input_grad)
        if grad is None:
            return (None,) * len(needed)
        tape, *saved = ctx.saved_tensors
        given = ctx.options._replace(**dict(zip(_SAVED, saved, strict=True)))
        want_values = needed.values or needed.gains or needed.energy
        y, weights, gamma, alpha, energy, initial, momentum, user_steps = _backward(
            grad, tape, want_y=needed.y, want_values=want_values, **given._asdict()
        )
        grads = {
            "y": y,
            "values": weights,
            "gamma": gamma.movedim(0, -1),
            "alpha": alpha.movedim(0, -1).sum_to_size(given.alpha.shape),
            "energy": energy,
            "initial": initial,
            "momentum": momentum,
        }
        if needed.user_steps:
            grads["user_steps"] = user_steps.sum_to_size(given.user_steps.shape)
        if given.gains is not None and needed.values:
            grads["values"] = _times_conjugate(weights, given.gains).sum_to_size(given.values.shape)
        if needed.gains:
            grads["gains"] = _times_conjugate(weights, given.values)
        return tuple(grads.get(name) if is_needed else None for name, is_needed in needed._asdict().items())


def _times_conjugate(first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
    """first * conj(second), for complex numbers stored as interleaved real and imaginary parts."""
    first, second = (torch.view_as_complex(pairs.unflatten(-1, (-1, 2))) for pairs in (first, second))
    return torch.view_as_real(first * second.conj()).flatten(-2)


def _recorded(*arguments: Any) -> torch.Tensor:
    given = estimate.named(*arguments)._replace(allow_half=False)  # gradients are never taken in 16 bits
    if given.prior is not None:
        return estimate.refusing_gradient(_NO_PRIOR_GRADIENT, *given)
    return _Stpg.apply(*given)[0]


Op("stpg_detect", _estimates, gradient=_recorded, frames=_frames)
estimate: Op = Op("_stpg_estimate", _estimates, gradient=_recorded, frames=_frames)
