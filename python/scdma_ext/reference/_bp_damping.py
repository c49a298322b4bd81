"""BP's default damping. csrc/kernels/bp_damping.h explains it."""

import math

import torch

from .._system import Codebook
from .._system.arithmetic import squared_magnitude
from .._system.link import Link
from ._oscillation import FEW_SWINGS, most_chips_of_a_user

_SUSPECT_LOOP_GAIN, _MANY_SWINGS = 0.9, 16


@torch.no_grad()
def default_damping(link: Link) -> tuple[torch.Tensor, torch.Tensor]:
    """The damping with which flooding begins, and the swings above which a frame is detected again.

    Both are for each frame, or one for all frames if there are no gains.
    """
    signals, (chip, user), users = _signals(link), link.mask.indices, link.mask.users
    if _axes_are_separate(link):
        signals, users = signals.repeat_interleave(2, dim=-2), 2 * users
        chip, user = (torch.stack([2 * node, 2 * node + 1], dim=-1).flatten() for node in (chip, user))
    other_chips, other_users = (int((torch.bincount(node)[node] - 1).sum()) for node in (user, chip))
    if other_users == 0 or most_chips_of_a_user(link) < 3:
        return torch.zeros((), dtype=link.dtype, device=user.device), torch.tensor(_MANY_SWINGS, device=user.device)
    with_random_signs = math.sqrt(other_chips / other_users) * (1 + 4 / math.sqrt(users))
    loop_gain = _loop_gain(signals, chip, user)
    damping = (16 * (loop_gain - 0.8) / (loop_gain + 1) + 0.5).floor().clamp(max=13) / 16
    limit = max(1, min(with_random_signs, 0.75 * other_chips / len(user)))
    many_swings = _MANY_SWINGS + (users // 4 if signals.shape[-1] == 2 else 0)
    allowed_swings = torch.where(loop_gain > _SUSPECT_LOOP_GAIN, FEW_SWINGS, many_swings)
    return torch.where(loop_gain > limit, damping, 0), allowed_swings


def starts_gently(link: Link) -> bool:
    """Whether the layered schedule damps its first sweeps: on a graph like SCMA's, which must have a cycle."""
    chip, user = link.mask.indices
    bits = link.bits // 2 if _axes_are_separate(link) else link.bits
    return bits > 1 and most_chips_of_a_user(link) == 2 and int((user.bincount() == 2).sum()) >= len(chip.unique())


def _axes_are_separate(link: Link) -> bool:
    """QAM over real values and gains is two real systems, and the damping is defined on those."""
    real_channel = not link.values.is_complex() and (link.gains is None or not link.gains.is_complex())
    return real_channel and link.modulation.is_complex and link.modulation.separable


def _signals(link: Link) -> torch.Tensor:
    """What each symbol adds to y, [..., antennas, edges, symbols], scaled so that ln p(y | s) = -|y - s|^2."""
    signals, scheme = link.values, link.modulation
    if _axes_are_separate(link):
        signals = signals[:, None] * (scheme.unit * scheme.axis_levels(link.dtype, signals.device))
    elif not isinstance(link.system, Codebook):
        signals = signals[:, None] * scheme.points(link.dtype, signals.device)
    signals = signals[None] / (link.noise_var * (1 if link.is_complex else 2)) ** 0.5
    return signals if link.gains is None else link.gains.unflatten(-1, (link.antennas, -1))[..., None] * signals


def _node_sums(per_edge: torch.Tensor, node: torch.Tensor) -> torch.Tensor:
    """For each edge of [..., edges, n], the sum over its node's edges."""
    sums = per_edge.new_zeros((*per_edge.shape[:-2], int(node.max()) + 1, per_edge.shape[-1]))
    return sums.index_add(-2, node, per_edge)[..., node, :]


def _loop_gain(signals: torch.Tensor, chip: torch.Tensor, user: torch.Tensor) -> torch.Tensor:
    """Minus the dominant eigenvalue of a linearised flooding iteration, by power iteration."""
    signals = signals - signals.mean(-1, keepdim=True)
    # A binary message is one LLR; any other has an entry for each symbol.
    signals = signals[..., :1] if signals.shape[-1] == 2 else signals / math.sqrt(signals.shape[-1])
    signals = torch.complex(signals.real, signals.imag if signals.is_complex() else torch.zeros_like(signals))

    own = squared_magnitude(signals).sum(-1, keepdim=True)  # [..., antennas, edges, 1]
    variance = _node_sums(own, chip) + torch.finfo(own.dtype).tiny
    aligned = _node_sums(signals.square().sum(-1, keepdim=True), chip).abs()
    power = variance.sum(-3)
    on_one_axis = (1 + (aligned * (aligned / variance)).sum(-3) / power) / 2
    precision = 1 / (0.5 + (power - own.sum(-3)).abs() * on_one_axis)

    # The same pseudo-random start as the kernel's, because a few steps do not converge fully.
    k = torch.arange(signals.shape[-2] * signals.shape[-1], device=user.device).view(signals.shape[-2:]) % 65521
    messages = ((k * k % 65521 * 40503 + k) % 65521).to(own.dtype) - 32760.25
    for _ in range(6 + (len(user).bit_length() - 1) // 2):
        old = messages / messages.abs().sum((-2, -1), keepdim=True).clamp(min=1e-10)
        mean = (signals * (_node_sums(old, user) - old)[..., None, :, :]).sum(-1, keepdim=True)
        messages = (signals.conj() * (_node_sums(mean, chip) - mean)).real.sum(-3) * precision
    return (old * messages).sum((-2, -1)) / old.square().sum((-2, -1)).clamp(min=1e-30)
