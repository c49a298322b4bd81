"""Bit LLRs from STPG's soft symbols. csrc/kernels/soft_output.h has the equations."""

from typing import Any, NamedTuple

import torch

from .._batching import FrameArguments
from .._registration import Op
from .._system.arithmetic import squared_magnitude
from .._system.graph import Graph, as_real
from .._system.link import Link
from .._system.modulation import Modulation, bits_of_index
from .._system.spread import sum_by_user, to_chips, to_users
from .._tracing import needs_gradient, transforms_active

# The breakpoints of the calibration: an odd, increasing, piecewise linear map with a separate slope after each.
BENDS = (0.0, 1.0, 2.0, 4.0, 6.0, 9.0, 13.0, 20.0)

_soft_output = Op(
    "_soft_output",
    lambda given: given.y.new_empty((*given.y.shape[:-1], given.estimates.shape[-1] * given.axis_bits)),
    gradient="differentiate STPGDetector.llr instead",
    frames=lambda _: FrameArguments({"y": 1, "estimates": 1, "gains": 1, "prior": 1}, [{"settings": 1}]),
)


class Inputs(NamedTuple):
    y: torch.Tensor
    estimates: torch.Tensor
    values: torch.Tensor
    gains: torch.Tensor | None
    prior: torch.Tensor | None  # [..., users * bits]
    settings: torch.Tensor  # the users' mean energy, the noise variance and the slopes; shared or for each frame


def settings_of(link: Link, slopes: torch.Tensor) -> torch.Tensor:
    """Builds `Inputs.settings`. The calibration's `slopes` are [len(BENDS)] or [..., len(BENDS)]."""
    energy = torch.atleast_1d(link.mean_user_energy()).clamp(min=1e-37)
    parts = [energy, torch.ones_like(energy) * link.noise_var, slopes.to(link.dtype)]
    frames = link.batch if energy.dim() > 1 or slopes.dim() > 1 else ()
    return torch.cat([part.expand(*frames, part.shape[-1]) for part in parts], dim=-1)


def soft_output(
    y: torch.Tensor, link: Link, estimates: torch.Tensor, settings: torch.Tensor, prior: torch.Tensor | None = None
) -> torch.Tensor:
    """Bit LLRs by soft interference cancellation, with the residual interference treated as Gaussian noise.

    The other users' estimates depend on this user's noise, so the LLRs are overconfident unless calibrated.
    """
    by_bit = prior if prior is None or link.bits == 1 else prior.flatten(-2)
    given = Inputs(y, estimates, link.stacked_values(), link.gains, by_bit, settings)
    recorded = needs_gradient(given)
    if transforms_active() or (recorded and torch.compiler.is_compiling()):
        llr = in_torch(link.stacked, link.modulation, given)
    elif recorded:
        llr = _Recomputed.apply(link.stacked, link.modulation, *given)
    else:
        llr = in_kernel(link.stacked, link.modulation, given)
    return llr if link.bits == 1 else llr.unflatten(-1, link.bit_shape())


def in_kernel(mask: Graph, scheme: Modulation, given: Inputs) -> torch.Tensor:
    y = given.y
    return _soft_output(
        as_real(y),
        mask.packed(),
        estimates=as_real(given.estimates),
        values=as_real(given.values.to(y.dtype)),
        gains=None if given.gains is None else as_real(given.gains.to(y.dtype)),
        prior=given.prior,
        settings=given.settings,
        complex_samples=y.is_complex(),
        axes=scheme.axes,
        axis_bits=scheme.axis_bits,
        unit=scheme.unit,
    )


class _Recomputed(torch.autograd.Function):
    """Runs the kernel forward, and recomputes in torch only for a backward pass, which most calls never have."""

    @staticmethod
    def forward(ctx: Any, mask: Graph, scheme: Modulation, *tensors: Any) -> torch.Tensor:
        ctx.system = mask, scheme
        ctx.save_for_backward(*tensors)
        return in_kernel(mask, scheme, Inputs(*tensors))

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> Any:
        (mask, scheme), needed, create_graph = ctx.system, ctx.needs_input_grad[2:], torch.is_grad_enabled()
        with torch.enable_grad():
            # Differentiate with respect to views. Otherwise y's gradient would include the path through the estimates,
            # which autograd adds itself.
            views: list[Any] = [None if tensor is None else tensor.view_as(tensor) for tensor in ctx.saved_tensors]
            llr = in_torch(mask, scheme, Inputs(*views))
        wanted = [view for view, need in zip(views, needed, strict=True) if need]
        grads = iter(torch.autograd.grad(llr, wanted, grad, create_graph=create_graph))
        return None, None, *(next(grads) if need else None for need in needed)


def in_torch(mask: Graph, scheme: Modulation, given: Inputs) -> torch.Tensor:
    """The same LLRs in plain torch, which check the kernel and supply its gradients."""
    estimates, scale = given.estimates, given.settings[..., :1].rsqrt()  # scaled, so that fourth powers do not overflow
    y, noise_var = given.y * scale, given.settings[..., 1:2] * scale.square()
    values = (given.values if given.gains is None else given.gains * given.values) * scale
    powers = squared_magnitude(values)
    energy = sum_by_user(mask, powers)
    matched = energy * estimates + to_users(mask, values, y - to_chips(mask, values, estimates), scheme.is_complex)

    # Take each estimate's variance as the least that its mean allows: that of a mixture of the two nearest levels.
    in_levels = as_real(estimates) / scheme.unit
    axis_variance = 1 - (in_levels - 2 * torch.round(in_levels / 2)).square()
    variance = axis_variance.unflatten(-1, (-1, scheme.axes)).sum(dim=-1) * scheme.unit**2
    from_all = to_users(mask, powers, to_chips(mask, powers, variance), False)
    from_others = (from_all - sum_by_user(mask, powers.square()) * variance).clamp(min=0)
    interference = from_others / energy.clamp(min=1e-18)

    # From here on, shapes are [..., users, axes, levels]. A user on no chip gets LLRs of 0.
    levels = scheme.axis_levels(energy.dtype, y.device) * scheme.unit
    is_one = bits_of_index(torch.arange(scheme.levels, device=y.device), scheme.axis_bits).T.bool()
    energy, interference, noise = (part[..., None, None] for part in (energy, interference, noise_var + interference))
    matched = as_real(matched).unflatten(-1, (-1, scheme.axes))[..., None]

    def log_weights(matched: torch.Tensor) -> torch.Tensor:
        return (2 if y.is_complex() else 1) * levels * ((matched - energy * levels / 2) / noise)

    if given.prior is None:
        by_bit = log_weights(matched)[..., None, :]
    else:
        prior = given.prior.unflatten(-1, (-1, scheme.axis_bits, scheme.axes)).transpose(-1, -2)[..., None]
        log_priors, no_prior = torch.where(is_one, -prior, prior).clamp(max=0), log_weights(matched)
        probability_shift = (no_prior + log_priors.sum(dim=-2)).softmax(dim=-1) - no_prior.softmax(dim=-1)
        mean_shift = (probability_shift * levels).sum(-1, keepdim=True)
        is_own = torch.eye(scheme.axis_bits, dtype=torch.bool, device=y.device)[..., None]
        of_other_bits = log_priors[..., None, :, :].masked_fill(is_own, 0).sum(dim=-2)
        by_bit = log_weights(matched - energy * interference / noise * mean_shift)[..., None, :] + of_other_bits
    zeros, ones = (torch.where(side, by_bit, -torch.inf).logsumexp(dim=-1) for side in (~is_one, is_one))
    llr = calibrated((zeros - ones).transpose(-1, -2).flatten(-3), given.settings[..., 2:])
    return llr if given.prior is None else llr + given.prior


def calibrated(llr: torch.Tensor, slopes: torch.Tensor) -> torch.Tensor:
    """Applies the calibration map to `llr`, [..., n]. `slopes` are [len(BENDS)] or [..., len(BENDS)]."""
    result, changes = slopes[..., :1] * llr, slopes.diff()
    for index, bend in enumerate(BENDS[1:]):
        result = result + changes[..., index, None] * torch.nn.functional.softshrink(llr, bend)
    return result
