"""Signatures and codebooks in every format."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import one_of, whole_number
from .._storage import StrPath, atomic_write
from . import aff3ct, alist, codebook_axes, limits, market, matlab, native, npy, npz, signatures, table
from .arrays import ARRAY_FORMATS, read_array
from .errors import FileError, naming, option, warn_of
from .identify import SEPARATORS, Format, named_format, opened, suffix_of
from .matrix import SparseMatrix, from_dense, from_entries, to_dense
from .pages import with_stacks
from .variables import Variable, Wanted, refuse_name

# Sizes and SNR grids are often saved beside the array. Prefer true matrices, so that those do not make the choice
# ambiguous.
_SIGNATURE = Wanted(
    "array of numbers with 2 dimensions",
    [
        lambda v: len(v.shape) == 2 == v.long_axes,
        lambda v: v.long_axes == 3,  # pick a codebook and refuse it, rather than read a vector beside it
        lambda v: len(v.shape) == 2,
    ],
)
_ONLY_READ = (".gz", ".m", ".qc")
_WRITERS = {
    Format.NPY: lambda path, matrix: npy.write(path, to_dense(matrix)),
    Format.NPZ: npz.write,
    Format.MATLAB: matlab.write,
    Format.MARKET: market.write,
    Format.ALIST: alist.write,
    Format.AFF3CT: aff3ct.write,
}


def read_signature(
    path: StrPath,
    *,
    variable: str | None = None,
    transpose: bool = False,
    lifting: int | None = None,
    layout: str | None = None,
) -> SparseMatrix:
    """Read a chips x users matrix, or with `transpose` a users x chips one.

    `variable` names the array of a file that holds several. With `lifting`, the file holds quasi-cyclic shifts.
    With the `layout` "lists" or "pairs", it holds indices. A faulty file raises ValueError.
    """
    lifting = None if lifting is None else whole_number("lifting", lifting)
    if layout is not None:
        one_of("layout", layout, signatures.LAYOUTS)
    reading = signatures.Reading(lifting, layout, transpose)
    with naming(path):
        path, stored_as = _opened_system(path)
        if stored_as in ARRAY_FORMATS:
            stored = read_array(path, stored_as, variable, _SIGNATURE)
            matrix = reading.of_array(path, stored, typed=_is_typed(stored, stored_as))
        else:
            refuse_name(variable)
            matrix = reading.of_file(path, stored_as)
        _refuse_empty(matrix, stored_as)
    return matrix.transposed() if transpose else matrix


def read_codebook(
    path: StrPath,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    users: int | None = None,
    lsb_first: bool = False,
) -> SparseMatrix:
    """Read a .cb file, our own format, or an array: chips x codewords x users unless `axes` gives another order.

    A matrix needs the number of `users`. With `lsb_first`, the file numbers its codewords as AFF3CT does.
    """
    layout = None if axes is None else codebook_axes.parse_axes(axes)
    users = None if users is None else whole_number("users", users)
    with naming(path):
        path, stored_as = _opened_system(path)
        if stored_as not in ARRAY_FORMATS:
            refuse_name(variable)
        if stored_as in (Format.ALIST, Format.MARKET, Format.SHIFTS):
            raise FileError(f"is {stored_as.value}, which holds a signature, not a codebook")
        if _states_its_axes(path, stored_as):
            if layout is not None:
                raise FileError("states the order of its axes itself; leave out " + option("axes", "..."))
            matrix = native.read(path, "codebook") if stored_as is Format.NATIVE else aff3ct.read(path)
            if users not in (None, matrix.users):
                raise FileError(f"holds {matrix.users} users, not {users}; leave that option out")
        else:
            matrix = _codebook_of_array(path, stored_as, variable, layout, users)
        _refuse_empty(matrix, stored_as)
    return aff3ct.with_bits_reversed(matrix) if lsb_first else matrix


def takes_option(path: StrPath, name: str) -> bool:
    """Whether the option `name` (`variable`, `axes`, `users`, `lifting` or `layout`) applies to this file."""
    with naming(path):
        path, stored_as = opened(path)
        if name == "variable":
            return stored_as in ARRAY_FORMATS and stored_as is not Format.NPY
        if name in ("lifting", "layout"):
            return stored_as in ARRAY_FORMATS or signatures.content_of(path, stored_as) is Format.TABLE
        return not _states_its_axes(path, stored_as)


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


def _opened_system(path: StrPath) -> tuple[StrPath, Format]:
    path, stored_as = opened(path)
    if stored_as in (Format.RAW, Format.SIGMF):
        raise FileError(f"is {stored_as.value}, which holds samples, not a signature or a codebook")
    return path, stored_as


def _states_its_axes(path: StrPath, stored_as: Format) -> bool:
    return stored_as in (Format.NATIVE, Format.AFF3CT) or (stored_as is Format.TABLE and aff3ct.recognises(path))


def _codebook_of_array(
    path: StrPath, stored_as: Format, variable: str | None, layout: codebook_axes.Layout | None, users: int | None
) -> SparseMatrix:
    if stored_as is Format.TABLE:
        stored = to_dense(table.read(path))
    else:
        stored = read_array(path, stored_as, variable, _codebook_wanted(users, layout))
    if not isinstance(stored, np.ndarray):
        limits.check_dense(stored.shape)
        stored = stored.toarray()
    book = codebook_axes.arrange(path, stored, layout, users)
    if stored_as is Format.TABLE and layout is None and not np.iscomplexobj(book) and book.shape[1] > 4:
        warn_of(
            path,
            f"is read as {book.shape[1]} real codewords a user; if its columns are real and imaginary parts in turn, "
            "write them as 1+2i, or in the layout of a .cb file",
        )
    return from_dense(book, typed=_is_typed(stored, stored_as))


def _codebook_wanted(users: int | None, layout: codebook_axes.Layout | None) -> Wanted:
    def is_book(variable: Variable, role: str) -> bool:
        is_array = len(variable.shape) == 3 and variable.long_axes >= 2 and variable.role == role
        return is_array and (users is None or users in variable.shape or bool(variable.fault))

    def is_matrix(variable: Variable) -> bool:
        return len(variable.shape) == 2 and variable.role == "array"

    tests: list[Callable[[Variable], bool]] = [
        lambda v: is_book(v, "array"),
        lambda v: is_book(v, "stack"),
        lambda v: users is not None and is_matrix(v) and v.long_axes == 2 and codebook_axes.may_fold(v.shape, users),
        lambda v: len(v.shape) == 3 and v.role != "doubtful stack",
        lambda v: is_matrix(v) and v.long_axes == 2,
        lambda v: len(v.shape) == 4 and 2 in v.shape,  # refused, with the `axes` that would read it
    ]
    if layout and codebook_axes.has_parts(layout):
        tests.insert(0, lambda v: v.role != "doubtful stack" and codebook_axes.may_hold_parts(v.shape, layout))
    return Wanted("array of numbers that is clearly a codebook", tests, with_stacks)


def _is_typed(stored: Any, stored_as: Format) -> bool:
    return stored.dtype.kind in "fc" and stored_as not in (Format.SCRIPT, Format.TABLE)


def _refuse_empty(matrix: SparseMatrix, stored_as: Format) -> None:
    if not len(matrix.values) and stored_as is not Format.NATIVE:
        raise FileError("holds only zeros, so no user occupies a chip")


def _write(path: StrPath, matrix: SparseMatrix, kind: str) -> None:
    # Checked as a reader would, so that no good file is replaced by one that cannot be loaded.
    matrix = from_entries((matrix.chips, matrix.users), matrix.chip, matrix.user, matrix.values, typed=True)
    stored_as = named_format(path) or Format.NATIVE
    if stored_as is Format.NATIVE:
        native.write(path, matrix, kind)
        if suffix_of(path) in _ONLY_READ:
            warn_of(
                path,
                f"is saved as safetensors, since {suffix_of(path)} files are only read; for other programs, use .mat",
            )
        return
    if not matrix.values.any():
        raise FileError(f"all weights are zero; only .safetensors can hold such a {kind}")
    with atomic_write(path) as temporary:
        if stored_as is Format.TABLE:
            table.write(temporary, matrix, SEPARATORS[suffix_of(path)])
        else:
            _WRITERS[stored_as](temporary, matrix)
