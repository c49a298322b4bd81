"""Expectation propagation in real numbers. docs/ep.md explains the rule.

Every edge has a few tiny matrices. Torch is slow on short last dimensions, so a matrix's rows and columns come first,
as in [rows, columns, frames, edges].
"""

import functools
import math
from typing import NamedTuple, Unpack

import torch

from .._checks import Array
from .._ops.ep import stops_when_settled, with_defaults
from .._system import Codebook, System
from .._system.arithmetic import Number
from .._system.channel_state import LinkKeywords
from .._system.link import Link, receive
from ._frames import nan_unless_finite
from ._labels import bit_llrs, label_weights
from ._layers import Layer, layers_of_chips, split
from ._oscillation import FEW_SWINGS, RETRY_SHARE, USUAL_RETRIES, most_chips_of_a_user, with_retries

_EP_POWER = 0.6  # the power of a chip's own message in the tilted belief; 1 is textbook EP
_MAX_REMOVED = 0.5  # the largest fraction of precision that dividing out that message may remove
# On each axis, a message's precision is limited to _MAX_GROWTH times its last one, clipped to the two bounds.
_MAX_GROWTH = 2
_MIN_PRECISION_LIMIT, _MAX_PRECISION = 0.5, 65536
_MOST_RETRY_STEPS, _LAYERED_SWINGS = 10, 8
_LEAST_ITERATIONS_TO_SETTLE, _SETTLED_MOVE, _MOST_AVERAGED_BITS = 6, 0.01, 2048


class Equations(NamedTuple):
    """One layer's model: a chip's samples are the sum over its edges of columns times point, plus unit noise."""

    layer: Layer
    samples: torch.Tensor  # [rows, 1, frames, chips]
    columns: torch.Tensor  # [rows, axes, frames or 1, edges]
    points: torch.Tensor  # [size, axes, edges or 1]


def ep_detect(
    y: Array,
    system: System,
    *,
    iterations: int | None = None,
    damping: Number | None = None,
    schedule: str = "layered",
    prior: Array | None = None,
    all_iterations: bool = False,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """As `scdma_ext.ep_detect`, and differentiable in every tensor, the damping too.

    A chip's message is a Gaussian in information form, stored as the matrix [precision | information]. It weighs a
    point x by exp(information' x - x' precision x / 2). Beliefs are log-weights, [size, frames, users].
    """
    y, link = receive(y, system, **keywords)
    adapts_damping, adapts_iterations = damping is None, iterations is None
    iterations, damping, prior = with_defaults(link, iterations, damping, schedule, prior)
    early_results = iterations - 1 if all_iterations else 0
    model, label_priors = _equations(y, link, schedule), label_weights(link, prior)
    log_prior = label_priors.reshape(math.prod(link.batch), system.users, 1 << link.bits).permute(2, 0, 1).contiguous()
    users = torch.cat([part.layer.neighbours for part in model])

    def attempt(iterations: int, damping: Number) -> list[torch.Tensor]:
        """The early results; then the beliefs of two iterations, which show an oscillation; and the last result."""
        axes, frames = model[0].columns.shape[1], log_prior.shape[1]
        messages = [log_prior.new_zeros(axes, axes + 1, frames, len(part.layer.edges)) for part in model]
        weights = [_log_weights(message, part.points) for message, part in zip(messages, model, strict=True)]
        beliefs, results, recent = log_prior, [], list[torch.Tensor]()
        share = (1 - damping) * log_prior.new_ones(frames, 1)  # of the new message; 0 for a frame that has stopped
        for t in range(iterations):
            fresh, recent = [], [*recent[-1:], beliefs]
            for k, (layer, samples, columns, points) in enumerate(model):
                old, old_weights = messages[k], weights[k]
                tilted = beliefs.index_select(-1, layer.neighbours) - (1 - _EP_POWER) * old_weights
                mean, covariance = _cavity(*_moments(tilted, points), old)
                fresh.append(_to_users(layer, samples, columns, mean, covariance))
                limited = _limited(fresh[k], old, _MAX_PRECISION if t == 0 else _MIN_PRECISION_LIMIT)
                messages[k] = old + share * (limited - old)
                weights[k] = _log_weights(messages[k], points)
                beliefs = beliefs.index_add(-1, layer.neighbours, weights[k] - old_weights)
            if stops_when_settled(link) and t + 1 >= _LEAST_ITERATIONS_TO_SETTLE:
                share = share * _still_moves(link, recent[-1], beliefs, share)
            if t < early_results or t == iterations - 1:  # a result takes the messages neither limited nor damped
                as_they_are = [_log_weights(message, part.points) for message, part in zip(fresh, model, strict=True)]
                results.append(log_prior.index_add(-1, users, torch.cat(as_they_are, dim=-1)))
        return [each.permute(1, 2, 0).reshape(label_priors.shape) for each in (*results[:-1], *recent, results[-1])]

    retries = _retries(link, damping, schedule, adapts_iterations) if adapts_damping else ()
    allowed_swings = _LAYERED_SWINGS if schedule == "layered" else FEW_SWINGS
    kept = with_retries(link, attempt, iterations, damping, allowed_swings, retries, adapts_iterations, all_iterations)
    result = torch.cat([kept[:early_results], kept[-1:]]) if all_iterations else kept
    return bit_llrs(link, result + nan_unless_finite(link, y, link.gains, label_priors)[..., None, None])


def _retries(link: Link, damping: Number, schedule: str, adds_iterations: bool) -> tuple[int, ...]:
    """Flooding overshoots by up to the number of a user's chips, so it is safe once 1 - damping is below 1 over that.

    It goes there at once if it may add iterations, and otherwise no further than it must.
    """
    if schedule == "layered":
        return USUAL_RETRIES
    overshoot = (1 - float(damping)) * most_chips_of_a_user(link)
    steps = 1 + sum(overshoot * RETRY_SHARE**step > 0.99 for step in range(1, _MOST_RETRY_STEPS))
    return (steps, 1) if adds_iterations else (1,) * max(steps, len(USUAL_RETRIES))


def _still_moves(link: Link, before: torch.Tensor, after: torch.Tensor, share: torch.Tensor) -> torch.Tensor:
    """Whether an iteration that changed the beliefs so has moved a frame's LLRs by more than a trifle, [frames, 1]."""
    old, new = (bit_llrs(link, each.detach().permute(1, 2, 0), torch.amax).flatten(1) for each in (before, after))
    squares = ((new - old) / (2 + new.abs())).square().sum(dim=-1, keepdim=True)
    return squares > (_SETTLED_MOVE * share) ** 2 * min(new.shape[-1], _MOST_AVERAGED_BITS)


def _equations(y: torch.Tensor, link: Link, schedule: str) -> list[Equations]:
    layers, whiten = layers_of_chips(link.mask, schedule), ((2 if link.is_complex else 1) / link.noise_var) ** 0.5
    edges, frames = [layer.edges for layer in layers], math.prod(link.batch)

    def parts(numbers: torch.Tensor, is_complex: bool) -> list[torch.Tensor]:
        return [numbers.real, (numbers + 0j).imag] if is_complex else [numbers]

    def rows(by_antenna: torch.Tensor) -> torch.Tensor:
        """From [frames, antennas, n] to [rows, frames, n]."""
        return torch.cat(parts(by_antenna.transpose(0, 1), link.is_complex)) * whiten

    # An edge sends its amplitude times a point. The limits on precision refer to points of unit mean energy.
    if isinstance(link.system, Codebook):
        energy = (link.values * link.values.conj()).real.mean(dim=-1)
        amplitudes = energy.masked_fill(energy == 0, 1).sqrt()  # an edge that sends only zeros keeps them as its points
        points = link.values.T / amplitudes
    else:
        amplitudes, points = link.values, link.modulation.points(link.dtype, y.device)[:, None]
    faded = amplitudes[None, None]
    if link.gains is not None:
        faded = faded * link.gains.reshape(frames, link.antennas, link.mask.edges)

    samples = rows(y.reshape(frames, link.antennas, link.mask.chips))[:, None]
    columns = torch.stack([rows(faded), rows(1j * faded)] if points.is_complex() else [rows(faded)], dim=1)
    points = torch.stack(parts(points, points.is_complex()), dim=1)
    points_of = split(points, edges) if isinstance(link.system, Codebook) else [points] * len(layers)
    samples_of = split(samples, [layer.nodes for layer in layers])
    return list(map(Equations, layers, samples_of, split(columns, edges), points_of))


def _log_weights(messages: torch.Tensor, points: torch.Tensor) -> torch.Tensor:
    """The log-weight that each edge's message gives each point, [size, frames, edges]."""
    factors = torch.cat([-points / 2, torch.ones_like(points[:, :1])], dim=1)
    return torch.einsum("spqe,pqfe->sfe", points[:, :, None] * factors[:, None], messages)


def _moments(log_weights: torch.Tensor, points: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The mean [axes, 1, frames, edges] and the covariance [axes, axes, frames, edges] of the points."""
    probabilities = log_weights.softmax(dim=0)
    mean = torch.einsum("spe,sfe->pfe", points, probabilities)
    offsets = points[:, :, None] - mean
    return mean[:, None], _product((probabilities[:, None] * offsets).transpose(0, 1), offsets)


def _cavity(mean: torch.Tensor, covariance: torch.Tensor, message: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The moments of a Gaussian that is divided by a power of the chip's own message."""
    precision, information = message[:, :-1], message[:, -1:]
    power = _MAX_REMOVED / (covariance * precision).sum(dim=(0, 1)).clamp(min=_MAX_REMOVED / _EP_POWER)
    covariance = _solve(_identity(covariance) - power * _product(covariance, precision), covariance)
    return mean + power * _product(covariance, _product(precision, mean) - information), covariance


def _to_users(
    layer: Layer, samples: torch.Tensor, columns: torch.Tensor, mean: torch.Tensor, covariance: torch.Tensor
) -> torch.Tensor:
    """Each edge's likelihood if the other users of its chip were Gaussian."""
    rows, epsilon = len(samples), torch.finfo(samples.dtype).eps

    def sum_on_chip(on_edges: torch.Tensor) -> torch.Tensor:
        return layer.sum_by_node(on_edges).index_select(-1, layer.places)

    if len(mean) == 2:  # so that rounding leaves no direction with a negative variance
        covariance = covariance + 8 * epsilon * (covariance[0, 0] + covariance[1, 1]) * _identity(covariance)
    signal, interference = _product(columns, mean), _product(_product(columns, covariance), columns.transpose(0, 1))
    residual = samples.index_select(-1, layer.places) - sum_on_chip(signal) + signal
    total, power = sum_on_chip(interference), sum_on_chip(columns[:, 0].square().sum(dim=0))
    # The rounding errors of the samples and of the interference count as noise.
    noise = (1 + 16 * epsilon**2 * power + 4 * rows * epsilon * total) * _identity(total)
    sides = torch.cat([columns.expand(-1, -1, *residual.shape[2:]), residual], dim=1)
    return _product(columns.transpose(0, 1), _solve(total - interference + noise, sides))


def _limited(message: torch.Tensor, old: torch.Tensor, min_limit: float) -> torch.Tensor:
    """Adds just enough noise along each axis that the message's precision there stays within its limit."""
    for p in range(len(message)):
        limit = (_MAX_GROWTH * old[p, p]).clamp(min_limit, _MAX_PRECISION)
        precision = message[p, p].maximum(limit)
        coupled = message[:, p, None] / precision * message[p]  # the part that depends on this axis
        message = (message - coupled) + coupled * (limit / precision)
    return message


def _identity(like: torch.Tensor) -> torch.Tensor:
    return torch.eye(len(like), dtype=like.dtype, device=like.device)[..., None, None]


def _product(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    """The matrix product, as a sum of columns times rows."""
    terms = (column[:, None] * row for column, row in zip(left.unbind(1), right.unbind(0), strict=True))
    return functools.reduce(torch.add, terms)


def _solve(matrix: torch.Tensor, sides: torch.Tensor) -> torch.Tensor:
    """The inverse of the matrix, times the sides. Elimination by hand is far quicker for one or two rows."""
    if len(matrix) == 1:
        return sides / matrix
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        upper, lower = sides
        second = (lower - c / a * upper) / (d - c / a * b)
        return torch.stack([(upper - b * second) / a, second])
    return torch.linalg.solve_ex(matrix.permute(2, 3, 0, 1), sides.permute(2, 3, 0, 1)).result.permute(2, 3, 0, 1)
