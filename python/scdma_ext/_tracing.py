"""What torch is doing with a call: compiling it, transforming it, or recording it for a gradient."""

from collections.abc import Iterable
from typing import Any

import torch
from torch.autograd import forward_ad


def transforms_active() -> bool:
    """Whether we are inside `torch.func`, where an `autograd.Function` must be applied before the op is dispatched."""
    return torch._C._are_functorch_transforms_active()


def tangents_possible() -> bool:
    """Whether we are inside forward-mode differentiation."""
    return forward_ad._current_level >= 0


def is_traced() -> bool:
    """Whether a dispatch mode or `torch.jit.trace` is watching the ops that run."""
    return bool(torch._C._len_torch_dispatch_stack() or torch._C._get_tracing_state())


def needs_gradient(arguments: Iterable[Any]) -> bool:
    """Whether autograd records what is done with any tensor among these."""
    if torch.is_grad_enabled():
        for argument in arguments:
            if isinstance(argument, torch.Tensor) and argument.requires_grad:
                return True
    return False


def carries_derivative(tensor: torch.Tensor) -> bool:
    """Whether the tensor is being differentiated, backward or forward."""
    if tensor.requires_grad and torch.is_grad_enabled():
        return True
    if not tangents_possible():
        return False
    while torch._C._functorch.is_batchedtensor(tensor):  # vmap has no rule for `unpack_dual`
        tensor = torch._C._functorch.get_unwrapped(tensor)
    return forward_ad.unpack_dual(tensor).tangent is not None


def can_be_read(tensor: torch.Tensor) -> bool:
    """Whether a check can read the tensor's values without synchronising a GPU or breaking a trace."""
    return tensor.is_cpu and not (torch.compiler.is_compiling() or transforms_active())


def are_plain_numbers(*tensors: torch.Tensor) -> bool:
    """Whether these are ordinary CPU tensors, whose use is not being traced, transformed or recorded by autograd."""
    if torch.compiler.is_compiling() or transforms_active() or tangents_possible() or is_traced():
        return False
    for tensor in tensors:
        if type(tensor) not in (torch.Tensor, torch.nn.Parameter) or not tensor.is_cpu:
            return False
    return not needs_gradient(tensors)
