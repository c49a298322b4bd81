"""Measures of the multiuser interference of a signature H, from which STPG's starting schedule is derived."""

from typing import NamedTuple

import torch

from .._batching import FrameArguments
from .._registration import Op
from .._system.arithmetic import complex_dtype, energy_of, row_means, squared_magnitude
from .._system.graph import Graph, as_real
from .._system.link import Link
from .._system.spread import to_chips, to_users
from .._tracing import needs_gradient, transforms_active

_crowding = Op(
    "_crowding",
    lambda given: given.gains.new_empty((*given.gains.shape[:-1], 2)),
    gradient="differentiate STPGDetector instead",
    frames=lambda _: FrameArguments({"gains": 1}),
)


class Crowding(NamedTuple):
    """Two measures of interference, in units of the users' mean energy. Each is one number or [..., 1].

    Attributes:
        interference: the other users' power at the output of a user's matched filter, averaged over the users.
        alignment: the larger Rayleigh quotient of H^H H for the vectors 1 and H^H 1. It is large if the weights are
            nearly equal up to a sign or phase for each chip, or for each user.
    """

    interference: torch.Tensor
    alignment: torch.Tensor


def faded_crowding(link: Link) -> Crowding:
    """Measures the interference of each frame's faded signature. The link must have gains."""
    mask, gains, complex_symbols = link.stacked, link.gains, link.modulation.is_complex
    assert gains is not None
    if transforms_active() or needs_gradient((gains, link.values)):
        return crowding_in_torch(mask, link.faded_values(), complex_symbols)
    gains, values = (as_real(tensor.to(complex_dtype(link.dtype))) for tensor in (gains, link.stacked_values()))
    return Crowding(*_crowding(gains, mask.packed(), mask.chips, mask.users, values, complex_symbols).split(1, dim=-1))


def crowding_in_torch(mask: Graph, values: torch.Tensor, complex_symbols: bool, aligned: bool = True) -> Crowding:
    """Measures the interference of `values`, [edges] or [..., edges]. Unless `aligned`, the alignment is zero."""

    def per_user(numbers: torch.Tensor) -> torch.Tensor:
        if numbers.dim() == 1:
            return energy_of(numbers) / mask.users
        return row_means(squared_magnitude(numbers)) * (numbers.shape[-1] / mask.users)

    values = values * per_user(values).clamp(min=1e-30).rsqrt()  # so that fourth powers do not overflow or underflow
    powers, frames = squared_magnitude(values), values.shape[:-1]
    ones = powers.new_ones((*frames, mask.users))
    interference = (per_user(to_chips(mask, powers, ones)) - per_user(powers)).clamp(min=0)
    if not aligned:
        return Crowding(interference, torch.zeros_like(interference))
    probe = to_users(mask, values, values.new_ones((*frames, mask.chips)), complex_symbols and values.is_complex())
    by_probe = per_user(to_chips(mask, values, probe)) / per_user(probe).clamp(min=1e-30)
    return Crowding(interference, torch.maximum(per_user(to_chips(mask, values, ones)), by_probe))
