"""Signatures and codebooks in every format."""

from typing import Any

import numpy as np

from .._storage import StrPath, atomic_write
from . import aff3ct, alist, limits, market, matlab, native, npy, npz, table
from .arrays import ARRAY_FORMATS, read_array
from .errors import FileError, naming
from .identify import SEPARATORS, Format, identify, named_format, suffix_of
from .matrix import SparseMatrix, from_dense, from_entries, to_dense
from .variables import refuse_name

_AXES = {2: "a signature is chips x users", 3: "a codebook is chips x codewords x users"}
_WRITERS = {
    Format.NPY: lambda path, matrix: npy.write(path, to_dense(matrix)),
    Format.NPZ: npz.write,
    Format.MATLAB: matlab.write,
    Format.MARKET: market.write,
    Format.ALIST: alist.write,
    Format.AFF3CT: aff3ct.write,
}


def read_signature(path: StrPath, *, variable: str | None = None, transpose: bool = False) -> SparseMatrix:
    """Read a chips x users matrix, or with `transpose` a users x chips one.

    `variable` names the array of a .mat or .npz file that holds several. A faulty file raises ValueError.
    """
    with naming(path):
        stored_as = identify(path)
        if stored_as in ARRAY_FORMATS:
            matrix = _from_array(read_array(path, stored_as, variable, 2), 2)
        else:
            refuse_name(variable)
            if stored_as is Format.AFF3CT:
                raise FileError("is a .cb file, which holds a codebook, not a signature")
            if stored_as is Format.NATIVE:
                matrix = native.read(path, "signature")
            elif stored_as is Format.MARKET:
                matrix = market.read(path)
            elif stored_as is Format.ALIST or alist.recognises(path):
                matrix = alist.read(path)
            else:
                matrix = table.read(path)
        _refuse_empty(matrix, stored_as)
    return matrix.transposed() if transpose else matrix


def read_codebook(path: StrPath, *, variable: str | None = None) -> SparseMatrix:
    """Read a .cb file, a chips x codewords x users array or our own format."""
    with naming(path):
        stored_as = identify(path)
        if stored_as in ARRAY_FORMATS:
            matrix = _from_array(read_array(path, stored_as, variable, 3), 3)
        else:
            refuse_name(variable)
            if stored_as in (Format.ALIST, Format.MARKET):
                raise FileError(f"is {stored_as.value}, which holds a signature, not a codebook")
            matrix = native.read(path, "codebook") if stored_as is Format.NATIVE else aff3ct.read(path)
        _refuse_empty(matrix, stored_as)
    return matrix


def write_signature(path: StrPath, matrix: SparseMatrix) -> None:
    """Write atomically in the format that the suffix names, or else in our own."""
    with naming(path):
        if named_format(path) is Format.AFF3CT:
            raise FileError("a .cb file holds a codebook; save a signature as .safetensors, .mtx or .mat")
        _write(path, matrix, "signature")


def write_codebook(path: StrPath, matrix: SparseMatrix) -> None:
    """Write atomically in the format that the suffix names, or else in our own."""
    with naming(path):
        if named_format(path) in (Format.ALIST, Format.MARKET, Format.TABLE):
            raise FileError("this format cannot hold a codebook; use .safetensors, .cb, .mat, .npy or .npz")
        limits.check_codewords(matrix.values.shape[1])
        _write(path, matrix, "codebook")


def _from_array(stored: Any, dimensions: int) -> SparseMatrix:
    layout = f"{limits.shape_text(stored.shape)}, but {_AXES[dimensions]}"
    if stored.ndim != dimensions:
        raise FileError(f"holds an array of {layout}")
    typed = stored.dtype.kind in "fc"
    if not isinstance(stored, np.ndarray):
        return from_entries(stored.shape, stored.row, stored.col, stored.data, typed=typed)
    if dimensions == 3:
        limits.check_codewords(stored.shape[1], advice=f"; it may be transposed, as it is {layout}")
    return from_dense(stored, typed=typed)


def _refuse_empty(matrix: SparseMatrix, stored_as: Format) -> None:
    if not len(matrix.values) and stored_as is not Format.NATIVE:
        raise FileError("holds only zeros, so no user occupies a chip")


def _write(path: StrPath, matrix: SparseMatrix, kind: str) -> None:
    # Checked as a reader would, so that no good file is replaced by one that cannot be loaded.
    matrix = from_entries((matrix.chips, matrix.users), matrix.chip, matrix.user, matrix.values, typed=True)
    stored_as = named_format(path) or Format.NATIVE
    if stored_as is Format.NATIVE:
        native.write(path, matrix, kind)
        return
    if not matrix.values.any():
        raise FileError(f"all weights are zero; only .safetensors can hold such a {kind}")
    with atomic_write(path) as temporary:
        if stored_as is Format.TABLE:
            table.write(temporary, matrix, SEPARATORS[suffix_of(path)])
        else:
            _WRITERS[stored_as](temporary, matrix)
