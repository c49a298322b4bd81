"""Bit LLRs from STPG's soft symbols."""

import torch

from .._system.graph import as_real
from .._system.link import Link, squared_magnitude
from .._system.modulation import bits_of_index
from .spread import sum_by_user, to_chips, to_users

# The calibration is an odd, rising, piecewise linear map with a slope of its own from each of these on.
BENDS = (0.0, 1.0, 2.0, 4.0, 6.0, 9.0, 13.0, 20.0)


def soft_output(y: torch.Tensor, link: Link, estimates: torch.Tensor, log_slopes: torch.Tensor) -> torch.Tensor:
    """Cancels the other users' estimates and takes what is left of them for Gaussian noise.

    Their estimates have seen this user's noise, so these LLRs are too sure of themselves until calibrated.
    """
    mask, scheme, scale = link.stacked, link.modulation, link.mean_user_energy().rsqrt()
    y, values = y * scale, link.faded_values() * scale  # or fourth powers would overflow
    powers = squared_magnitude(values)
    energy = sum_by_user(mask, powers)
    matched = energy * estimates + to_users(mask, values, y - to_chips(mask, values, estimates), scheme.is_complex)

    # A mean that lies between two levels has at least the variance of a mixture of those two.
    in_levels = as_real(estimates) / scheme.unit
    unsure = 1 - (in_levels - 2 * torch.round(in_levels / 2)).square()
    variance = unsure.unflatten(-1, (-1, scheme.axes)).sum(dim=-1) * scheme.unit**2
    from_all = to_users(mask, powers, to_chips(mask, powers, variance), False)
    from_others = (from_all - sum_by_user(mask, powers.square()) * variance).clamp(min=0)
    noise = link.noise_var * scale.square() + from_others / energy.clamp(min=1e-18)

    # On each axis, matched = energy * level + noise. A user on no chip gets LLRs of 0.
    levels = scheme.axis_levels(link.dtype, y.device) * scheme.unit
    axes = as_real(matched).unflatten(-1, (-1, scheme.axes))[..., None]
    precision = ((2 if link.is_complex else 1) / noise)[..., None, None]
    scores = (precision * levels * (axes - energy[..., None, None] * levels / 2)).flatten(-3, -2)
    is_one = bits_of_index(torch.arange(scheme.levels, device=y.device), scheme.axis_bits).T.bool()
    zeros = scores[..., None, :].masked_fill(is_one, -torch.inf).logsumexp(dim=-1)
    ones = scores[..., None, :].masked_fill(~is_one, -torch.inf).logsumexp(dim=-1)
    llr = calibrated(scheme.by_symbol(zeros - ones).flatten(-2), log_slopes.to(link.dtype).exp())
    return llr.unflatten(-1, link.bit_shape())


def calibrated(llr: torch.Tensor, slopes: torch.Tensor) -> torch.Tensor:
    """`llr` is [..., n], and `slopes` [bends] or [..., bends]."""
    result, changes = slopes[..., :1] * llr, slopes.diff()
    for index, bend in enumerate(BENDS[1:]):
        result = result + changes[..., index, None] * torch.nn.functional.softshrink(llr, bend)
    return result
