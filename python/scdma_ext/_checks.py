"""Checks of arguments that many functions share."""

import numbers
from collections.abc import Collection
from typing import Any

import torch


def whole_number(name: str, value: Any, minimum: int = 1, limit: int = 2**63) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    if not value < limit:
        raise ValueError(f"{name} must be below {limit}, not {value}")
    return int(value)


def valid_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**64)


def one_of(name: str, value: Any, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def tensor_on(name: str, value: Any, device: torch.device) -> torch.Tensor:
    if not isinstance(value, torch.Tensor):
        raise TypeError(f"{name} must be a torch tensor, not {type(value).__name__}")
    if value.device != device:
        raise ValueError(f"{name} is on device {value.device}, but the signature is on {device}; move one with .to()")
    return value


def broadcast_to(name: str, tensor: torch.Tensor, batch: tuple[int, ...], frame: tuple[int, ...]) -> torch.Tensor:
    """Spreads a tensor over the frames. The dimensions of one frame must match exactly."""
    leading = tensor.dim() - len(frame)
    fits = 0 <= leading <= len(batch) and tuple(tensor.shape[leading:]) == frame
    if not fits or any(tensor.shape[i] not in (1, batch[len(batch) - leading + i]) for i in range(leading)):
        raise ValueError(f"{name} must have shape {[*batch, *frame]}, not {list(tensor.shape)}")
    return tensor.expand(*batch, *frame)
