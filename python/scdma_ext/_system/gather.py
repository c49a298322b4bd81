"""Gathering per-user or per-chip values onto the edges, with gradients that are summed in a fixed order.

The gradient of torch's own `index_select` is added up with atomics on a GPU, and so differs from run to run.
"""

from typing import Any

import torch

from .graph import Graph


def gather_users(mask: Graph, per_user: torch.Tensor) -> torch.Tensor:
    """[..., users] to [..., edges]"""
    return _onto_edges(mask, per_user, "users")


def gather_chips(mask: Graph, per_chip: torch.Tensor) -> torch.Tensor:
    """[..., chips] to [..., edges]"""
    return _onto_edges(mask, per_chip, "chips")


def gather_matrix(mask: Graph, matrix: torch.Tensor) -> torch.Tensor:
    """[..., chips, users] to [..., edges]"""
    return _onto_edges(mask, matrix.flatten(-2), "matrix")


def _onto_edges(mask: Graph, tensor: torch.Tensor, source: str) -> torch.Tensor:
    if not (tensor.requires_grad and torch.is_grad_enabled()):
        return _select(tensor, _places(mask.indices, mask.users, source))
    # torch.compile takes no Function that defines a jvp.
    function = _Gather if torch.compiler.is_compiling() else _GatherWithTangents
    return function.apply(tensor, mask.indices, mask.packed(), mask.users, mask.chips, source, False)


def _select(tensor: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
    if tensor.dtype == torch.float32:
        return tensor.index_select(-1, places)
    return tensor.gather(-1, places.expand(*tensor.shape[:-1], -1))  # index_select is slow for other dtypes


def _places(indices: torch.Tensor, users: int, source: str) -> torch.Tensor:
    return indices[0] * users + indices[1] if source == "matrix" else indices[int(source == "users")]


def _linear_map(
    tensor: torch.Tensor, indices: torch.Tensor, graph: torch.Tensor, users: int, chips: int, source: str, adjoint: bool
) -> torch.Tensor:
    places = _places(indices, users, source)
    if not adjoint:
        return _select(tensor, places)
    if source == "matrix":  # the places are sorted and distinct, so each entry can look its own edge up
        entries = torch.arange(chips * users, device=places.device)
        edge = torch.searchsorted(places, entries)
        is_edge = torch.nn.functional.pad(places, (0, 1), value=-1).index_select(0, edge) == entries
        return torch.where(is_edge, torch.nn.functional.pad(tensor, (0, 1)).index_select(-1, edge), 0)
    parts = torch.stack([tensor.real, tensor.imag]) if tensor.is_complex() else tensor[None]
    inputs, outputs = (chips, users) if source == "users" else (users, chips)
    ones = parts.new_ones((*parts.shape[:-1], inputs))
    sums = torch.ops.scdma_ext._spread(ones, graph, outputs, parts, source == "users")
    return torch.complex(sums[0], sums[1]) if tensor.is_complex() else sums[0]


class _Gather(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(
        tensor: torch.Tensor,
        indices: torch.Tensor,
        graph: torch.Tensor,
        users: int,
        chips: int,
        source: str,
        adjoint: bool,
    ) -> torch.Tensor:
        return _linear_map(tensor, indices, graph, users, chips, source, adjoint)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _, indices, graph, ctx.users, ctx.chips, ctx.source, ctx.adjoint = inputs
        ctx.save_for_backward(indices, graph)

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> Any:
        apply = _linear_map if torch.compiler.is_compiling() else _GatherWithTangents.apply
        indices, graph = ctx.saved_tensors
        return apply(grad, indices, graph, ctx.users, ctx.chips, ctx.source, not ctx.adjoint), *[None] * 6


class _GatherWithTangents(_Gather):
    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _Gather.setup_context(ctx, inputs, output)
        ctx.save_for_forward(*inputs[1:3])

    @staticmethod
    def jvp(ctx: Any, tangent: torch.Tensor, *_: Any) -> Any:
        return _GatherWithTangents.apply(tangent, *ctx.saved_tensors, ctx.users, ctx.chips, ctx.source, ctx.adjoint)
