"""NumPy's .npz: named arrays, or one sparse matrix of SciPy."""

import zipfile
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from .._storage import StrPath
from . import limits, npy
from .errors import FileError, library_errors, quoted
from .matrix import Array, SparseMatrix, check_pointers, to_dense, to_scipy
from .variables import Variable, Wanted, choose, refuse_name

_SPARSE_MEMBERS = {"format", "shape", "data"}


def read(path: StrPath, variable: str | None, wanted: Wanted) -> Any:
    """An array, or a SciPy COO array."""
    with open(path, "rb") as file, library_errors(".npz file"), zipfile.ZipFile(file) as archive:
        headers = _read_headers(archive, file.seek(0, 2))

        def member(name: str) -> Array:
            with archive.open(f"{name}.npy") as stream:
                return npy.read_array(stream, headers[name])

        if headers.keys() >= _SPARSE_MEMBERS and headers["format"].dtype.kind in "SU":
            refuse_name(variable)
            _check_sparse(headers, member)
            return _read_sparse(path)
        variables = [
            Variable(name=name, shape=header.shape, unusable=header.unusable, load=partial(member, name))
            for name, header in headers.items()
        ]
        return choose(variables, variable, wanted).load()


def write(path: StrPath, matrix: SparseMatrix) -> None:
    with open(path, "wb") as file:
        if matrix.values.ndim == 1:
            scipy.sparse.save_npz(file, to_scipy(matrix).tocsr())
        else:
            np.savez_compressed(file, codebook=to_dense(matrix))


def _read_headers(archive: zipfile.ZipFile, archive_size: int) -> dict[str, npy.Header]:
    names = archive.namelist()
    if any(name.endswith("data.pkl") for name in names):
        raise FileError("was written by torch.save, and pickles are never loaded; save the array as .npy")
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise FileError("is a spreadsheet or an office document; export the sheet as CSV")
    headers = {}
    for entry in archive.infolist():
        if not entry.filename.endswith(".npy"):
            raise FileError(f"is a zip archive with {quoted(entry.filename)}, not a .npz file; unpack it first")
        if entry.file_size > limits.MAX_DEFLATE_RATIO * archive_size:
            raise FileError(f"is damaged: it is too small to hold the {entry.file_size:,} bytes that it claims")
        with archive.open(entry) as stream:
            headers[entry.filename.removesuffix(".npy")] = npy.read_header(stream, entry.file_size)
    return headers


def _check_sparse(headers: dict[str, npy.Header], member: Callable[[str], Array]) -> None:
    """Check the sizes, index types and pointers, which SciPy would allocate, round or follow unchecked."""
    for name, header in headers.items():
        limits.check_dense(header.shape)
        is_index = name in ("shape", "indices", "indptr", "offsets", "row", "col", "coords")
        is_usable = header.dtype.itemsize <= 64 if name == "format" else not header.unusable
        if not is_usable or (is_index and header.dtype.kind not in "iu"):
            raise FileError(f"holds a damaged sparse matrix ({quoted(name)} has type {header.dtype.name})")
    shape = member("shape").tolist()
    if len(shape) != 2:
        raise FileError(f"holds a sparse array with {len(shape)} dimensions, not a matrix")
    limits.check_nodes(*shape)
    if len(headers["data"].shape) == 1:  # the blocks of BSR and the diagonals of DIA hold padding too
        limits.check_edges(headers["data"].shape[0])
    if "indptr" in headers:
        check_pointers(member("indptr"), headers["data"].shape[0])
    if "offsets" in headers and any(abs(offset) > limits.MAX_NODES for offset in member("offsets").tolist()):
        raise FileError("holds a damaged sparse matrix (a diagonal lies far outside it)")


def _read_sparse(path: StrPath) -> Any:
    stored: Any = scipy.sparse.load_npz(path)
    if stored.format in ("csr", "csc", "bsr"):
        stored.check_format(full_check=True)
    entries = stored.tocoo()
    entries.sum_duplicates()  # in SciPy, duplicate entries add up
    if stored.format == "bsr":
        entries.eliminate_zeros()  # these zeros only pad the blocks, and are not edges
    return entries
