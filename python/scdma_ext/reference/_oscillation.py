"""Detecting a frame again, with more damping, if its decisions oscillate. csrc/kernels/oscillation.h does the same."""

import math
from collections.abc import Callable, Sequence

import torch

from .._system.arithmetic import Number
from .._system.link import Link
from .._tracing import can_be_read
from ._labels import bit_llrs

RETRY_SHARE = 2 / 3  # each step of a retry multiplies the share of the new message, 1 - damping, by this
USUAL_RETRIES = (1, 1)  # the steps of each
FEW_SWINGS = 2
_LEAST_WATCHED_ITERATIONS = 6

# From a number of iterations and a damping to the log-beliefs [..., users, symbols] after each iteration.
# Those of the last three are enough, unless all are to be returned.
Attempt = Callable[[int, Number], Sequence[torch.Tensor]]


def most_chips_of_a_user(link: Link) -> int:
    return int(torch.bincount(link.mask.indices[1], minlength=1).max())


def with_retries(
    link: Link,
    attempt: Attempt,
    iterations: int,
    damping: Number,
    allowed_swings: Number,
    retries: Sequence[int] = USUAL_RETRIES,
    adds_iterations: bool = False,
    all_iterations: bool = False,
) -> torch.Tensor:
    """Each frame's beliefs from the first attempt in which it does not oscillate, or else from the last.

    With `all_iterations` they are [iterations, ..., users, symbols], so no attempt may add iterations.
    """

    def result_of(beliefs: Sequence[torch.Tensor]) -> torch.Tensor:
        return torch.stack(list(beliefs)) if all_iterations else beliefs[-1]

    beliefs = attempt(iterations, damping)
    result = result_of(beliefs)
    if not retries or iterations < _LEAST_WATCHED_ITERATIONS or most_chips_of_a_user(link) < 3:
        return result
    pending = torch.ones(link.batch, dtype=torch.bool, device=result.device)
    for steps in retries:
        pending = pending & (_swings(link, beliefs) > allowed_swings)
        if can_be_read(pending) and not pending.any():
            break
        for _ in range(steps):
            damping = 1 - (1 - damping) * RETRY_SHARE
            iterations = math.ceil(1.5 * iterations) if adds_iterations else iterations
        beliefs = attempt(iterations, damping)
        result = torch.where(pending[..., None, None], result_of(beliefs), result)
    return result


def _swings(link: Link, beliefs: Sequence[torch.Tensor]) -> torch.Tensor:
    """How many bits have changed sides and come back, counted softly, less 1% of all bits."""
    bits = link.mask.users * link.bits
    first, second, third = (
        (bit_llrs(link, weights.detach(), torch.amax) / 4).clamp(-1, 1).reshape(*link.batch, bits)
        for weights in beliefs[-3:]
    )
    return ((first - second) * (third - second)).sum(dim=-1) / 4 - 0.01 * bits
