"""Ties native ops into autograd, tracing, `vmap` and devices, and gives their arguments names.

With `torch.library.register_autograd`, forward-mode differentiation would silently return zeros, and `torch.func.grad`
would fail. So each op has an `autograd.Function`, and an autograd kernel that routes calls to that Function when they
need a gradient.
"""

import inspect
from collections import namedtuple
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import torch
from torch.autograd import forward_ad

from ._batching import FrameArguments, run_batched
from ._extension import CUDA_PROBLEM
from ._tracing import is_traced, needs_gradient, tangents_possible, transforms_active

_library = torch.library.Library("scdma_ext", "IMPL")

_Function = TypeVar("_Function", bound=type[torch.autograd.Function])
Arguments = Any  # a named tuple with a field for each argument in an op's schema


def with_known_signature(function: _Function) -> _Function:
    """`Function.apply` inspects `forward` in every call, which would take as long as a small kernel."""
    function.forward.__signature__ = inspect.signature(function.forward)  # type: ignore[attr-defined]
    return function


class Op:
    """A native op. Call it with the names in its schema; it then works inside `torch.func` and `torch.compile` too.

    Args:
        shapes: makes empty outputs from the `Arguments`.
        gradient: a function that runs the op on positional arguments and records it for autograd. Or why there
            is no gradient, which is raised if one is ever needed. None if the op's results are whole numbers or
            do not depend on its tensors' values.
        forward_mode: whether `gradient` handles tangents too. If not, forward-mode differentiation raises.
        frames: says, from the `Arguments`, which of them hold frames, so that `vmap` can make one call of many.
            Without it `vmap` calls the op for each item.
    """

    def __init__(
        self,
        name: str,
        shapes: Callable[[Arguments], Any],
        *,
        gradient: Callable[..., Any] | str | None = None,
        forward_mode: bool = False,
        frames: Callable[[Arguments], FrameArguments] | None = None,
    ) -> None:
        self.name, self._shapes, self._forward_mode, self._frames = name, shapes, forward_mode, frames
        self.native = getattr(torch.ops.scdma_ext, name).default
        schema = self.native._schema.arguments
        self.named: Callable[..., Arguments] = namedtuple(  # type: ignore[misc]
            "Arguments",
            [argument.name for argument in schema],
            defaults=[argument.default_value for argument in schema if argument.has_default_value()],
        )
        self._recorded = partial(self.refusing_gradient, gradient) if isinstance(gradient, str) else gradient
        if function := getattr(gradient, "__self__", None):
            with_known_signature(function)
        torch.library.register_fake(self.native, self._fake)
        torch.library.register_vmap(self.native, partial(self.batched, self.native))
        if gradient:
            _library.impl(name, self._autograd, "Autograd")
        if CUDA_PROBLEM:
            _library.impl(name, self._refuse_cuda, "CUDA")

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if torch.compiler.is_compiling() and not transforms_active():
            return self.native(*arguments, **named)
        given = self.named(*arguments, **named)
        if transforms_active():
            if _batched_innermost(given):
                return _Vmapped.apply(self, *given)
            return (self._recorded or self.native)(*given)
        # Where it can, this skips the Python autograd kernel, which slows small calls.
        if tangents_possible():
            return self.native(*given)
        if not needs_gradient(given):
            return self.unrecorded(*given)
        return self._recorded(*given) if self._recorded and not is_traced() else self.native(*given)

    def unrecorded(self, *arguments: Any) -> Any:
        """Runs the op without recording it for autograd, as the `forward` of its Function must."""
        with torch._C._AutoDispatchBelowAutograd():
            return self.native(*arguments)

    def refusing_gradient(self, reason: str, *arguments: Any) -> Any:
        """Runs the op, and raises `reason` if its gradient is ever needed."""
        return _Undifferentiable.apply(self, reason, *arguments)

    def batched(self, call: Callable[..., Any], info: Any, dims: Sequence[int | None], *arguments: Any) -> Any:
        given = self.named(*arguments)
        return run_batched(call, given, dict(zip(given._fields, dims, strict=False)), info.batch_size, self._frames)

    def _fake(self, *arguments: Any) -> Any:
        if len(devices := {str(tensor.device) for tensor in _tensors(arguments)}) > 1:
            raise ValueError(f"the arguments of {self.name} are on different devices: {', '.join(sorted(devices))}")
        return self._shapes(self.named(*arguments))

    def _autograd(self, *arguments: Any) -> Any:
        if any(forward_ad.unpack_dual(tensor).tangent is not None for tensor in _tensors(arguments)):
            if not (self._forward_mode and self._recorded) or transforms_active():
                raise NotImplementedError(f"{self.name} does not support forward-mode differentiation")
            return self._recorded(*self.named(*arguments))
        if self._recorded and needs_gradient(arguments):
            if transforms_active():
                raise NotImplementedError(f"inside torch.func, call scdma_ext.{self.name}, not the bare op")
            return self._recorded(*self.named(*arguments))
        return self.unrecorded(*arguments)

    def _refuse_cuda(self, *arguments: Any) -> Any:
        raise RuntimeError(f"{self.name} was given a CUDA tensor, but {CUDA_PROBLEM}")


def _tensors(arguments: Sequence[Any]) -> list[torch.Tensor]:
    return [argument for argument in arguments if isinstance(argument, torch.Tensor)]


def _batched_innermost(arguments: Sequence[Any]) -> bool:
    """Whether the innermost transform is a `vmap` over one of these."""
    functorch = torch._C._functorch
    return any(
        functorch.is_batchedtensor(tensor) and functorch.maybe_get_level(tensor) == functorch.maybe_current_level()
        for tensor in _tensors(arguments)
    )


class _Undifferentiable(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(op: Op, reason: str, *arguments: Any) -> Any:
        return op.unrecorded(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        ctx.reason = inputs[1]

    @staticmethod
    def backward(ctx: Any, *grads: Any) -> Any:
        raise NotImplementedError(ctx.reason)


class _Vmapped(torch.autograd.Function):
    """Applies the batching rule for the innermost `vmap`, so that outer transforms see one ordinary call."""

    @staticmethod
    def forward(op: Op, *arguments: Any) -> Any:
        return op.unrecorded(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        pass

    @staticmethod
    def vmap(info: Any, dims: Sequence[int | None], op: Op, *arguments: Any) -> Any:
        return op.batched(op, info, dims[1:], *arguments)
