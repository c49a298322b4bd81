"""The sparse product with a signature.

It is linear in x and in the values, and so is its gradient in the values, `_edge_products`. The derivatives of each op
are therefore the two ops again, which gives derivatives of any order.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch.autograd import forward_ad

from .._batching import FrameArguments
from .._registration import Arguments, Op
from .._tracing import needs_gradient, tangents_possible, transforms_active
from .arithmetic import product
from .graph import Graph, RealForm, as_real


def _product_rule(product: Callable[..., torch.Tensor], factors: Sequence[Any], tangents: Sequence[Any]) -> Any:
    """The tangent of a function that is linear in each of its factors."""
    first, *others = (
        product(*factors[:i], tangent, *factors[i + 1 :]) for i, tangent in enumerate(tangents) if tangent is not None
    )
    # torch turns forward mode off inside a `jvp`, so an outer one, as in jacfwd(jacfwd(f)), would silently get zeros.
    with forward_ad._set_fwd_grad_enabled(True):
        return sum(others, first)


class _Spread(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(*arguments: Any) -> Any:
        return spread.unrecorded(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        x, graph, ctx.outputs, values, ctx.transpose, gains, ctx.is_complex = inputs
        ctx.inputs = x.shape[-1]
        # Only the values' gradient needs x, so with fixed values a chain of products keeps none of its inputs. vmap
        # wants the same tensors saved for both directions.
        keeps_x = values.requires_grad or transforms_active()
        ctx.save_for_backward(x if keeps_x else None, graph, values, gains)
        ctx.save_for_forward(x, graph, values, gains)

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> Any:
        x, graph, values, gains = ctx.saved_tensors
        needed = spread.named(*ctx.needs_input_grad)
        if gains is not None and (needed.values or needed.gains):
            raise NotImplementedError("with gains, _spread has a gradient in x only")
        grad_x = grad_values = None
        if needed.x:
            grad_x = spread(grad, graph, ctx.inputs, values, not ctx.transpose, gains, ctx.is_complex)
        if needed.values:
            at_chips, at_users = (x, grad) if ctx.transpose else (grad, x)
            grad_values = _edge_products(at_chips, at_users, graph, values.shape[-1], values.dim() > 1)
        return grad_x, None, None, grad_values, None, None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        x, graph, values, gains = ctx.saved_tensors
        of = spread.named(*tangents)
        return _product_rule(
            lambda x, values, gains: spread(x, graph, ctx.outputs, values, ctx.transpose, gains, ctx.is_complex),
            (x, values, gains),
            (of.x, of.values, of.gains),
        )


class _EdgeProducts(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(
        at_chips: torch.Tensor, at_users: torch.Tensor, graph: torch.Tensor, edges: int, per_frame: bool
    ) -> Any:
        return _edge_products.unrecorded(at_chips, at_users, graph, edges, per_frame)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.edges, ctx.per_frame = inputs[3:]
        ctx.save_for_backward(*inputs[:3])
        ctx.save_for_forward(*inputs[:3])

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> Any:
        at_chips, at_users, graph = ctx.saved_tensors
        grad_chips = spread(at_users, graph, at_chips.shape[-1], grad, False) if ctx.needs_input_grad[0] else None
        grad_users = spread(at_chips, graph, at_users.shape[-1], grad, True) if ctx.needs_input_grad[1] else None
        return grad_chips, grad_users, None, None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        *factors, graph = ctx.saved_tensors
        return _product_rule(
            lambda *ends: _edge_products(*ends, graph, ctx.edges, ctx.per_frame), factors, tangents[:2]
        )


def _edge_products_shape(given: Arguments) -> torch.Tensor:
    return given.at_chips.new_empty((*given.at_chips.shape[:-1], given.edges) if given.per_frame else (given.edges,))


_edge_products: Op = Op("_edge_products", _edge_products_shape, gradient=_EdgeProducts.apply, forward_mode=True)

spread: Op = Op(
    "_spread",
    lambda given: given.x.new_empty((*given.x.shape[:-1], given.outputs)),
    gradient=_Spread.apply,
    forward_mode=True,
    frames=lambda given: FrameArguments(
        {"x": 1, "gains": 1}, optionally=[{"values": 1}] if given.gains is None else []
    ),
)


def _as_complex(parts: torch.Tensor) -> torch.Tensor:
    # Copied, since torch.compile fails on an input that is a complex view of a real tensor of this shape.
    return torch.view_as_complex(parts.unflatten(-1, (-1, 2))).clone()


def to_chips(mask: Graph, values: torch.Tensor, x: torch.Tensor) -> torch.Tensor:
    """A x, real or complex, with `values` of shape [edges] or [..., edges]."""
    form = RealForm(values.is_complex(), x.is_complex())
    y = spread(as_real(x), mask.packed(form), mask.chips * form.chip_parts, form.values(values), False)
    return y if form.chip_parts == 1 else _as_complex(y)


def to_users(
    mask: Graph, values: torch.Tensor, samples: torch.Tensor, complex_symbols: bool | None = None
) -> torch.Tensor:
    """The matched filter's output A^H samples. With `complex_symbols` False, only its real part."""
    if values.is_complex() and not samples.is_complex():
        samples = samples.to(values.dtype)
    complex_symbols = samples.is_complex() if complex_symbols is None else complex_symbols
    form = RealForm(values.is_complex(), complex_symbols)
    x = spread(as_real(samples), mask.packed(form), mask.users * form.user_parts, form.values(values), True)
    return _as_complex(x) if complex_symbols else x


def faded_product(
    mask: Graph, values: torch.Tensor, gains: torch.Tensor, vector: torch.Tensor, adjoint: bool
) -> torch.Tensor:
    """`to_chips`, or its adjoint, for values [edges] times gains [..., edges] that broadcast over the frames."""
    factors = (values, gains)
    if gains.dim() == 1 or needs_gradient(factors) or transforms_active() or tangents_possible():
        faded = product(gains, values)
        faded = faded if faded.dim() == 1 else faded.expand(*vector.shape[:-1], -1)
        return to_users(mask, faded, vector) if adjoint else to_chips(mask, faded, vector)
    # The kernel multiplies by the gains itself. A chain of products then makes and keeps no tensor of faded values.
    dtype = torch.promote_types(torch.promote_types(values.dtype, gains.dtype), vector.dtype)
    values, gains, vector = (as_real(tensor.to(dtype)) for tensor in (values, gains, vector))
    outputs = (mask.users if adjoint else mask.chips) * (2 if dtype.is_complex else 1)
    gains = gains.expand(*vector.shape[:-1], -1)
    result = spread(vector, mask.packed(), outputs, values, adjoint, gains, dtype.is_complex)
    return _as_complex(result) if dtype.is_complex else result


def sum_by_user(mask: Graph, values: torch.Tensor) -> torch.Tensor:
    """Sums real [..., edges] over each user's edges to [..., users], in a fixed order on every device."""
    return to_users(mask, values, values.new_ones((*values.shape[:-1], mask.chips)), False)
