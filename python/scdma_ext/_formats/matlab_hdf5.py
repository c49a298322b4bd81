"""MATLAB's v7.3 files, which are HDF5, through h5py. HDF5 shows MATLAB's axes in reverse."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .._storage import StrPath
from . import limits
from .errors import FileError, library_errors, quoted
from .matrix import Array, check_pointers
from .variables import Variable, Wanted, choose, element_name

_WHOLE_CLASSES = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)} | {"logical"}
_NUMBER_CLASSES = {"", "double", "single"} | _WHOLE_CLASSES
_OTHER_CLASSES = {"cell": "a cell array", "struct": "a struct", "char": "text"}


def read(path: StrPath, variable: str | None, wanted: Wanted) -> Any:
    """An array, or a SciPy COO array."""
    import h5py  # slow to import

    with open(path, "rb") as stream, library_errors("MATLAB v7.3 file"):
        size = stream.seek(0, 2)
        with h5py.File(stream, "r") as file:
            variables = [_describe(name, node, size) for name, node in _children(file) if not name.startswith("#")]
            return choose(variables, variable, wanted).load()


def _children(group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    # Follow only hard links: MATLAB writes no others, and those can lead to other files.
    return ((name, group[name]) for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))


def _class_of(node: Any) -> str:
    stated = node.attrs.get("MATLAB_class", "")
    return stated.decode("latin-1") if isinstance(stated, bytes) else str(stated)


def _is_group(node: Any) -> bool:
    return not hasattr(node, "dtype")


def _holds_references(node: Any) -> bool:
    return not _is_group(node) and node.dtype.kind == "O" and "ref" in (node.dtype.metadata or {})


def _describe(name: str, node: Any, file_size: int) -> Variable:
    kind = _class_of(node)
    variable = partial(Variable, name=name, shape=(), load=partial(_dense, node, file_size))
    if _is_group(node):
        if "MATLAB_sparse" in node.attrs:
            parts = dict(_children(node))
            shape = int(node.attrs["MATLAB_sparse"]), parts["jc"].size - 1
            return variable(shape=shape, load=partial(_sparse, parts, shape, file_size))
        if kind in ("struct", ""):
            return variable(unusable="a struct", members=partial(_fields, name, node, file_size))
        return variable(unusable="an object")
    if node.attrs.get("MATLAB_empty") or node.shape is None:
        return variable(shape=(0, 0), load=partial(np.zeros, (0, 0)))
    if _holds_references(node):
        return variable(unusable="a cell array", members=partial(_elements, f"{name}{{", "}", node, file_size))
    if kind not in _NUMBER_CLASSES or (node.dtype.kind not in "biufc" and node.dtype.names != ("real", "imag")):
        return variable(unusable=_OTHER_CLASSES.get(kind, "an object"))
    return variable(shape=node.shape[::-1])


def _fields(name: str, group: Any, file_size: int) -> Iterator[Variable]:
    for field, node in _children(group):
        # A field of an array of structs is a list of references, which unlike a cell array has no class.
        if _holds_references(node) and not _class_of(node):
            yield from _elements(f"{name}(", f").{field}", node, file_size)
        else:
            yield _describe(f"{name}.{field}", node, file_size)


def _elements(before: str, after: str, node: Any, file_size: int) -> Iterator[Variable]:
    for index, reference in enumerate(_stored(node, file_size).ravel()):
        if reference:
            yield _describe(before + element_name(index, node.shape[::-1]) + after, node.file[reference], file_size)


def _stored(node: Any, file_size: int) -> Array:
    limits.check_dense(node.shape[::-1])
    if node.external or node.is_virtual:
        raise FileError(f"keeps {quoted(node.name)} in another file; save it again from MATLAB")
    claimed = max(node.size, math.prod(node.chunks or ())) * node.dtype.itemsize
    if claimed > limits.MAX_DEFLATE_RATIO * file_size:
        raise FileError(f"is damaged: it is too small to hold the {claimed:,} bytes that it claims")
    return np.asarray(node[()])


def _dense(node: Any, file_size: int) -> Array:
    values = _stored(node, file_size)
    if values.dtype.names:
        parts, values = values, np.empty(values.shape, np.result_type(values["real"], np.complex64))
        values.real, values.imag = parts["real"], parts["imag"]
    return values.T


def _sparse(parts: dict[str, Any], shape: tuple[int, int], file_size: int) -> Any:
    limits.check_nodes(*shape)
    if "data" not in parts:  # all zeros
        return scipy.sparse.coo_array(shape)
    limits.check_edges(parts["data"].size)
    values = _dense(parts["data"], file_size).ravel()
    rows, pointers = (_stored(parts[name], file_size).ravel().astype(np.int64) for name in ("ir", "jc"))
    entries = min(int(pointers[-1]), len(values), len(rows))  # MATLAB may keep spare room
    check_pointers(pointers, entries)
    columns = np.repeat(np.arange(shape[1]), np.diff(pointers))
    return scipy.sparse.coo_array((values[:entries], (rows[:entries], columns)), shape=shape)
