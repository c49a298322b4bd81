"""The schedule that a scaled detector's factors multiply. Stored detectors name its version, so none may change."""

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

SCHEDULE_VERSION = 2  # version 1 did not damp flooding by the signature

# The largest eigenvalue of the users' correlations that flooding bears undamped, with two levels and with more.
_BEARABLE_TWO, _BEARABLE_MORE = 4.3, 3.0
_LINGERING = 0.3  # the share of the interference that weighs with the noise


class Profile(NamedTuple):
    """What the schedule knows of the received signature. Each is one number or [..., 1], whatever the noise level."""

    crowding: torch.Tensor  # the others' interference, over a user's energy
    eigenvalue: torch.Tensor | None  # about the largest of H^H H, over a user's energy


class _Undamped(NamedTuple):
    gamma: torch.Tensor
    alpha: torch.Tensor
    restraint: torch.Tensor  # how much of the eigenvalue's excess each iteration must allow for


_profiles, _schedules = Memo[Profile](), Memo[_Undamped]()


def starting_schedule(
    link: Link, iterations: int, layered: bool, version: int, unknown: torch.Tensor | None = None
) -> tuple[torch.Tensor, torch.Tensor]:
    """gamma and alpha, [T] or [..., T]. `unknown` is the share of the symbols' power that priors leave open."""
    scheme, damped = link.modulation, not layered and version > 1
    profile = _profile(link, damped)
    crowding = profile.crowding if unknown is None else profile.crowding * unknown
    user_snr = link.mean_user_energy() / link.noise_var
    settings = (scheme, link.is_complex, link.dtype, iterations, layered, damped)
    make = partial(_undamped, user_snr, crowding, *settings)
    if are_plain_numbers(user_snr, crowding) and user_snr.dim() == crowding.dim() == 0:
        gamma, alpha, restraint = _schedules.get((*settings, user_snr.dtype), [user_snr, crowding], make)
    else:
        gamma, alpha, restraint = make()
    if profile.eigenvalue is None:
        return gamma, alpha

    # Users that update at once overshoot together along the top eigenvector, less so as they settle. To first
    # order, this alpha and gamma move each estimate by only a share of its step, and so lead to the same point.
    excess = (profile.eigenvalue - (_BEARABLE_TWO if scheme.levels == 2 else _BEARABLE_MORE)).clamp(min=0)
    share = (1 + excess * restraint).reciprocal()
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
    """The variances to assume where they differ within a frame, shaped like y.

    A quiet chip is as full of other users as a noisy one. Trusting it by its noise alone would drown out the rest,
    so chips are weighted by 1 / (noise + some interference). Even noise, and users alone, are left as they are.
    """
    assert link.whitening is not None
    noise = link.whitening.square().reciprocal()
    crowding = _profile(link, damped=False).crowding * (1 if unknown is None else unknown)
    disturbance = noise + _LINGERING * crowding * energy_of(link.values) / (link.mask.users * link.antennas)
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
    """With gamma = 1 / (a user's SNR), r is its matched filter's output after cancelling the others, and the
    posterior mean of its symbol is tanh(SINR r). So alpha rises from the SINR with nothing cancelled towards the
    SNR of a user alone, but not so far that early mistakes freeze. The constants round off what training finds
    on the paper's system: sweeps gain from over-relaxation, and flooding must be damped.
    """
    axis_share, spacing = (2 if is_complex else 1) / scheme.axes, scheme.unit**2 * scheme.axes
    first_sinr = axis_share / (1 / user_snr + crowding)
    first, ceiling = 1.3 * first_sinr, (12 if layered else 4) * first_sinr
    if damped and scheme.levels > 2:  # short steps never leave a level that is too steep
        first, ceiling = spacing * first, 12 * spacing * first_sinr
    last = 1 / (1.5 / (axis_share * spacing * user_snr) + 1 / ceiling)

    progress = torch.linspace(0, 1, iterations, dtype=dtype, device=user_snr.device)
    relaxation = 1.2 + 0.4 * torch.sin(math.pi * progress) if layered else 0.6 + 0.2 * progress
    alpha = first * (progress * (last / first).log()).exp()  # `**` rounds by the place in a batch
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

    # Gains can scatter users that were alike. They can also crowd them onto strong chips, which counts as far as it
    # goes beyond the chance of a small system.
    faded = _eigenvalue(faded_crowding(link))
    return Profile(crowding, torch.maximum(torch.minimum(faded, eigenvalue), faded / (1 + 2 / link.mask.chips**0.5)))


def _eigenvalue(measured: Crowding) -> torch.Tensor:
    """Random weights give the edge of the Marchenko-Pastur law. Weights that are alike give one far larger."""
    return torch.maximum((1 + (measured.interference + 1e-12).sqrt()).square(), measured.alignment)
