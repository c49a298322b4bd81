"""The sparse product with a signature."""

from typing import Any

import torch

from .._system.graph import Graph, RealForm, as_complex, as_real
from .batching import FrameArguments
from .registration import Arguments, Op


def _edge_products_shape(given: Arguments) -> torch.Tensor:
    return given.at_chips.new_empty((*given.at_chips.shape[:-1], given.edges) if given.per_frame else (given.edges,))


_edge_products = Op(
    "_edge_products", _edge_products_shape, gradient="a signature's gradient cannot be differentiated again"
)


class _Spread(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(*arguments: Any) -> Any:
        return spread.unrecorded(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        x, graph, _, values, ctx.transpose = inputs
        ctx.save_for_backward(x, graph, values)

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> Any:
        x, graph, values = ctx.saved_tensors
        needed = spread.named(*ctx.needs_input_grad)
        grad_x = grad_values = None
        if needed.x:
            grad_x = spread(grad, graph, outputs=x.shape[-1], values=values, transpose=not ctx.transpose)
        if needed.values:
            at_chips, at_users = (x, grad) if ctx.transpose else (grad, x)
            grad_values = _edge_products(at_chips, at_users, graph, edges=values.shape[-1], per_frame=values.dim() > 1)
        return grad_x, None, None, grad_values, None


spread: Op = Op(
    "_spread",
    lambda given: given.x.new_empty((*given.x.shape[:-1], given.outputs)),
    gradient=_Spread.apply,
    frames=lambda given: FrameArguments({"x": 1}, optionally=[{"values": 1}]),
)


def to_chips(mask: Graph, values: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
    """A x, real or complex, with `values` of shape [edges] or [..., edges]."""
    form = RealForm(values.is_complex(), x.is_complex())
    y = spread(as_real(x), mask.packed(form), mask.chips * form.chip_parts, form.values(values), False)
    return y if form.chip_parts == 1 else as_complex(y)


def to_users(mask: Graph, values: torch.Tensor, samples: torch.Tensor, complex_symbols: bool) -> torch.Tensor:
    """The matched filter's output A^H samples; for real symbols, its real part."""
    form = RealForm(values.is_complex(), complex_symbols)
    x = spread(as_real(samples), mask.packed(form), mask.users * form.user_parts, form.values(values), True)
    return as_complex(x) if complex_symbols else x


def sum_by_user(mask: Graph, values: torch.Tensor) -> torch.Tensor:
    """Sums real [..., edges] over each user's edges to [..., users], in a fixed order on every device."""
    return to_users(mask, values, values.new_ones((*values.shape[:-1], mask.chips)), False)
