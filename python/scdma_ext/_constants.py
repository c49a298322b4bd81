"""Arguments that are taken as constants. If one requires a gradient, its owner must hear that it will get none.

These are warnings, since the call is right if the gradient is never needed. An op that has no gradient raises in the
backward pass instead; see `Op`.
"""

from collections.abc import Mapping
from typing import Any

import torch

from ._messages import argument, warn
from ._tracing import carries_derivative


def warn_of_lost_gradient(name: str, value: Any, reason: str) -> None:
    """`value` may be a tensor, lists of tensors, or anything else. The `reason` is why no gradient reaches it."""
    if _is_differentiated(value):
        warn(
            argument(name) + f" requires a gradient, but gets none, because {reason}. "
            "If that is intended, detach it, or call under torch.no_grad()"
        )


def warn_of_lost_gradients(arguments: Mapping[str, Any], reason: str) -> None:
    for name, value in arguments.items():
        warn_of_lost_gradient(name, value, reason)


def _is_differentiated(value: Any) -> bool:
    if isinstance(value, torch.Tensor):
        return carries_derivative(value)
    return isinstance(value, (list, tuple)) and any(map(_is_differentiated, value))


def as_constant(name: str, value: Any, reason: str = "it is read as a plain number") -> Any:
    """The value, detached if it is a tensor."""
    if not isinstance(value, torch.Tensor):
        return value
    warn_of_lost_gradient(name, value, reason)
    return value.detach()
