"""A cache for small computations on tensors, valid for as long as those tensors hold the same numbers."""

from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeVar

import torch

_Result = TypeVar("_Result")
_MOST_ENTRIES, _MOST_NUMBERS = 16, 2**17


class Memo(Generic[_Result]):
    """Detects changed tensors by their contents, since version counters miss writes through `.data` and NumPy.

    An entry is never changed, only replaced whole, so threads need no lock.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[list[torch.Tensor], _Result]] = {}

    def get(self, key: Hashable, tensors: Sequence[torch.Tensor], make: Callable[[], _Result]) -> _Result:
        """Returns `make()`, cached. It must depend only on the key and the tensors, and share no memory with them.

        The tensors must pass `are_plain_numbers`.
        """
        entry = self._entries.get(key)
        if entry is not None and all(map(torch.equal, entry[0], tensors)):
            return entry[1]
        if sum(tensor.numel() for tensor in tensors) > _MOST_NUMBERS:
            return make()
        with torch.inference_mode(False), torch.no_grad():  # a later call may record gradients
            copies, result = [tensor.clone() for tensor in tensors], make()
        if all(map(torch.equal, copies, tensors)):  # false if another thread has just written to a tensor
            if len(self._entries) >= _MOST_ENTRIES:
                self._entries.clear()
            self._entries[key] = copies, result
        return result
