import math
from collections.abc import Callable
from typing import Any, Unpack

import torch

from .._checks import Array, as_number
from .._coding import LDPC
from .._ops.ldpc import DecoderKeywords
from .._system.arithmetic import Number
from ._layers import layers_of_chips

# The kernel's limits, which keep everything finite; csrc/kernels/ldpc_numbers.h and ldpc_rules.h explain them.
_LARGEST_INPUT, _KNOWN_BIT = 1e30, 1e36
_LARGEST_MESSAGE, _HUGE_INPUT, _LARGE_LLR = 2.0**20, 2.0**16, 20.0
_RANGE = {torch.float32: 70.0, torch.float64: 600.0}


def ldpc_decode(
    llr: Array,
    code: LDPC,
    iterations: int | None = None,
    *,
    output: str = "codeword",
    **settings: Unpack[DecoderKeywords],
) -> torch.Tensor:
    """`LDPC.decode` in plain torch. It ignores `allow_half`, and is differentiable in `llr` and `scale`."""
    given_scale: Any = settings.get("scale")
    if isinstance(given_scale, torch.Tensor):
        settings["scale"] = float(as_number("scale", given_scale.detach()))  # the checked settings hold plain numbers
    llr, decoder = code._checked(llr, iterations, output, settings)
    scale = given_scale.reshape(()).to(llr) if isinstance(given_scale, torch.Tensor) else decoder.scale
    graph, (check, bit) = code._graph, code._graph.indices
    given = llr.reshape(-1, code.n)
    channel = torch.where(
        given.isinf(), given.sign() * _KNOWN_BIT, given.nan_to_num(0.0).clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
    )
    has_huge_input = (given.isfinite() & (given.abs() > _HUGE_INPUT)).any(dim=1, keepdim=True)
    ceiling = given.new_full(has_huge_input.shape, _LARGEST_MESSAGE).masked_fill(has_huge_input, _LARGEST_INPUT)
    channel = torch.nn.functional.pad(channel, (0, graph.users - code.n))  # punctured bits come last
    groups = [group for layer in layers_of_chips(graph, decoder.schedule) for group in layer.by_degree()]

    beliefs, result = channel, channel
    messages = [channel.new_zeros(len(channel), len(group.edges)) for group in groups]
    done = torch.zeros(len(channel), dtype=torch.bool, device=llr.device)
    for _ in range(decoder.iterations):
        updated = beliefs if decoder.schedule == "layered" else channel
        for k, group in enumerate(groups):
            incoming = beliefs.index_select(1, group.neighbours) - messages[k]
            by_check = incoming.unflatten(1, (len(group.nodes), -1))
            messages[k] = _check_messages(by_check, ceiling, decoder.rule, scale).flatten(1)
            if decoder.schedule == "layered":
                beliefs = updated = beliefs.index_copy(1, group.neighbours, incoming + messages[k])
            else:
                updated = updated.index_add(1, group.neighbours, messages[k])
        beliefs = updated
        result = torch.where(done[:, None], result, beliefs)
        if decoder.early_stop:
            ones = bit.new_zeros(len(channel), graph.chips).index_add(1, check, (beliefs[:, bit] < 0).long())
            done = done | ((ones % 2 == 0).all(dim=1) & (beliefs != 0).all(dim=1))

    result = result.masked_fill(given.isnan().any(dim=1, keepdim=True), math.nan)
    result = result[:, : code.n] if output == "codeword" else code._information_places(result)
    return result.reshape(*llr.shape[:-1], result.shape[1])


def _check_messages(incoming: torch.Tensor, ceiling: torch.Tensor, rule: str, scale: Number) -> torch.Tensor:
    """[words, checks, degree]: for each bit, the LLR of the XOR of the other bits."""
    signs, magnitudes = torch.where(incoming < 0, -1, 1), incoming.abs()
    least_of_others = _join_others(magnitudes, torch.minimum, ceiling.expand(magnitudes.shape[:-1]))
    if rule == "min-sum":
        sizes = scale * least_of_others
    else:
        # As in the kernel, the sum reaches only about _RANGE above the smallest magnitude. Past that, a lower bound
        # takes over.
        shift = (magnitudes.amin(dim=-1).minimum(ceiling) - _LARGE_LLR).clamp(min=0)
        sizes = _join_others(magnitudes, _box_plus, shift + _RANGE[magnitudes.dtype])
        sizes = sizes.maximum(least_of_others - _LARGE_LLR)
    return signs.prod(dim=-1, keepdim=True) * signs * sizes


def _join_others(
    magnitudes: torch.Tensor, join: Callable[[torch.Tensor, torch.Tensor], torch.Tensor], extra: torch.Tensor
) -> torch.Tensor:
    """For each place along the last dimension, joins all other magnitudes and one extra."""
    before, after = [extra], [torch.full_like(extra, _KNOWN_BIT)]
    for slot in range(magnitudes.shape[-1] - 1):
        before.append(join(before[-1], magnitudes[..., slot]))
        after.append(join(after[-1], magnitudes[..., -1 - slot]))
    return join(torch.stack(before, dim=-1), torch.stack(after[::-1], dim=-1))


def _box_plus(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """2 atanh(tanh(a / 2) tanh(b / 2)) for a, b >= 0, in a form that does not saturate."""
    return torch.minimum(a, b) + (torch.log1p(torch.exp(-a - b)) - torch.log1p(torch.exp(-(a - b).abs())))
