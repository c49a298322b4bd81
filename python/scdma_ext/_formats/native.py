"""Our own format: the edge list in a safetensors file, which keeps everything."""

import numpy as np
import torch

from .._storage import RecordFormat, StrPath, load_tensors, save_tensors
from . import limits
from .errors import FileError
from .matrix import SparseMatrix, from_entries

VERSION = 1
_VALUE_DIMENSIONS = {"signature": 1, "codebook": 2}
_VALUE_TYPES = (torch.float32, torch.float64, torch.complex64, torch.complex128)


def read(path: StrPath, kind: str) -> SparseMatrix:
    record = load_tensors(path, RecordFormat(kind, VERSION))
    tensors, metadata = record.tensors, record.content
    shape = metadata.get("chips"), metadata.get("users")
    if tensors.keys() != {"chip", "user", "values"} or any(type(size) is not int for size in shape):
        raise FileError(f"is damaged (it lacks a part of a {kind})")
    chip, user, values = tensors["chip"], tensors["user"], tensors["values"]
    if (
        values.dtype not in _VALUE_TYPES
        or values.ndim != _VALUE_DIMENSIONS[kind]
        or any(index.dtype != torch.int64 or index.shape != values.shape[:1] for index in (chip, user))
    ):
        raise FileError(f"is damaged (its tensors do not have the types and shapes of a {kind})")
    if kind == "codebook":
        limits.check_codewords(values.shape[1])
    shape = metadata["chips"], metadata["users"]
    return from_entries(shape, chip.numpy(), user.numpy(), values.numpy(), typed=True)


def write(path: StrPath, matrix: SparseMatrix, kind: str) -> None:
    arrays = {"chip": matrix.chip, "user": matrix.user, "values": matrix.values}
    tensors = {name: torch.from_numpy(np.array(array)) for name, array in arrays.items()}
    save_tensors(path, RecordFormat(kind, VERSION), tensors, {"chips": int(matrix.chips), "users": int(matrix.users)})
