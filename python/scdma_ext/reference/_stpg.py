from collections.abc import Sequence
from typing import Unpack

import torch
from torch.nn.functional import logsigmoid, pad

from .._checks import Array, one_of
from .._ops.stpg import SCHEDULES, step_parameters
from .._ops.stpg_variations import checked_variations
from .._system import Signature
from .._system.arithmetic import Number, squared_magnitude
from .._system.channel_state import LinkKeywords
from .._system.graph import as_pairs, as_real
from .._system.link import Link, receive
from .._system.modulation import Modulation
from .._system.system import require_signature
from ._frames import nan_unless_finite
from ._labels import label_weights
from ._layers import join, layers_of_users, split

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
    initial: Array | None = None,
    momentum: Number | Array | Sequence[float] | None = None,
    user_steps: Array | Sequence[float] | None = None,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """As `scdma_ext.stpg_detect`, always at full precision, and differentiable with a prior too.

    Each iteration does, for the users of one layer after another,

        r = energy s + user_steps gamma H^H (y - H s) / noise_var + momentum (s - s_before),    s = tanh(alpha r).
    """
    require_signature(signature)
    one_of("schedule", schedule, SCHEDULES)
    y, link = receive(y, signature, **keywords)
    gamma, alpha = step_parameters(link, gamma, alpha)
    prior = link.checked_prior(prior)
    initial, momentum, user_steps = checked_variations(link, gamma.shape[-1], initial, momentum, user_steps)
    scheme, (chip, user), h = link.modulation, link.stacked.indices, link.faded_values()
    energy = _relative_energy(link) if balance else y.real.new_ones(signature.users)
    weights = None if prior is None else _level_weights(link, prior)

    layers = layers_of_users(link.mask, schedule, link.antennas)
    users = [layer.nodes for layer in layers]
    h_of, energy_of = split(h, [layer.edges for layer in layers]), split(energy, users)
    weights_of = [None] * len(layers) if weights is None else split(weights, users, dim=-3)

    def sweep(s: torch.Tensor, kept: torch.Tensor, step: torch.Tensor, alpha_t: torch.Tensor) -> torch.Tensor:
        """Updates each user once, from r = kept + step H^H (y - H s)."""
        residual = y.index_add(-1, chip, -h * s.index_select(-1, user))
        s_of, kept_of, step_of = split(s, users), split(kept, users), split(step, users)
        for k, layer in enumerate(layers):
            correlation = layer.sum_by_node(h_of[k].conj() * residual.index_select(-1, layer.neighbours))
            r = kept_of[k] + step_of[k] * (correlation if scheme.is_complex else correlation.real)
            old, s_of[k] = s_of[k], _soft_symbols(scheme, r, alpha_t, energy_of[k], weights_of[k])
            if layer is not layers[-1]:
                change = (old - s_of[k]).index_select(-1, layer.places)
                residual = residual.index_add(-1, layer.neighbours, h_of[k] * change)
        return join(s_of, users)

    if initial is None:
        shape = (*link.batch, signature.users, scheme.axes)
        initial = _as_symbols(scheme, y.real.new_zeros(shape) if weights is None else _mean_level(weights))
    # Multiplying by NaN reaches both parts of a complex symbol.
    s = s_before = initial * (1 + nan_unless_finite(link, y, link.gains, weights, initial))[..., None]
    alphas = torch.broadcast_tensors(alpha, gamma)[0]
    if user_steps is not None:
        user_steps = user_steps.expand(gamma.shape[-1], -1)
    history = []
    for t in range(gamma.shape[-1]):
        kept = energy * s if momentum is None else energy * s + momentum[t] * (s - s_before)
        step = gamma[..., t, None] / link.noise_var
        step = step.expand(*step.shape[:-1], signature.users) if user_steps is None else step * user_steps[t]
        s_before, s = s, sweep(s, kept, step, alphas[..., t])
        if all_iterations:
            history.append(s)
    return torch.stack(history) if all_iterations else s


def _relative_energy(link: Link) -> torch.Tensor:
    """Each user's received energy over the mean, [..., users]."""
    (everyone,) = layers_of_users(link.mask, "flooding", link.antennas)
    return everyone.sum_by_node(squared_magnitude(link.faded_values())) / link.mean_user_energy()


def _as_symbols(scheme: Modulation, levels: torch.Tensor) -> torch.Tensor:
    """From [..., users, axes], in which the levels are the odd numbers, to symbols [..., users]."""
    return scheme.unit * (torch.complex(*levels.unbind(-1)) if scheme.is_complex else levels.squeeze(-1))


def _soft_symbols(
    scheme: Modulation, r: torch.Tensor, alpha: torch.Tensor, energy: torch.Tensor, weights: torch.Tensor | None
) -> torch.Tensor:
    """Projects each axis of r [..., users] on its own."""
    by_axis = (as_pairs(r) if scheme.is_complex else r[..., None]) / scheme.unit
    return _as_symbols(scheme, _project(by_axis, alpha[..., None, None], energy[..., None], scheme.levels, weights))


def _level_weights(link: Link, prior: torch.Tensor) -> torch.Tensor:
    """The log-prior of each level of each axis, [..., users, axes, levels], lowest level first."""
    scheme = link.modulation
    coordinates = as_real(scheme.points(link.dtype, prior.device)).view(-1, scheme.axes).T
    labels = coordinates.argsort(dim=-1).unflatten(-1, (scheme.levels, -1))  # [axes, levels, the points on a level]
    # The bits are independent and the other axis's likeliest level has weight 0, so a maximum removes that axis.
    return label_weights(link, prior, _CERTAIN)[..., labels].amax(dim=-1)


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
