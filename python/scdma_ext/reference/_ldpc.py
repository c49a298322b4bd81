import math
from collections.abc import Callable
from typing import Unpack

import torch

from .._checks import Array
from .._coding import LDPC
from .._ops.ldpc import Decoder, DecoderKeywords

# The kernel's limits, which keep everything finite; csrc/kernels/ldpc_rules.h explains them.
_LARGEST_INPUT, _LARGEST_MESSAGE, _LARGE_LLR = 1e30, 2.0**20, 20.0
_RANGE = {torch.float32: 70.0, torch.float64: 600.0}


def ldpc_decode(
    llr: Array,
    code: LDPC,
    iterations: int | None = None,
    *,
    output: str = "codeword",
    **settings: Unpack[DecoderKeywords],
) -> torch.Tensor:
    """`LDPC.decode` in plain torch. It ignores `allow_half`."""
    llr, decoder = code._checked(llr, iterations, output, settings)
    graph, (check, bit) = code._graph, code._graph.indices
    given = llr.reshape(-1, code.n)
    channel = given.nan_to_num(0.0).clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
    channel = torch.nn.functional.pad(channel, (0, graph.users - code.n))  # punctured bits come last
    layers = graph.chip_layers() if decoder.schedule == "layered" else [torch.arange(graph.chips, device=llr.device)]
    groups = [edges for layer in layers for edges in _edges_by_degree(check, layer)]

    beliefs, result = channel, channel
    messages = channel.new_zeros(len(channel), graph.edges)
    done = torch.zeros(len(channel), dtype=torch.bool, device=llr.device)
    for _ in range(decoder.iterations):
        for edges in groups:
            incoming = beliefs[:, bit[edges]] - messages[:, edges]
            outgoing = _check_messages(incoming, decoder)
            messages = messages.index_copy(1, edges.flatten(), outgoing.flatten(1))
            if decoder.schedule == "layered":
                beliefs = beliefs.index_copy(1, bit[edges].flatten(), (incoming + outgoing).flatten(1))
        if decoder.schedule == "flooding":
            beliefs = channel.index_add(1, bit, messages)
        result = torch.where(done[:, None], result, beliefs)
        if decoder.early_stop:
            ones = bit.new_zeros(len(channel), graph.chips).index_add(1, check, (beliefs[:, bit] < 0).long())
            done = done | ((ones % 2 == 0).all(dim=1) & (beliefs != 0).all(dim=1))

    result = result.masked_fill(given.isnan().any(dim=1, keepdim=True), math.nan)
    result = result[:, : code.n] if output == "codeword" else code._information_places(result)
    return result.reshape(*llr.shape[:-1], result.shape[1])


def _edges_by_degree(check: torch.Tensor, layer: torch.Tensor) -> list[torch.Tensor]:
    """The edges of some checks, as one tensor [checks, degree] for each degree."""
    first = torch.searchsorted(check, layer)
    degrees = torch.searchsorted(check, layer, right=True) - first
    return [first[degrees == d, None] + torch.arange(d, device=check.device) for d in degrees.unique().tolist() if d]


def _check_messages(incoming: torch.Tensor, decoder: Decoder) -> torch.Tensor:
    """[..., degree]: for each bit, the LLR of the XOR of the other bits."""
    signs, magnitudes = torch.where(incoming < 0, -1, 1), incoming.abs()
    join: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]
    if decoder.rule == "min-sum":
        join, start, factor = torch.minimum, torch.full_like(magnitudes[..., 0], _LARGEST_MESSAGE), decoder.scale
    else:
        # As in the kernel, one extra input keeps the message within about _RANGE of the smallest magnitude.
        shift = (magnitudes.amin(dim=-1).clamp(max=_LARGEST_MESSAGE) - _LARGE_LLR).clamp(min=0)
        join, start, factor = _box_plus, shift + _RANGE[magnitudes.dtype], 1.0
    before, after = [start], [torch.full_like(start, _LARGEST_INPUT)]
    for slot in range(magnitudes.shape[-1] - 1):
        before.append(join(before[-1], magnitudes[..., slot]))
        after.append(join(after[-1], magnitudes[..., -1 - slot]))
    others = join(torch.stack(before, dim=-1), torch.stack(after[::-1], dim=-1))
    return signs.prod(dim=-1, keepdim=True) * signs * (factor * others)


def _box_plus(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """2 atanh(tanh(a / 2) tanh(b / 2)) for a, b >= 0, in a form that does not saturate."""
    return torch.minimum(a, b) + (torch.log1p(torch.exp(-a - b)) - torch.log1p(torch.exp(-(a - b).abs())))
