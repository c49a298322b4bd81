"""The sparse product with a signature."""

from typing import Any

import torch

from .._system.graph import Graph, RealForm, as_complex, as_real
from .registration import below_autograd, ops, register, register_undifferentiable, transforms_active


def _edge_products_shape(
    at_chips: torch.Tensor, at_users: torch.Tensor, graph: torch.Tensor, edges: int, per_frame: bool
) -> torch.Tensor:
    return at_chips.new_empty((*at_chips.shape[:-1], edges) if per_frame else (edges,))


_edge_products = register_undifferentiable(
    "_edge_products", _edge_products_shape, "a signature's gradient cannot be differentiated again"
)


class _Spread(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(x: torch.Tensor, graph: torch.Tensor, outputs: int, values: torch.Tensor, transpose: bool) -> Any:
        return below_autograd(ops._spread.default, x, graph, outputs, values, transpose)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        x, graph, _, values, ctx.transpose = inputs
        ctx.save_for_backward(x, graph, values)

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> Any:
        x, graph, values = ctx.saved_tensors
        grad_x = grad_values = None
        if ctx.needs_input_grad[0]:
            grad_x = spread(grad, graph, x.shape[-1], values, not ctx.transpose)
        if ctx.needs_input_grad[3]:
            at_chips, at_users = (x, grad) if ctx.transpose else (grad, x)
            grad_values = _edge_products(at_chips, at_users, graph, values.shape[-1], values.dim() > 1)
        return grad_x, None, None, grad_values, None


register(
    "_spread",
    lambda x, graph, outputs, values, transpose: x.new_empty((*x.shape[:-1], outputs)),
    _Spread.apply,
)


def spread(x: torch.Tensor, graph: torch.Tensor, outputs: int, values: torch.Tensor, transpose: bool) -> torch.Tensor:
    call = _Spread.apply if transforms_active() else ops._spread.default
    return call(x, graph, outputs, values, transpose)


def to_chips(mask: Graph, values: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
    """A x, real or complex, with `values` of shape [edges] or [..., edges]."""
    form = RealForm(values.is_complex(), x.is_complex())
    y = spread(as_real(x), mask.packed(form), mask.chips * form.chip_parts, form.values(values), False)
    return y if form.chip_parts == 1 else as_complex(y)


def to_users(mask: Graph, values: torch.Tensor, samples: torch.Tensor, complex_symbols: bool) -> torch.Tensor:
    """A^H samples; for real symbols, its real part."""
    form = RealForm(values.is_complex(), complex_symbols)
    x = spread(as_real(samples), mask.packed(form), mask.users * form.user_parts, form.values(values), True)
    return as_complex(x) if complex_symbols else x


def sum_by_user(mask: Graph, values: torch.Tensor) -> torch.Tensor:
    """Real [..., edges] to [..., users], in a fixed order on every device."""
    return to_users(mask, values, values.new_ones((*values.shape[:-1], mask.chips)), False)
