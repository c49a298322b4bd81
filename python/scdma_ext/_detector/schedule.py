"""The starting schedule: the gamma and alpha that the trained factors of `ScaledSteps` multiply.

Saved detectors record the schedule's version, so an existing version must never change.
"""

import math
from functools import partial
from typing import NamedTuple

import torch

from .._memo import Memo
from .._ops.crowding import Crowding, crowding_in_torch, faded_crowding
from .._system.arithmetic import energy_of, row_means, with_precision
from .._system.link import Link
from .._system.modulation import Modulation
from .._tracing import are_plain_numbers

SCHEDULE_VERSION = 2  # version 1 did not adapt flooding's damping to the signature

# The largest eigenvalue of the users' correlation matrix at which flooding needs no extra damping, for two levels on an
# axis and for more.
_STABLE_TWO_LEVELS, _STABLE_MORE_LEVELS = 4.3, 3.0
_RESIDUAL_INTERFERENCE = 0.3  # the fraction of the interference that is added to the noise to weight chips


class Profile(NamedTuple):
    """The received signature's statistics, which do not depend on the noise level. Each is one number or [..., 1]."""

    crowding: torch.Tensor  # the multiuser interference, relative to a user's energy
    eigenvalue: torch.Tensor | None  # an estimate of the largest eigenvalue of H^H H, relative to a user's energy


class _Undamped(NamedTuple):
    gamma: torch.Tensor
    alpha: torch.Tensor
    damping_weight: torch.Tensor  # for each iteration, the damping per unit of eigenvalue above the stable limit


_profiles, _schedules = Memo[Profile](), Memo[_Undamped]()


def starting_schedule(
    link: Link, iterations: int, layered: bool, version: int, unknown: torch.Tensor | None = None
) -> tuple[torch.Tensor, torch.Tensor]:
    """Returns gamma and alpha, [T] or [..., T]. `unknown` is the symbols' variance under the priors, from 0 to 1."""
    scheme, damped = link.modulation, not layered and version > 1
    profile = _profile(link, damped)
    crowding = profile.crowding if unknown is None else profile.crowding * unknown
    user_snr = link.mean_user_energy() / link.noise_var
    settings = (scheme, link.is_complex, link.dtype, iterations, layered, damped)
    make = partial(_undamped, user_snr, crowding, *settings)
    if are_plain_numbers(user_snr, crowding) and user_snr.dim() == crowding.dim() == 0:
        gamma, alpha, damping_weight = _schedules.get((*settings, user_snr.dtype), [user_snr, crowding], make)
    else:
        gamma, alpha, damping_weight = make()
    if profile.eigenvalue is None:
        return gamma, alpha

    # Under flooding, the users overshoot together along the top eigenvector, less so as they converge. To first order,
    # the alpha and gamma below move each estimate by only `share` of its step, so the fixed point is the same.
    excess = (profile.eigenvalue - (_STABLE_TWO_LEVELS if scheme.levels == 2 else _STABLE_MORE_LEVELS)).clamp(min=0)
    share = (1 + excess * damping_weight).reciprocal()
    moved = share * alpha
    softness = (1 - share) + moved
    return gamma * (moved / softness), softness


def unknown_share(link: Link, prior: torch.Tensor) -> torch.Tensor:
    """[..., 1]: the variance of the symbols under their priors, as a mean over the users."""
    scheme = link.modulation
    signs = scheme.by_axis((prior / 2).tanh().reshape(*link.batch, link.mask.users, link.bits))
    mean, square = signs[..., -1], signs.new_ones(())  # the first two moments of a level, from its last bit up
    for bit in range(scheme.axis_bits - 2, -1, -1):
        middle = 1 << (scheme.axis_bits - 1 - bit)
        mean, square = signs[..., bit] * (middle - mean), middle**2 - 2 * middle * mean + square
    known = 1 - (square - mean.square()) * (scheme.unit**2 * scheme.axes)
    return (1 - row_means(known)).clamp(min=0)


def equalised_noise(link: Link, unknown: torch.Tensor | None) -> torch.Tensor:
    """The noise variances for STPG to assume if the true ones differ within a frame, shaped like y.

    A chip with little noise has as much interference as a noisy one. Weighted by its noise alone, it would dominate the
    other chips, so chips are weighted by 1 / (noise + some interference). The variances are unchanged if the noise is
    uniform or there is no interference.
    """
    assert link.whitening is not None
    noise = link.whitening.square().reciprocal()
    crowding = _profile(link, damped=False).crowding * (1 if unknown is None else unknown)
    disturbance = noise + _RESIDUAL_INTERFERENCE * crowding * energy_of(link.values) / (link.mask.users * link.antennas)
    level = row_means(noise / disturbance)  # the weighted mean of the noise, over that of the disturbance
    return (disturbance * level).clamp(1e-30, 1e30).reshape(link.sample_shape())


def _undamped(
    user_snr: torch.Tensor,
    crowding: torch.Tensor,
    scheme: Modulation,
    is_complex: bool,
    dtype: torch.dtype,
    iterations: int,
    layered: bool,
    damped: bool,
) -> _Undamped:
    """The schedule before it is damped for a large eigenvalue.

    With gamma = 1 / (a user's SNR), r is the user's matched filter output after interference cancellation, and the
    posterior mean of its symbol is tanh(SINR r). So alpha rises from the SINR before cancellation towards the
    single-user SNR, but not so far that early wrong decisions become permanent. The constants are rounded from what
    training finds on the paper's system: layered sweeps gain from over-relaxation, and flooding must be damped.
    """
    axis_share, spacing = (2 if is_complex else 1) / scheme.axes, scheme.unit**2 * scheme.axes
    first_sinr = axis_share / (1 / user_snr + crowding)
    first, ceiling = 1.3 * first_sinr, (12 if layered else 4) * first_sinr
    if damped and scheme.levels > 2:  # if the staircase is too steep, damped steps cannot leave a level
        first, ceiling = spacing * first, 12 * spacing * first_sinr
    last = 1 / (1.5 / (axis_share * spacing * user_snr) + 1 / ceiling)

    progress = torch.linspace(0, 1, iterations, dtype=dtype, device=user_snr.device)
    relaxation = 1.2 + 0.4 * torch.sin(math.pi * progress) if layered else 0.6 + 0.2 * progress
    alpha = first * (progress * (last / first).log()).exp()  # the rounding of `**` depends on the batch position
    return _Undamped(relaxation / user_snr, alpha, 0.8 - 0.3 * progress)


def _profile(link: Link, damped: bool) -> Profile:
    complex_symbols, given = link.modulation.is_complex, link.system.values

    def measure() -> Profile:
        measured = crowding_in_torch(link.mask, with_precision(given, link.dtype), complex_symbols, damped)
        return Profile(measured.interference, _eigenvalue(measured) if damped else None)

    key = (link.mask, given.dtype, link.dtype, complex_symbols, damped)
    crowding, eigenvalue = _profiles.get(key, [given], measure) if are_plain_numbers(given) else measure()
    if eigenvalue is None or link.gains is None:
        return Profile(crowding, eigenvalue)

    # Fading can decorrelate users, which lowers the eigenvalue. It can also concentrate them on strong chips, which
    # raises it; a rise counts only as far as it exceeds the random variation of a small system.
    faded = _eigenvalue(faded_crowding(link))
    return Profile(crowding, torch.maximum(torch.minimum(faded, eigenvalue), faded / (1 + 2 / link.mask.chips**0.5)))


def _eigenvalue(measured: Crowding) -> torch.Tensor:
    """Estimates the largest eigenvalue of H^H H.

    Random weights give the upper edge of the Marchenko-Pastur law. Nearly equal weights give a far larger value, which
    the alignment measures.
    """
    return torch.maximum((1 + (measured.interference + 1e-12).sqrt()).square(), measured.alignment)
