"""MATLAB's .mat before v7.3, through SciPy."""

import io
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from .._storage import StrPath
from . import matlab_layout
from .errors import FileError, library_errors
from .matlab_layout import MatVariable
from .matrix import SparseMatrix, check_pointers, in_double_precision, to_dense, to_scipy
from .variables import Variable, Wanted, choose

MAX_VARIABLE_BYTES = 2**31 - 2**10  # MATLAB loads no larger variable from a version 5 file


def read(path: StrPath, variable: str | None, wanted: Wanted) -> Any:
    """An array, or a SciPy COO array, in the type of its MATLAB class."""
    with open(path, "rb") as file:
        variables = [_variable(file, entry) for entry in matlab_layout.list_variables(file)]
        return choose(variables, variable, wanted).load()


def _variable(file: BinaryIO, entry: MatVariable) -> Variable:
    def members() -> Iterator[Variable]:
        return (_variable(file, member) for member in matlab_layout.list_members(file, entry))

    load = partial(_load, file, entry)
    return Variable(name=entry.name, shape=entry.shape, unusable=entry.unusable, load=load, members=members)


def _load(file: BinaryIO, chosen: MatVariable) -> Any:
    content: Any = io.BytesIO(matlab_layout.extract(file, chosen))  # SciPy's stubs allow only paths
    with library_errors("MAT-file"), np.errstate(all="ignore"):
        stored: Any = scipy.io.loadmat(content, spmatrix=False)[
            chosen.name if chosen.body is None else matlab_layout.MEMBER_NAME
        ]
        if chosen.is_sparse and stored.format == "csc":
            check_pointers(stored.indptr, len(stored.data))
            stored = stored.tocoo()
        values = stored.data if chosen.is_sparse else stored
        # MATLAB stores whole-numbered doubles as integers. Convert them here, as loadmat's mat_dtype drops imaginary
        # parts.
        if chosen.precision:
            real, complex_ = (np.float32, np.complex64) if chosen.precision == "single" else (float, complex)
            values = values.astype(complex_ if values.dtype.kind == "c" else real, copy=False)
        elif chosen.is_sparse:
            values = values != 0
    if not chosen.is_sparse:
        return values
    stored.data = values
    return stored


def write(path: StrPath, matrix: SparseMatrix) -> None:
    if matrix.values.ndim == 1:
        # MATLAB's sparse matrices are double.
        stored = to_scipy(replace(matrix, values=in_double_precision(matrix.values))).tocsc()
        check_size(stored.data.nbytes + 4 * (stored.nnz + matrix.users), ".npz")
        write_variable(path, "A", stored)
    else:
        dense = to_dense(matrix)
        check_size(dense.nbytes, ".npy or .npz")
        write_variable(path, "CB", dense)


def check_size(size: int, others: str) -> None:
    if size > MAX_VARIABLE_BYTES:
        raise FileError(f"a .mat variable holds less than 2 GiB; write a {others} file instead")


def write_variable(path: StrPath, name: str, array: Any) -> None:
    scipy.io.savemat(os.fspath(path), {name: array}, appendmat=False, oned_as="row")
