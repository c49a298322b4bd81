"""Ties native ops into autograd, tracing and devices.

`torch.library.register_autograd` would let forward-mode differentiation return zeros in silence, and fails under
`torch.func.grad`. So each op has an `autograd.Function`, and an autograd kernel that sends to it whatever needs one.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch.autograd import forward_ad

from .._extension import CUDA_PROBLEM

ops = torch.ops.scdma_ext
_library = torch.library.Library("scdma_ext", "IMPL")


def below_autograd(op: Callable[..., Any], *arguments: Any) -> Any:
    with torch._C._AutoDispatchBelowAutograd():
        return op(*arguments)


def transforms_active() -> bool:
    """Whether we are inside `torch.func`, which must meet a Function before the dispatcher does."""
    return torch._C._are_functorch_transforms_active()


class Undifferentiable(torch.autograd.Function):
    """Runs an op, and raises if its gradient is ever needed."""

    generate_vmap_rule = True

    @staticmethod
    def forward(op: Callable[..., Any], reason: str, *arguments: Any) -> Any:
        return below_autograd(op, *arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.reason = inputs[1]

    @staticmethod
    def backward(ctx: Any, *grads: Any) -> Any:
        raise NotImplementedError(ctx.reason)


def register(name: str, shapes: Callable[..., Any], differentiate: Callable[..., Any] | None = None) -> None:
    """`shapes` makes empty outputs. `differentiate` runs the op with a record for autograd."""
    op = getattr(ops, name).default
    defaults = [argument.default_value for argument in op._schema.arguments]

    def fake(*arguments: Any) -> Any:
        if len(devices := {str(tensor.device) for tensor in arguments if isinstance(tensor, torch.Tensor)}) > 1:
            raise ValueError(f"the arguments of {name} are on different devices: {', '.join(sorted(devices))}")
        return shapes(*arguments, *defaults[len(arguments) :])

    def autograd(*arguments: Any) -> Any:
        tensors = [argument for argument in arguments if isinstance(argument, torch.Tensor)]
        if any(forward_ad.unpack_dual(tensor).tangent is not None for tensor in tensors):
            raise NotImplementedError(f"{name} does not support forward-mode differentiation")
        if differentiate and torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
            if transforms_active():
                raise NotImplementedError(f"inside torch.func, call scdma_ext.{name}, not the bare op")
            return differentiate(*arguments, *defaults[len(arguments) :])
        return below_autograd(op, *arguments)

    def refuse_cuda(*arguments: Any) -> Any:
        raise RuntimeError(f"{name} was given a CUDA tensor, but {CUDA_PROBLEM}")

    torch.library.register_fake(op, fake)
    if differentiate:
        _library.impl(name, autograd, "Autograd")
    if CUDA_PROBLEM:
        _library.impl(name, refuse_cuda, "CUDA")


def register_undifferentiable(name: str, shapes: Callable[..., Any], reason: str) -> Callable[..., Any]:
    """Returns the way to call the op."""
    op = getattr(ops, name).default

    def guarded(*arguments: Any) -> Any:
        # torch.func treats a bare op as a structure to look into; a lambda it leaves alone.
        return Undifferentiable.apply(lambda *inner: op(*inner), reason, *arguments)

    def call(*arguments: Any) -> Any:
        return guarded(*arguments) if transforms_active() else op(*arguments)

    register(name, shapes, guarded)
    return call
