"""STPG in torch. The sparse ones keep frames last, so that a gather fetches a row."""

from collections.abc import Callable
from typing import Any

import torch

import scdma_ext as sx

from .edge_lists import EdgeLists

Stpg = Callable[[torch.Tensor, torch.Tensor, torch.Tensor], torch.Tensor]


def dense(signature: sx.Signature, values: torch.Tensor) -> Stpg:
    a = signature.with_values(values).to_dense()

    def detect(y: torch.Tensor, gamma: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
        s, softness = y.new_zeros(len(y), signature.users), float(alpha)
        for step in gamma.tolist():
            s = s.addmm_(torch.addmm(y, s, a.T, alpha=-1), a, beta=softness, alpha=softness * step).tanh_()
        return s

    return detect


class Csr:
    """Both A and its transpose in CSR form, with 32-bit indices, which the CPU library is fastest on."""

    def __init__(self, signature: sx.Signature) -> None:
        self.lists = EdgeLists.of(signature)

    def matrices(self, values: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        def matrix(columns: torch.Tensor, entries: torch.Tensor, width: int) -> torch.Tensor:
            rows = torch.arange(len(columns) + 1, device=columns.device).int() * columns.shape[1]
            size = (len(columns), width)
            return torch.sparse_csr_tensor(
                rows, columns.flatten().int(), entries.flatten(), size, check_invariants=False
            )

        lists, values = self.lists, values.detach()
        return (
            matrix(lists.users_of_chip, values, len(lists.chips_of_user)),
            matrix(lists.chips_of_user, values[lists.edges_of_user], len(lists.users_of_chip)),
        )

    def inference(self, values: torch.Tensor) -> Stpg:
        a, a_t = self.matrices(values)

        def detect(y: torch.Tensor, gamma: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
            one_frame, softness = len(y) == 1, float(alpha)
            y = y[0] if one_frame else y.T.contiguous()
            add_product = torch.addmv if one_frame else torch.addmm
            s, e = y.new_zeros(a.shape[1], *y.shape[1:]), torch.empty_like(y)
            for step in gamma.tolist():
                add_product(y, a, s, alpha=-1, out=e)
                add_product(s, a_t, e, beta=softness, alpha=softness * step, out=s).tanh_()
            return s[None] if one_frame else s.T

        return detect

    def training(self, values: torch.Tensor) -> Stpg:
        a, a_t = self.matrices(values)

        def detect(y: torch.Tensor, gamma: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
            y = y.T.contiguous()
            s = y.new_zeros(a.shape[1], y.shape[1])
            for step in gamma:
                s = torch.tanh(alpha * torch.addcmul(s, step, _Correlation.apply(s, values, y, a, a_t)))
            return s.T

        return detect


class _Correlation(torch.autograd.Function):
    """A^T (y - A s). torch's own backward would transpose the CSR matrix at every step."""

    @staticmethod
    def forward(ctx: Any, s: torch.Tensor, values: torch.Tensor, y: torch.Tensor, a: Any, a_t: Any) -> torch.Tensor:
        e = torch.addmm(y, a, s, alpha=-1)
        ctx.save_for_backward(s, e)
        ctx.matrices = a, a_t
        return a_t @ e

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> Any:
        (s, e), (a, a_t) = ctx.saved_tensors, ctx.matrices
        h = torch.addmm(e, a, grad, beta=0, alpha=-1)
        grad_values = None
        if ctx.needs_input_grad[1]:
            first = torch.sparse.sampled_addmm(a, e, grad.T, beta=0)
            grad_values = torch.sparse.sampled_addmm(first, h, s.T).values()
        return a_t @ h, grad_values, None, None, None


def compiled(signature: sx.Signature, values: torch.Tensor) -> Stpg:
    lists = EdgeLists.of(signature)
    by_chip, by_user = values.view_as(lists.users_of_chip), values[lists.edges_of_user]

    def product(indices: torch.Tensor, weights: torch.Tensor, x: torch.Tensor) -> Any:
        return sum(weights[:, slot, None] * x[indices[:, slot]] for slot in range(indices.shape[1]))

    # Two functions, or the compiler recomputes the residual inside every gather. sigmoid is its fastest tanh.
    @torch.compile(fullgraph=True, dynamic=False)
    def residual(y: torch.Tensor, s: torch.Tensor) -> torch.Tensor:
        return y - product(lists.users_of_chip, by_chip, s)

    @torch.compile(fullgraph=True, dynamic=False)
    def update(s: torch.Tensor, e: torch.Tensor, step: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
        return 2 * torch.sigmoid(2 * alpha * (s + step * product(lists.chips_of_user, by_user, e))) - 1

    def detect(y: torch.Tensor, gamma: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
        y = y.T.contiguous()
        s = y.new_zeros(signature.users, y.shape[1])
        for step in gamma:
            s = update(s, residual(y, s), step, alpha)
        return s.T

    return detect


def in_blocks(detect: Stpg, frames: int) -> Stpg:
    """Fewer frames at a time stay in the cache."""
    return lambda y, gamma, alpha: torch.cat([detect(block, gamma, alpha) for block in y.split(frames)])


def faded_layered(
    signature: sx.Signature, values: torch.Tensor, use_compiler: bool
) -> Callable[[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor], torch.Tensor]:
    """Layered QPSK with `balance` and a gain for each edge. Axes are a dimension of real tensors, which compile."""
    lists, layers = EdgeLists.of(signature), signature._mask.user_layers()
    order, sizes, unit = torch.cat(layers), [len(layer) for layer in layers], 0.5**0.5
    chips, edges = lists.chips_of_user[order].split(sizes), lists.edges_of_user[order]
    mean_energy = float(values.abs().square().sum()) / signature.users

    def update(*tensors: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        residual, chip, h, energy, s, step, alpha = tensors
        e = residual[:, chip]
        correlation = torch.stack([(h[0] * e[0] + h[1] * e[1]).sum(1), (h[0] * e[1] - h[1] * e[0]).sum(1)])
        new = unit * (2 * torch.sigmoid(2 * alpha / unit * (energy * s + step * correlation)) - 1)
        change = (new - s)[:, :, None]
        sent = torch.stack([h[0] * change[0] - h[1] * change[1], h[0] * change[1] + h[1] * change[0]])
        return new, (e - sent).flatten(1, 2)

    run = torch.compile(update, fullgraph=True, dynamic=True) if use_compiler else update

    def detect(y: torch.Tensor, gains: torch.Tensor, gamma: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
        residual = torch.view_as_real(y).permute(2, 1, 0).contiguous()
        weights = torch.view_as_real(gains * values).permute(2, 1, 0)
        h = [weights[:, layer].contiguous() for layer in edges.split(sizes)]
        energy = [layer.square().sum(dim=(0, 2)) / mean_energy for layer in h]
        s = [residual.new_zeros(2, size, len(y)) for size in sizes]
        for step, softness in zip(gamma, alpha, strict=True):
            for i, chip in enumerate(chips):
                s[i], left = run(residual, chip, h[i], energy[i], s[i], step, softness)
                residual.index_copy_(1, chip.flatten(), left)
        return torch.complex(*torch.cat(s, dim=1)[:, order.argsort()]).T

    return detect
