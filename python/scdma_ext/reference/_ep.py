from typing import NamedTuple, Unpack

import torch

from .._checks import Array
from .._ops.ep import with_defaults
from .._system import Codebook, System
from .._system.arithmetic import Number
from .._system.channel_state import LinkKeywords
from .._system.link import Link, receive
from ._frames import nan_unless_finite
from ._labels import bit_llrs, label_weights
from ._oscillation import FEW_SWINGS, RETRY_SHARE, USUAL_RETRIES, most_chips_of_a_user, with_retries

_EP_POWER = 0.6  # the power of a chip's own message in the tilted belief; 1 is textbook EP
_MAX_REMOVED = 0.5  # the largest fraction of precision that dividing out that message may remove
# On each axis, a message's precision is limited to _MAX_GROWTH times its last one, clipped to the two bounds.
_MAX_GROWTH = 2
_MIN_PRECISION_LIMIT, _MAX_PRECISION = 0.5, 65536
_MOST_RETRY_STEPS, _LAYERED_SWINGS = 10, 8


class Equations(NamedTuple):
    """The real-valued model: a chip's samples are the sum over its edges of columns @ point, plus unit noise."""

    samples: torch.Tensor  # [..., chips, rows, 1]
    columns: torch.Tensor  # [..., edges, rows, axes]
    points: torch.Tensor  # [edges, size, axes, 1]


def _amplitudes_and_points(link: Link) -> tuple[torch.Tensor, torch.Tensor]:
    """An edge sends its amplitude times a point. The limits on precision refer to points of unit mean energy."""
    if not isinstance(link.system, Codebook):
        return link.values, link.modulation.points(link.dtype, link.system.device)
    energy = (link.values * link.values.conj()).real.mean(dim=-1)
    rms = energy.masked_fill(energy == 0, 1).sqrt()  # an edge that sends only zeros keeps them as its points
    return rms, link.values / rms[:, None]


def equations_of(y: torch.Tensor, link: Link) -> Equations:
    amplitudes, points = _amplitudes_and_points(link)
    whiten = ((2 if link.is_complex else 1) / link.noise_var) ** 0.5
    gains = amplitudes.new_ones(link.mask.edges) if link.gains is None else link.gains
    faded = gains.unflatten(-1, (link.antennas, link.mask.edges)) * amplitudes

    def rows(by_antenna: torch.Tensor) -> torch.Tensor:
        if link.is_complex:
            by_antenna = torch.cat([by_antenna.real, (by_antenna + 0j).imag], dim=-2)
        return by_antenna.mT * whiten

    columns = [rows(faded), rows(1j * faded)] if points.is_complex() else [rows(faded)]
    points = torch.stack([points.real, points.imag] if points.is_complex() else [points], dim=-1)
    return Equations(
        rows(y.unflatten(-1, (link.antennas, link.mask.chips)))[..., None],
        torch.stack(columns, dim=-1),
        points.expand(link.mask.edges, -1, -1)[..., None],
    )


def ep_detect(
    y: Array,
    system: System,
    *,
    iterations: int | None = None,
    damping: float | None = None,
    schedule: str = "layered",
    prior: Array | None = None,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """As `scdma_ext.ep_detect`.

    A chip's message is a Gaussian in information form, stored as the matrix [precision | information]. It weighs a
    point x by exp(information' x - x' precision x / 2).
    """
    y, link = receive(y, system, **keywords)
    adapts_damping, adapts_iterations = damping is None, iterations is None
    iterations, damping, prior = with_defaults(link, iterations, damping, schedule, prior)
    samples, columns, points = equations_of(y, link)
    (chip, user), axes = system.indices, columns.shape[-1]
    log_prior = label_weights(link, prior)
    nan_flag = nan_unless_finite(link, y, link.gains, log_prior)

    all_chips = torch.arange(system.chips, device=y.device)
    layers = link.mask.chip_layers() if schedule == "layered" else [all_chips]

    def beliefs_from(messages: torch.Tensor) -> torch.Tensor:
        return log_prior.index_add(-2, user, log_weights(messages, points))

    def attempt(iterations: int, damping: Number) -> list[torch.Tensor]:
        messages = last_messages = log_prior.new_zeros((*link.batch, len(user), axes, axes + 1))
        history = []
        for t in range(iterations):
            for edges in (torch.isin(chip, layer).nonzero()[:, 0] for layer in layers):
                old = messages[..., edges, :, :]
                mean, covariance = _to_chips(beliefs_from(messages)[..., user[edges], :], old, points[edges])
                fresh = _to_users(samples, columns[..., edges, :, :], chip[edges], mean, covariance)

                limited = _limited(fresh, old, _MAX_PRECISION if t == 0 else _MIN_PRECISION_LIMIT)
                messages = messages.index_copy(-3, edges, damping * old + (1 - damping) * limited)
                last_messages = last_messages.index_copy(-3, edges, fresh)
            if t >= iterations - 3:
                history.append(beliefs_from(last_messages if t == iterations - 1 else messages))
        return history

    retries = _retries(link, damping, schedule, adapts_iterations) if adapts_damping else ()
    allowed_swings = _LAYERED_SWINGS if schedule == "layered" else FEW_SWINGS
    beliefs = with_retries(link, attempt, iterations, damping, allowed_swings, retries, adapts_iterations)
    return bit_llrs(link, beliefs + nan_flag[..., None, None])


def _retries(link: Link, damping: float, schedule: str, adds_iterations: bool) -> tuple[int, ...]:
    """Flooding overshoots by up to the number of a user's chips, so it is safe once 1 - damping is below 1 over that.

    It goes there at once if it may add iterations, and otherwise no further than it must.
    """
    if schedule == "layered":
        return USUAL_RETRIES
    overshoot = (1 - damping) * most_chips_of_a_user(link)
    steps = 1 + sum(overshoot * RETRY_SHARE**step > 0.99 for step in range(1, _MOST_RETRY_STEPS))
    return (steps, 1) if adds_iterations else (1,) * max(steps, len(USUAL_RETRIES))


def log_weights(messages: torch.Tensor, points: torch.Tensor) -> torch.Tensor:
    """The log-weight that each edge's message gives each point, [..., edges, size]."""
    precision, information = messages[..., None, :, :-1], messages[..., None, :, -1:]
    return (points.mT @ (information - precision @ points / 2))[..., 0, 0]


def _limited(message: torch.Tensor, old: torch.Tensor, min_limit: float) -> torch.Tensor:
    """Adds just enough noise along each axis that the message's precision there stays within its limit."""
    for p in range(message.shape[-2]):
        axis = slice(p, p + 1)
        limit = (_MAX_GROWTH * old[..., axis, axis]).clamp(min_limit, _MAX_PRECISION)
        precision = message[..., axis, axis].maximum(limit)
        coupled = message[..., :, axis] / precision * message[..., axis, :]  # the part that depends on this axis
        message = (message - coupled) + coupled * (limit / precision)
    return message


def _to_chips(beliefs: torch.Tensor, old: torch.Tensor, points: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The cavity's moments: a Gaussian fit to the tilted belief, divided by a power of the chip's own message."""
    probabilities = (beliefs - (1 - _EP_POWER) * log_weights(old, points)).softmax(dim=-1)[..., None, None]
    mean = (probabilities * points).sum(dim=-3)
    offsets = points - mean[..., None, :, :]
    covariance = (probabilities * offsets * offsets.mT).sum(dim=-3)

    precision, information = old[..., :-1], old[..., -1:]
    power = _MAX_REMOVED / (covariance * precision).sum(dim=(-2, -1), keepdim=True).clamp(min=_MAX_REMOVED / _EP_POWER)
    identity = torch.eye(points.shape[-2], dtype=points.dtype, device=points.device)
    covariance = torch.linalg.solve_ex(identity - power * covariance @ precision, covariance).result
    return mean + power * covariance @ (precision @ mean - information), covariance


def _to_users(
    samples: torch.Tensor, columns: torch.Tensor, chip: torch.Tensor, mean: torch.Tensor, covariance: torch.Tensor
) -> torch.Tensor:
    """Each edge's likelihood if the other users of its chip were Gaussian."""
    rows, epsilon = samples.shape[-2], torch.finfo(samples.dtype).eps
    if mean.shape[-2] == 2:  # so that rounding leaves no direction with a negative variance
        trace = covariance.diagonal(dim1=-2, dim2=-1).sum(dim=-1, keepdim=True)
        covariance = covariance + (8 * epsilon * trace).expand(mean.shape[:-1]).diag_embed()
    signal, interference = columns @ mean, columns @ covariance @ columns.mT
    residual = samples.index_add(-3, chip, -signal)[..., chip, :, :] + signal
    total = interference.new_zeros((*samples.shape[:-1], rows)).index_add(-3, chip, interference)[..., chip, :, :]
    energy = columns[..., 0].square().sum(dim=-1, keepdim=True)
    power = energy.new_zeros((*energy.shape[:-2], samples.shape[-3], 1)).index_add(-2, chip, energy)[..., chip, :]
    # The rounding errors of the samples and of the interference count as noise.
    noise = 1 + 16 * epsilon**2 * power + 4 * rows * epsilon * total.diagonal(dim1=-2, dim2=-1)
    sides = torch.cat([columns.expand(*residual.shape[:-1], -1), residual], dim=-1)
    return columns.mT @ torch.linalg.solve_ex(total - interference + noise.diag_embed(), sides).result
