from collections.abc import Sequence
from typing import Unpack

import torch

from .._checks import Array
from .._ops.bp import Damping, adapts_damping, checked_options
from .._system import Codebook, System
from .._system.arithmetic import Number, squared_magnitude
from .._system.channel_state import LinkKeywords
from .._system.link import Link, receive
from ._bp_damping import default_damping, starts_gently
from ._frames import nan_unless_finite
from ._labels import Total, bit_llrs, label_weights
from ._layers import Layer, layers_of_chips, split
from ._oscillation import with_retries

_MAX_BITS_PER_CHIP = 24


def bp_detect(
    y: Array,
    system: System,
    *,
    iterations: int = 30,
    damping: Damping | None = None,
    schedule: str = "flooding",
    prior: Array | None = None,
    max_log: bool = False,
    all_iterations: bool = False,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """As `scdma_ext.bp_detect`. `u` and `v` are the log-messages from and to the chips, [..., edges, symbols]."""
    y, link = receive(y, system, **keywords)
    given, prior = checked_options(link, iterations, damping, schedule, prior)
    if link.mask.max_degree * link.bits > _MAX_BITS_PER_CHIP:
        raise ValueError(
            f"a chip has more than the limit of 2^{_MAX_BITS_PER_CHIP} combinations of symbols; use the detector ep"
        )
    total: Total = torch.amax if max_log else torch.logsumexp
    log_prior = label_weights(link, prior)
    log_prior = log_prior + nan_unless_finite(link, y, link.gains, log_prior)[..., None, None]

    groups = [group for layer in layers_of_chips(link.mask, schedule) for group in layer.by_degree()]
    likelihoods = _log_likelihoods(y, link, groups)

    def run(dampings: Sequence[Number]) -> list[torch.Tensor]:
        """The log-beliefs after the iterations that are needed. Iteration t keeps dampings[t] of each old message."""
        u = [log_prior.new_zeros((*link.batch, len(group.edges), 1 << link.bits)) for group in groups]
        beliefs = log_prior
        history: list[torch.Tensor] = []
        for kept in dampings:
            afresh = log_prior  # adding the messages up again keeps rounding errors from piling up
            for k, group in enumerate(groups):
                v = (beliefs.index_select(-2, group.neighbours) - u[k]).log_softmax(dim=-1)
                new = _chip_messages(likelihoods[k], v.unflatten(-2, (len(group.nodes), -1)), total).flatten(-3, -2)
                old, u[k] = u[k], kept * u[k] + (1 - kept) * new
                afresh = afresh.index_add(-2, group.neighbours, u[k])
                if schedule == "layered":
                    beliefs = beliefs.index_add(-2, group.neighbours, u[k] - old)
            beliefs = afresh
            history = [*(history if all_iterations else history[-2:]), beliefs]
        return history

    adapts = adapts_damping(iterations, damping)
    if adapts and schedule == "flooding":
        first_damping, allowed_swings = default_damping(link)
        result = with_retries(
            link,
            lambda iterations, damping: run([damping] * iterations),
            iterations,
            first_damping[..., None, None],
            allowed_swings,
            all_iterations=all_iterations,
        )
    else:
        gentle_start = [0.75, 0.5][1 - iterations :] if adapts and starts_gently(link) else []
        dampings: Sequence[Number] = given.unbind() if isinstance(given, torch.Tensor) else [given] * iterations
        history = run([*gentle_start, *dampings[len(gentle_start) :]])
        result = torch.stack(history) if all_iterations else history[-1]
    return bit_llrs(link, result, total)


def _along(per_user: torch.Tensor, slot: int) -> torch.Tensor:
    """Takes one user's row of [..., degree, symbols], shaped to broadcast against a table with an axis per user."""
    degree, symbols = per_user.shape[-2:]
    return per_user[..., slot, :].unflatten(-1, [symbols if axis == slot else 1 for axis in range(degree)])


def _log_likelihoods(y: torch.Tensor, link: Link, groups: list[Layer]) -> list[torch.Tensor]:
    """For each group of chips of one degree, ln p(y | symbols) as [..., chips] with a further axis for each user."""
    signals = link.values
    if not isinstance(link.system, Codebook):
        signals = signals[:, None] * link.modulation.points(link.dtype, y.device)
    if link.gains is not None:
        signals = link.gains.unflatten(-1, (link.antennas, -1))[..., None] * signals
    else:
        signals = signals[None]
    samples, likelihoods = y.unflatten(-1, (link.antennas, -1)), []
    for group, received in zip(groups, split(signals, [group.edges for group in groups], dim=-2), strict=True):
        received = received.unflatten(-2, (len(group.nodes), -1))  # [..., antennas, chips, degree, symbols]
        degree = received.shape[-2]
        error = samples.index_select(-1, group.nodes).unflatten(-1, [-1] + [1] * degree)
        for slot in range(degree):
            error = error - _along(received, slot)
        distance = squared_magnitude(error).sum(dim=-2 - degree)  # over antennas, since a chip is one factor node
        likelihoods.append(-distance / (link.noise_var * (1 if link.is_complex else 2)))
    return likelihoods


def _chip_messages(likelihood: torch.Tensor, v: torch.Tensor, total: Total) -> torch.Tensor:
    """The sum-product rule in logarithms: sums the likelihood times the other users' messages over their symbols."""
    degree = v.shape[-2]
    messages = []
    for slot in range(degree):
        others = [other for other in range(degree) if other != slot]
        joint = sum((_along(v, other) for other in others), likelihood)
        messages.append(total(joint, [other - degree for other in others]) if others else joint)
    return torch.stack(messages, dim=-2).log_softmax(dim=-1)
