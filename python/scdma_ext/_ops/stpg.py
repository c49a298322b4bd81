"""The STPG op."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import torch

from .. import _native
from .._checks import one_of, tensor_on
from .._system import Signature
from .._system.graph import as_complex, as_real
from .._system.link import Array, Link, LinkKeywords, Number, receive, require_signature, squared_magnitude
from .registration import below_autograd, ops, register, register_undifferentiable, transforms_active
from .spread import sum_by_user

SCHEDULES = ("flooding", "layered")


def _estimates_shape(
    y: torch.Tensor, graph: Any, users: int, values: Any, gamma: torch.Tensor, *rest: Any
) -> torch.Tensor:
    all_iterations = rest[4]
    return y.new_empty((*(gamma.shape if all_iterations else ()), *y.shape[:-1], users))


def _forward_shapes(y: torch.Tensor, graph: Any, users: int, values: Any, gamma: torch.Tensor, *rest: Any) -> Any:
    lanes = _native.TILE_BYTES // y.element_size() if y.device.type == "cpu" else 1
    tiles = (math.prod(y.shape[:-1]) + lanes - 1) // lanes
    return _estimates_shape(y, graph, users, values, gamma, *rest), y.new_empty((tiles, gamma.shape[0], users, lanes))


def _backward_shapes(
    grad: Any,
    tape: Any,
    y: Any,
    graph: Any,
    users: int,
    values: Any,
    gamma: Any,
    alpha: Any,
    energy: Any,
    *rest: Any,
) -> Any:
    want_y, want_values = rest[-2:]
    wanted = (
        y if want_y else None,
        values if want_values else None,
        gamma,
        gamma,
        energy if want_values else None,
    )
    return tuple(y.new_empty((0,) if tensor is None else tensor.shape) for tensor in wanted)


_forward = register_undifferentiable("_stpg_forward", _forward_shapes, "differentiate stpg_detect instead")
_backward = register_undifferentiable(
    "_stpg_backward", _backward_shapes, "stpg_detect has first derivatives only; scdma_ext.reference has all"
)


class _Stpg(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(*arguments: Any) -> Any:
        return below_autograd(ops._stpg_forward.default, *arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        y, graph, ctx.users, values, gamma, alpha, energy, *ctx.options = inputs
        ctx.mark_non_differentiable(output[1])
        ctx.set_materialize_grads(False)  # or autograd fills a tape's worth of zeros
        ctx.save_for_backward(output[1], y, graph, values, gamma, alpha, energy)

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor | None, _: Any) -> Any:
        if grad is None:
            return (None,) * 10
        tape, y, graph, values, gamma, alpha, energy = ctx.saved_tensors
        want_y, want_values = ctx.needs_input_grad[0], ctx.needs_input_grad[3] or ctx.needs_input_grad[6]
        grad_y, grad_values, grad_gamma, grad_alpha, grad_energy = _backward(
            grad, tape, y, graph, ctx.users, values, gamma, alpha, energy, *ctx.options, want_y, want_values
        )
        grads = (
            grad_y,
            None,
            None,
            grad_values,
            grad_gamma,
            grad_alpha.sum_to_size(alpha.shape),
            grad_energy,
            None,
            None,
            None,
        )
        return tuple(grad if needed else None for grad, needed in zip(grads, ctx.needs_input_grad, strict=True))


def _differentiable(*arguments: Any) -> torch.Tensor:
    return _Stpg.apply(*arguments[:-1])[0]  # gradients are never taken in 16 bits


register("stpg_detect", _estimates_shape, _differentiable)


def stpg_detect(
    y: Array,
    signature: Signature,
    gamma: torch.Tensor | Sequence[float],
    alpha: Number | Sequence[float],
    *,
    schedule: str = "flooding",
    balance: bool = False,
    all_iterations: bool = False,
    allow_half: bool = False,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """Sparse trainable projected gradient detection. From s = 0, each iteration t does

        r = s + gamma[t] H^H (y - H s) / noise_var,    s = tanh(alpha[t] r),

    with H = sqrt(n0 / k) A and noise_var = 1 given `snr_db`, and H = A given `noise_var`. Constant parameters give
    plain PG. Differentiable in y, gamma, alpha, the gains and the signature's values.

    Args:
        y: [..., chips]. Its precision is that of the computation. A frame with NaN or infinity comes out as NaN.
        gamma: [T], the step sizes.
        alpha: the softness, one number or [T].
        schedule: "layered" updates the users in turn against a running residual.
        modulation: for more than two levels, tanh becomes a staircase of tanhs (docs/conventions.md).
        keywords: `snr_db` or `noise_var`, `modulation`, `antennas`, and `user_gains` or `edge_gains`.
        balance: weighs s in r by the user's received energy over the mean, for users of unequal power.
        all_iterations: returns every iteration's estimate, [T, ..., users].
        allow_half: computes in 16 bits where the processor can, for two levels without fading or gradients.

    Returns:
        Soft symbols [..., users]. For BPSK the sign is the decision, and bit 0 is +1.
    """
    require_signature(signature)
    y, link = receive(y, signature, **keywords)
    return run_stpg(y, link, gamma, alpha, schedule, balance, all_iterations, allow_half)


def step_parameters(link: Link, gamma: Any, alpha: Any) -> tuple[torch.Tensor, torch.Tensor]:
    gamma, alpha = _parameter("gamma", gamma, link), _parameter("alpha", alpha, link)
    if gamma.dim() != 1 or gamma.shape[0] == 0:
        raise ValueError(f"gamma must hold one step size for each iteration, but has shape {list(gamma.shape)}")
    if alpha.dim() > 1 or (alpha.numel() != 1 and alpha.shape != gamma.shape):
        raise ValueError(f"alpha must be one number or have gamma's shape {list(gamma.shape)}, not {list(alpha.shape)}")
    return gamma, alpha


def _parameter(name: str, value: Any, link: Link) -> torch.Tensor:
    device = link.system.device
    if isinstance(value, (int, float)):
        return torch.full((), value, dtype=link.dtype, device=device)  # a copy from the host would synchronise
    if isinstance(value, (list, tuple)) and any(isinstance(item, torch.Tensor) for item in value):
        value = torch.stack([_parameter(name, item, link) for item in value])  # keeps their gradients
    if not isinstance(value, torch.Tensor):
        return torch.tensor(value, dtype=link.dtype, device=device)
    if tensor_on(name, value, device).is_complex():
        raise TypeError(f"{name} must be real, not of dtype {value.dtype}")
    return value if value.dtype == link.dtype else value.to(link.dtype)


def run_stpg(
    y: torch.Tensor,
    link: Link,
    gamma: Any,
    alpha: Any,
    schedule: str,
    balance: bool,
    all_iterations: bool,
    allow_half: bool,
) -> torch.Tensor:
    """Writes the system in real numbers and in units of the constellation's half spacing, and runs the op."""
    one_of("schedule", schedule, SCHEDULES)
    gamma, alpha = step_parameters(link, gamma, alpha)
    form, unit, values, energy = link.form, link.modulation.unit, link.faded_values(), None
    if balance:
        energy = sum_by_user(link.stacked, squared_magnitude(values)) / link.mean_user_energy()
        energy = energy.repeat_interleave(2, dim=-1) if form.complex_symbols else energy
    y, values = as_real(y), form.values(values)
    if link.bits > 1:
        values, gamma = values * unit, gamma / unit**2
    if isinstance(link.noise_var, torch.Tensor) or link.noise_var != 1:
        gamma = gamma / link.noise_var
    if allow_half and link.stacked.edges:
        size = values.detach().abs().max().clamp(min=1e-30)  # float16 has little range to spare
        y, values, gamma = y / size, values / size, gamma * size * size
    call = _differentiable if transforms_active() else ops.stpg_detect.default
    users, layered = link.stacked.users * form.user_parts, schedule == "layered"
    estimates = call(
        y,
        link.stacked.packed(form),
        users,
        values,
        gamma,
        alpha,
        energy,
        link.modulation.levels,
        layered,
        all_iterations,
        allow_half,
    )
    if link.bits > 1:
        estimates = estimates * unit
    return as_complex(estimates) if form.complex_symbols else estimates
