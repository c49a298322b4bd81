"""Checks of arguments that many functions share."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ._constants import as_constant
from ._messages import argument

Array = torch.Tensor | NDArray[Any]

MOST_ANTENNAS = 4096


def whole_number(name: str, value: Any, minimum: int = 1, limit: int = 2**63) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):  # int is far quicker
        raise TypeError(argument(name) + f" must be a whole number, not {value!r}")
    if value < minimum:
        raise ValueError(argument(name) + f" must be at least {minimum}, not {value}")
    if not value < limit:
        raise ValueError(argument(name) + f" must be at most {limit - 1}, not {value}")
    return int(value)


def valid_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, 2**64)


def one_of(name: str, value: Any, choices: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(argument(name) + f" must be one of {', '.join(map(repr, choices))}, not {value!r}")


def as_number(name: str, value: Any) -> Any:
    """One real number, in whatever type it came."""
    if isinstance(value, (int, float)):
        is_number = not isinstance(value, bool)
    elif isinstance(value, torch.Tensor):
        is_number = value.numel() == 1 and not value.is_complex()
    elif isinstance(value, (np.ndarray, np.generic)):
        is_number = value.size == 1 and value.dtype.kind in "iuf"
    else:
        is_number = hasattr(value, "__float__")
    if not is_number:
        raise TypeError(argument(name) + f" must be a number, not {value!r}")
    return value


def real_number(name: str, value: Any, low: float, high: float) -> float:
    """One number within limits, as a float. It warns if that cuts off a gradient."""
    if not low <= as_number(name, value) <= high:
        raise ValueError(argument(name) + f" must be from {low:g} to {high:g}, not {value}")
    return float(as_constant(name, value))


def as_tensor(name: str, value: Any) -> torch.Tensor:
    """A tensor as it is, or a NumPy array as a tensor."""
    if isinstance(value, torch.Tensor):
        return value
    if not isinstance(value, np.ndarray):
        raise TypeError(argument(name) + f" must be a torch tensor or a NumPy array, not {type(value).__name__}")
    if torch.compiler.is_compiling():
        return torch.from_numpy(value)
    if np.ma.is_masked(value):
        raise ValueError(argument(name) + " has masked entries; fill them")
    kind, size = value.dtype.kind, value.dtype.itemsize
    if kind not in "biufc" or size > (16 if kind == "c" else 8):
        raise TypeError(argument(name) + f" must hold numbers of at most double precision, not NumPy's {value.dtype}")
    # torch has no reversed, read-only or byte-swapped memory, and little arithmetic on wide unsigned numbers.
    dtype = np.dtype(np.int64) if kind == "u" and size > 1 else value.dtype.newbyteorder("=")
    array = np.require(value, dtype, ["C", "ALIGNED", "WRITEABLE", "ENSUREARRAY"])
    # NumPy calls an array contiguous whatever the stride of an axis of length 1, but torch checks every stride.
    if any(stride < 0 or stride % array.itemsize for stride in array.strides):
        array = array.copy()
    return torch.from_numpy(array)


def tensor_on(name: str, value: Any, device: torch.device, holder: str = "signature") -> torch.Tensor:
    """A tensor must be on the holder's device already. A NumPy array is on none, and is put there."""
    if not isinstance(value, torch.Tensor):
        return as_tensor(name, value).to(device)
    if value.device != device:
        raise ValueError(
            argument(name) + f" is on device {value.device}, but the {holder} is on {device}; move one with .to()"
        )
    return value


def real_tensor(name: str, value: Any, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    """A number, an array, or lists of those, as one tensor of this dtype. It keeps the gradients of any tensors."""
    if isinstance(value, (int, float)):
        return torch.full((), value, dtype=dtype, device=device)  # a copy from the host would synchronise
    if isinstance(value, (list, tuple)) and holds_tensors(value):
        return stacked(name, [real_tensor(name, item, dtype, device) for item in value])
    if not isinstance(value, (torch.Tensor, np.ndarray)):
        try:
            return torch.tensor(value, dtype=dtype, device=device)
        except (TypeError, ValueError) as error:
            raise type(error)(argument(name) + f" must hold real numbers, not {value!r}") from None
    value = tensor_on(name, value, device)
    if value.is_complex():
        raise TypeError(argument(name) + f" must be real, not of dtype {value.dtype}")
    return value if value.dtype == dtype else value.to(dtype)


def stacked(name: str, items: list[torch.Tensor]) -> torch.Tensor:
    if len(shapes := {tuple(item.shape) for item in items}) > 1:
        raise ValueError(argument(name) + f" must hold items of one shape, not {sorted(map(list, shapes))}")
    return torch.stack(items)


def holds_tensors(value: Any) -> bool:
    """Whether this is a tensor, or lists with a tensor somewhere in them."""
    return isinstance(value, torch.Tensor) or (isinstance(value, (list, tuple)) and any(map(holds_tensors, value)))


def per_iteration(name: str, value: Any, iterations: int, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    """One real number, or one for each iteration, as [iterations]."""
    values = real_tensor(name, value, dtype, device)
    if values.numel() != 1 and values.shape != (iterations,):
        raise ValueError(
            argument(name) + f" must be one number or one for each of the {iterations} iterations, "
            f"but has shape {list(values.shape)}"
        )
    return values.reshape(-1).expand(iterations)


def are_bits(tensor: torch.Tensor) -> bool:
    return tensor.dtype == torch.bool or (not tensor.is_complex() and bool(((tensor == 0) | (tensor == 1)).all()))


def broadcasts_over(shape: tuple[int, ...], batch: tuple[int, ...], frame: tuple[int, ...]) -> bool:
    """Whether the shape ends with that of a frame, and the rest broadcasts to the batch."""
    shape, leading = tuple(shape), len(shape) - len(frame)  # a tuple is sliced faster than a torch.Size
    if not 0 <= leading <= len(batch) or shape[leading:] != frame:
        return False
    ours, theirs = shape[:leading], batch[len(batch) - leading :]
    return ours == theirs or all(ours[i] == 1 or ours[i] == theirs[i] for i in range(leading))


def broadcast_to(name: str, tensor: torch.Tensor, batch: tuple[int, ...], frame: tuple[int, ...]) -> torch.Tensor:
    """Spreads a tensor over the frames. The dimensions of one frame must match exactly."""
    if not broadcasts_over(tensor.shape, batch, frame):
        raise ValueError(argument(name) + f" must have shape {[*batch, *frame]}, not {list(tensor.shape)}")
    return tensor.expand(*batch, *frame)
