"""The arguments that vary STPG's iteration: where it starts, its momentum, and a step size for each user."""

from collections.abc import Sequence
from typing import NamedTuple

import torch

from .._checks import Array, broadcast_to, per_iteration, real_tensor, tensor_on
from .._messages import argument
from .._system.arithmetic import Number, complex_dtype
from .._system.link import Link


class Variations(NamedTuple):
    """Each is in the link's precision, or None if it was not given. They may be expanded views."""

    initial: torch.Tensor | None  # [*frames, users], in the units of the result; complex if the modulation is
    momentum: torch.Tensor | None  # [T]
    user_steps: torch.Tensor | None  # [users] or [T, users]


def checked_variations(
    link: Link,
    iterations: int,
    initial: Array | None,
    momentum: Number | Array | Sequence[float] | None,
    user_steps: Array | Sequence[float] | None,
) -> Variations:
    return Variations(
        None if initial is None else _initial(link, initial),
        None if momentum is None else per_iteration("momentum", momentum, iterations, link.dtype, link.system.device),
        None if user_steps is None else _user_steps(link, iterations, user_steps),
    )


def _initial(link: Link, given: Array) -> torch.Tensor:
    initial, is_complex = tensor_on("initial", given, link.system.device), link.modulation.is_complex
    if initial.is_complex() and not is_complex:
        raise TypeError(argument("initial") + f" must be real, as BPSK symbols are, not of dtype {initial.dtype}")
    initial = initial.to(complex_dtype(link.dtype) if is_complex else link.dtype)
    return broadcast_to("initial", initial, link.batch, (link.mask.users,))


def _user_steps(link: Link, iterations: int, given: Array | Sequence[float]) -> torch.Tensor:
    steps, users = real_tensor("user_steps", given, link.dtype, link.system.device), link.mask.users
    if steps.shape != (users,) and steps.shape != (iterations, users):
        raise ValueError(
            argument("user_steps") + f" must have shape [{users}], a factor for each user, or [{iterations}, {users}], "
            f"a row for each iteration, not {list(steps.shape)}"
        )
    return steps
