from collections.abc import Sequence
from typing import Unpack

import torch
from torch.nn.functional import logsigmoid, pad

from .._checks import Array, one_of
from .._ops.stpg import SCHEDULES, step_parameters
from .._system import Signature
from .._system.arithmetic import Number, squared_magnitude
from .._system.channel_state import LinkKeywords
from .._system.graph import as_complex, as_real
from .._system.link import Link, receive
from .._system.system import require_signature
from ._frames import nan_unless_finite
from ._labels import label_weights

_MAX_ODDS, _CERTAIN = 1e30, 1e37  # limits on log-odds: a known bit outweighs any sample


def stpg_detect(
    y: Array,
    signature: Signature,
    gamma: Array | Sequence[float],
    alpha: Number | Array | Sequence[float],
    *,
    schedule: str = "flooding",
    balance: bool = False,
    all_iterations: bool = False,
    allow_half: bool = False,
    prior: Array | None = None,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """As `scdma_ext.stpg_detect`, always at full precision, and differentiable with a prior too."""
    require_signature(signature)
    one_of("schedule", schedule, SCHEDULES)
    y, link = receive(y, signature, **keywords)
    gamma, alpha = step_parameters(link, gamma, alpha)
    prior = link.checked_prior(prior)
    chip, user = link.stacked.indices
    a = link.faded_values()

    def by_user(on_edges: torch.Tensor) -> torch.Tensor:
        return on_edges.new_zeros((*on_edges.shape[:-1], signature.users)).index_add(-1, user, on_edges)

    def correlation(s: torch.Tensor) -> torch.Tensor:
        """A^H (y - A s)"""
        residual = y.index_add(-1, chip, -a * s[..., user])
        result = by_user(a.conj() * residual[..., chip])
        return result if link.modulation.is_complex else result.real

    energy = by_user(squared_magnitude(a)) / link.mean_user_energy() if balance else y.real.new_ones(signature.users)
    all_users = torch.arange(signature.users, device=y.device)
    layers = link.mask.user_layers() if schedule == "layered" else [all_users]

    scheme = link.modulation
    weights = None if prior is None else _level_weights(link, prior)
    axis_energy = energy.repeat_interleave(scheme.axes, dim=-1)

    def as_symbols(levels: torch.Tensor) -> torch.Tensor:
        return scheme.unit * (as_complex(levels) if scheme.is_complex else levels)

    start = torch.zeros_like(axis_energy) if weights is None else _mean_level(weights)
    s = as_symbols(start + nan_unless_finite(link, y, link.gains, weights)[..., None])
    history = []
    for gamma_t, alpha_t in zip(gamma.unbind(-1), torch.broadcast_tensors(alpha, gamma)[0].unbind(-1), strict=True):
        for layer in layers:
            r = energy * s + gamma_t[..., None] * correlation(s) / link.noise_var
            projected = _project(as_real(r) / scheme.unit, alpha_t[..., None], axis_energy, scheme.levels, weights)
            s = torch.where(torch.isin(all_users, layer), as_symbols(projected), s)
        history.append(s)
    return torch.stack(history) if all_iterations else s


def _level_weights(link: Link, prior: torch.Tensor) -> torch.Tensor:
    """The log-prior of each level of each axis, [..., users * axes, levels], lowest level first."""
    scheme = link.modulation
    coordinates = as_real(scheme.points(link.dtype, prior.device)).view(-1, scheme.axes).T
    labels = coordinates.argsort(dim=-1).unflatten(-1, (scheme.levels, -1))  # [axes, levels, the points on a level]
    # The bits are independent and the other axis's likeliest level has weight 0, so a maximum removes that axis.
    return label_weights(link, prior, _CERTAIN)[..., labels].amax(dim=-1).flatten(-3, -2)


def _project(
    r: torch.Tensor, alpha: torch.Tensor, energy: torch.Tensor, levels: int, weights: torch.Tensor | None
) -> torch.Tensor:
    """A tanh at each threshold between two levels. For BPSK that is tanh(alpha r)."""
    arguments = torch.stack([alpha * (r - energy * b) for b in range(2 - levels, levels, 2)], dim=-1)
    if weights is None:
        return arguments.tanh().sum(dim=-1)
    # That sum is the mean of a symbol that lies above each threshold with probability sigmoid(2 argument). A level's
    # probability is a difference of two sigmoids, written as a product to avoid cancellation. The prior multiplies it.
    odds = (2 * arguments).clamp(-_MAX_ODDS, _MAX_ODDS)
    between = (-torch.expm1(-4 * (alpha * energy).abs())).clamp(min=1e-6).log()[..., None]
    inner = pad(between.expand(*r.shape, levels - 2), (1, 1))
    return _mean_level(weights + pad(logsigmoid(odds), (1, 0)) + pad(logsigmoid(-odds), (0, 1)) + inner)


def _mean_level(log_weights: torch.Tensor) -> torch.Tensor:
    count = log_weights.shape[-1]
    return (log_weights.softmax(dim=-1) * torch.arange(1 - count, count, 2, device=log_weights.device)).sum(dim=-1)
