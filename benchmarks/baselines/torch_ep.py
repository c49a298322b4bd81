"""Undamped layered EP for real BPSK on a regular mask, with frames last and a layer of chips in each step."""

from collections.abc import Callable

import torch

import scdma_ext as sx

_Messages = tuple[torch.Tensor, torch.Tensor]  # information and precision, each [degree, chips, frames]


def _layer(
    beliefs: torch.Tensor,
    users: torch.Tensor,
    values: torch.Tensor,
    y: torch.Tensor,
    old: _Messages,
    min_limit: torch.Tensor,
) -> tuple[_Messages, torch.Tensor, torch.Tensor]:
    """Returns the new messages, the new beliefs of the layer's users, and the information before limiting."""
    (information, precision), belief, energy = old, beliefs[users], values * values
    mean = torch.add(belief, information, alpha=-0.4).tanh()
    variance = 1 - mean * mean
    precision_share = variance * precision
    inverse_power = (2 * precision_share).clamp(min=1 / 0.6)
    gain = variance / (inverse_power - precision_share)
    signal = values * torch.addcmul(mean, gain, precision * mean - information)
    interference = energy * gain * inverse_power

    inverse = 1 / (interference.sum(dim=0) - interference + 1)
    fresh, fresh_precision = values * inverse * (y - signal.sum(dim=0) + signal), energy * inverse
    scale = ((2 * precision).clamp(max=65536).maximum(min_limit) / fresh_precision).clamp(max=1)
    new = fresh * scale, fresh_precision * scale
    return new, belief + (new[0] - information), fresh


def make(
    signature: sx.Signature, values: torch.Tensor, iterations: int, compiled: bool
) -> Callable[[torch.Tensor], torch.Tensor]:
    users, weights = signature.indices[1].view(signature.chips, -1), values.view(signature.chips, -1)
    layers = [
        (chips, users[chips].T.contiguous(), weights[chips].T.contiguous()[..., None])
        for chips in signature._mask.chip_layers()
    ]
    update = torch.compile(_layer, dynamic=False) if compiled else _layer
    first, later = values.new_tensor(65536.0), values.new_tensor(0.5)

    def detect(y: torch.Tensor) -> torch.Tensor:
        samples = [y.T[chips].contiguous() for chips, _, _ in layers]
        beliefs, result = (y.new_zeros(signature.users, len(y)) for _ in range(2))
        messages = [(y.new_zeros(*edges.shape, len(y)), y.new_zeros(*edges.shape, len(y))) for _, edges, _ in layers]
        for t in range(iterations):
            for place, (_, members, weight) in enumerate(layers):
                arguments = (beliefs, members, weight, samples[place], messages[place], later if t else first)
                messages[place], changed, fresh = update(*arguments)
                beliefs.index_copy_(0, members.flatten(), changed.flatten(0, 1))
                if t == iterations - 1:
                    result.index_add_(0, members.flatten(), fresh.flatten(0, 1), alpha=2)
        return result.T

    return detect
