"""Results of small computations on tensors, kept for as long as those tensors hold the same numbers."""

from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

import torch
from torch.autograd import forward_ad

from .._ops.registration import transforms_active

_Result = TypeVar("_Result")
_MOST_ENTRIES, _MOST_NUMBERS = 16, 2**17


def are_plain_numbers(tensors: Sequence[torch.Tensor]) -> bool:
    """Whether they can be read without waiting for a device, and nothing records what is done with them."""
    if torch.compiler.is_compiling() or transforms_active() or forward_ad._current_level >= 0:
        return False
    if torch._C._len_torch_dispatch_stack() or torch._C._get_tracing_state():
        return False
    recording = torch.is_grad_enabled()
    for tensor in tensors:
        if type(tensor) not in (torch.Tensor, torch.nn.Parameter) or not tensor.is_cpu:
            return False
        if recording and tensor.requires_grad:
            return False
    return True


class Memo(Generic[_Result]):
    """Compares contents, since a version counter misses writes through `.data` and NumPy.

    An entry is never changed, only replaced whole, so threads need no lock.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[list[torch.Tensor], _Result]] = {}

    def get(self, key: Hashable, tensors: Sequence[torch.Tensor], make: Callable[[], _Result]) -> _Result:
        """What `make` returns, which must follow from the key and the tensors and share no memory with them.

        The tensors must be plain numbers.
        """
        entry = self._entries.get(key)
        if entry is not None and all(map(torch.equal, entry[0], tensors)):
            return entry[1]
        if sum(tensor.numel() for tensor in tensors) > _MOST_NUMBERS:
            return make()
        with torch.inference_mode(False), torch.no_grad():  # a later call may record gradients
            copies, result = [tensor.clone() for tensor in tensors], make()
        if all(map(torch.equal, copies, tensors)):  # or another thread has just written to one
            if len(self._entries) >= _MOST_ENTRIES:
                self._entries.clear()
            self._entries[key] = copies, result
        return result
