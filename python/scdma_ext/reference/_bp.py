from typing import Unpack

import torch

from .._checks import Array
from .._ops.bp import adapts_damping, checked_options
from .._system import Codebook, System
from .._system.arithmetic import Number, squared_magnitude
from .._system.channel_state import LinkKeywords
from .._system.link import Link, receive
from ._bp_damping import default_damping, starts_gently
from ._frames import nan_unless_finite
from ._labels import Total, bit_llrs, label_weights
from ._oscillation import with_retries

_MAX_BITS_PER_CHIP = 24


def bp_detect(
    y: Array,
    system: System,
    *,
    iterations: int = 30,
    damping: float | None = None,
    schedule: str = "flooding",
    prior: Array | None = None,
    max_log: bool = False,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """As `scdma_ext.bp_detect`. `u` and `v` are the log-messages from and to the chips, [..., edges, symbols]."""
    y, link = receive(y, system, **keywords)
    prior = checked_options(link, iterations, damping, schedule, prior)
    if link.mask.max_degree * link.bits > _MAX_BITS_PER_CHIP:
        raise ValueError(
            f"a chip has more than the limit of 2^{_MAX_BITS_PER_CHIP} combinations of symbols; use the detector ep"
        )
    total: Total = torch.amax if max_log else torch.logsumexp
    user = system.indices[1]
    log_prior = label_weights(link, prior)
    log_prior = log_prior + nan_unless_finite(link, y, link.gains, log_prior)[..., None, None]

    all_chips = torch.arange(system.chips, device=y.device)
    layers = [
        _chips_by_degree(y, link, chips)
        for chips in (link.mask.chip_layers() if schedule == "layered" else [all_chips])
    ]
    adapts = adapts_damping(iterations, damping)
    gentle_start = [0.75, 0.5][1 - iterations :] if adapts and schedule == "layered" and starts_gently(link) else []

    def attempt(iterations: int, damping: Number) -> list[torch.Tensor]:
        u = log_prior.new_zeros((*link.batch, len(user), 1 << link.bits))
        beliefs = []
        for t in range(iterations):
            kept = gentle_start[t] if t < len(gentle_start) else damping
            for layer in layers:
                v = (log_prior.index_add(-2, user, u)[..., user, :] - u).log_softmax(dim=-1)
                for edges, likelihood in layer:
                    new = _chip_messages(likelihood, v[..., edges, :], total).flatten(-3, -2)
                    u = u.index_copy(-2, edges.flatten(), kept * u[..., edges.flatten(), :] + (1 - kept) * new)
            if t >= iterations - 3:
                beliefs.append(log_prior.index_add(-2, user, u))
        return beliefs

    if adapts and schedule == "flooding":
        first_damping, allowed_swings = default_damping(link)
        result = with_retries(link, attempt, iterations, first_damping[..., None, None], allowed_swings)
    else:
        result = attempt(iterations, damping or 0.0)[-1]
    return bit_llrs(link, result, total)


def _along(per_user: torch.Tensor, slot: int) -> torch.Tensor:
    """Takes one user's row of [..., degree, symbols], shaped to broadcast against a table with an axis per user."""
    degree, symbols = per_user.shape[-2:]
    return per_user[..., slot, :].unflatten(-1, [symbols if axis == slot else 1 for axis in range(degree)])


def _chips_by_degree(y: torch.Tensor, link: Link, chips: torch.Tensor) -> list[tuple[torch.Tensor, torch.Tensor]]:
    """For each degree: those chips' edges [chips, degree], and ln p(y | symbols) with an axis for each user."""
    signals = link.values
    if not isinstance(link.system, Codebook):
        signals = signals[:, None] * link.modulation.points(link.dtype, y.device)
    by_antenna = [signals]
    if link.gains is not None:
        by_antenna = [gains[..., None] * signals for gains in link.gains.tensor_split(link.antennas, dim=-1)]
    degrees = torch.bincount(link.mask.indices[0], minlength=link.mask.chips)
    first_edge = degrees.cumsum(0) - degrees
    groups = []
    for degree in sorted(set(degrees[chips].tolist()) - {0}):
        members = chips[degrees[chips] == degree]
        edges = first_edge[members, None] + torch.arange(degree, device=y.device)
        distance: Number = 0.0  # summed over antennas, since a chip is one factor node
        for samples, received in zip(y.tensor_split(link.antennas, dim=-1), by_antenna, strict=True):
            error = samples[..., members].unflatten(-1, [-1] + [1] * degree)
            for slot in range(degree):
                error = error - _along(received[..., edges, :], slot)
            distance = distance + squared_magnitude(error)
        groups.append((edges, torch.as_tensor(-distance / (link.noise_var * (1 if link.is_complex else 2)))))
    return groups


def _chip_messages(likelihood: torch.Tensor, v: torch.Tensor, total: Total) -> torch.Tensor:
    """The sum-product rule in logarithms: sums the likelihood times the other users' messages over their symbols."""
    degree = v.shape[-2]
    messages = []
    for slot in range(degree):
        others = [other for other in range(degree) if other != slot]
        joint = sum((_along(v, other) for other in others), likelihood)
        messages.append(total(joint, [other - degree for other in others]) if others else joint)
    return torch.stack(messages, dim=-2).log_softmax(dim=-1)
