"""Bit LLRs from STPG's soft symbols."""

import torch

from .._ops.spread import sum_by_user, to_chips, to_users
from .._system.graph import as_real
from .._system.link import Link, squared_magnitude
from .._system.modulation import bits_of_index

# The calibration is an odd, rising, piecewise linear map with a slope of its own from each of these on.
BENDS = (0.0, 1.0, 2.0, 4.0, 6.0, 9.0, 13.0, 20.0)


def gaussian_llrs(y: torch.Tensor, link: Link, estimates: torch.Tensor) -> torch.Tensor:
    """Cancels the other users' estimates and takes what is left of them for Gaussian noise.

    Their estimates have seen this user's noise, so these LLRs are too sure of themselves until calibrated.
    """
    mask, scheme, values = link.mask, link.modulation, link.faded_values()
    powers = squared_magnitude(values)
    energy = sum_by_user(mask, powers)
    matched = energy * estimates + to_users(mask, values, y - to_chips(mask, values, estimates), scheme.is_complex)

    # A mean that lies between two levels has at least the variance of a mixture of those two.
    in_levels = as_real(estimates) / scheme.unit
    unsure = 1 - (in_levels - 2 * torch.round(in_levels / 2)).square()
    variance = unsure.unflatten(-1, (-1, scheme.axes)).sum(dim=-1) * scheme.unit**2
    from_all = to_users(mask, powers, to_chips(mask, powers, variance), False)
    from_others = (from_all - sum_by_user(mask, powers.square()) * variance).clamp(min=0)
    noise = (energy * link.noise_var + from_others) / (2 if link.is_complex else 1)

    # On each axis, matched = energy * level + noise. A user on no chip gets LLRs of 0.
    levels = scheme.axis_levels(link.dtype, y.device) * scheme.unit
    axes = as_real(matched).unflatten(-1, (-1, scheme.axes))[..., None]
    precision = (energy / noise.clamp(min=torch.finfo(link.dtype).tiny))[..., None, None]
    scores = (precision * levels * (axes - energy[..., None, None] * levels / 2)).flatten(-3, -2)
    is_one = bits_of_index(torch.arange(scheme.levels, device=y.device), scheme.axis_bits).T.bool()
    zeros = scores[..., None, :].masked_fill(is_one, -torch.inf).logsumexp(dim=-1)
    ones = scores[..., None, :].masked_fill(~is_one, -torch.inf).logsumexp(dim=-1)
    return scheme.by_symbol(zeros - ones).squeeze(-1)


def calibrated(llr: torch.Tensor, log_slopes: torch.Tensor) -> torch.Tensor:
    slopes = log_slopes.to(llr.dtype).exp()
    result = slopes[0] * llr
    for index, bend in enumerate(BENDS[1:], start=1):
        result = result + (slopes[index] - slopes[index - 1]) * torch.nn.functional.softshrink(llr, bend)
    return result
