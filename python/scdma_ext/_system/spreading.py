"""What a signature and a codebook share: a mask with values on its edges."""

import hashlib
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray

from .._checks import as_tensor, holds_tensors, stacked
from .._formats import SparseMatrix
from .graph import Graph

DTYPES = (torch.float32, torch.float64, torch.complex64, torch.complex128)


class Spreading:
    def __init__(self, mask: Graph, values: torch.Tensor) -> None:
        if not isinstance(mask, Graph):
            raise TypeError(f"make a {type(self).__name__} with a class method, such as from_dense or load")
        if values.dtype not in DTYPES:
            raise TypeError(f"values must have dtype float32, float64, complex64 or complex128, not {values.dtype}")
        self._mask, self._values = mask.to(values.device), values

    @property
    def users(self) -> int:
        return self._mask.users

    @property
    def chips(self) -> int:
        return self._mask.chips

    @property
    def values(self) -> torch.Tensor:
        """The entries on the edges, sorted by chip and then by user."""
        return self._values

    @property
    def indices(self) -> torch.Tensor:
        """[2, edges]: the chip and the user of each edge. Do not change it in place."""
        return self._mask.indices

    @property
    def graph(self) -> torch.Tensor:
        """The opaque form of the mask that `torch.ops.scdma_ext.*` take."""
        return self._mask.packed()

    @property
    def device(self) -> torch.device:
        return self._values.device

    def with_values(self, values: torch.Tensor) -> Self:
        """The same mask with other values. Gradients flow back to them."""
        if not isinstance(values, torch.Tensor):
            raise TypeError(f"values must be a torch tensor, not {type(values).__name__}")
        if values.shape != self._values.shape:
            raise ValueError(f"values must have shape {list(self._values.shape)}, not {list(values.shape)}")
        return type(self)(self._mask, values)

    def to(self, target: torch.device | torch.dtype | str) -> Self:
        """A copy on another device or of another dtype. Given a real dtype, complex values stay complex."""
        if isinstance(target, torch.dtype) and target.is_floating_point and self._values.is_complex():
            target = target.to_complex()
        return self.with_values(self._values.to(target))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Use the memo, so that values that are a model's parameter stay tied to that parameter in the copied model.
        leaf = self._values if self._values.is_leaf else self._values.detach()
        return type(self)(self._mask, leaf.__deepcopy__(memo) if id(leaf) not in memo else memo[id(leaf)])

    def _as_matrix(self) -> SparseMatrix:
        chip, user = self.indices.cpu().numpy()
        values = self._values.detach().cpu().resolve_conj().resolve_neg().numpy()
        return SparseMatrix(chips=self.chips, users=self.users, chip=chip, user=user, values=values, typed=True)

    @classmethod
    def _from_matrix(cls, matrix: SparseMatrix) -> Self:
        values = np.array(matrix.values)
        if not matrix.typed and _fits_float32(values):  # text has no dtype, and float32 is faster
            values = values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)
        return cls(Graph(matrix.chip, matrix.user, matrix.users, matrix.chips), torch.from_numpy(values))


def _fits_float32(values: NDArray[Any]) -> bool:
    """Whether float32 keeps every digit that was written."""
    written = np.unique(np.concatenate([values.real, values.imag]))
    with np.errstate(over="ignore"):
        narrow = written.astype(np.float32)
    return all(wide == float(short) or wide == float(str(short)) for wide, short in zip(written, narrow, strict=True))


def as_finite_tensor(name: str, array: Any) -> torch.Tensor:
    """Converts to a tensor and refuses NaN and infinity. Integers become float32; floats keep dtype and gradients."""
    tensor = _from_nested(name, array)
    if not (tensor.is_floating_point() or tensor.is_complex()):
        return tensor.to(torch.float32)
    if not torch.isfinite(tensor).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return tensor


def _from_nested(name: str, array: Any) -> torch.Tensor:
    if isinstance(array, torch.Tensor):
        return array
    if holds_tensors(array):  # NumPy would not keep their gradients
        return stacked(name, [_from_nested(name, item) for item in array])
    return as_tensor(name, np.array(array, subok=True))


def fingerprint(system: Spreading) -> str:
    """A hash of the mask and the values, the same on any device."""
    matrix = system._as_matrix()
    digest = hashlib.sha256(f"{matrix.chips} {matrix.users} {matrix.values.shape} {matrix.values.dtype}".encode())
    for array in (matrix.chip, matrix.user, matrix.values):
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()
