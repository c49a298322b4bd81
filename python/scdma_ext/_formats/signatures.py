"""Reading a signature's file or array as weights, as quasi-cyclic shifts or as indices, whichever the user said."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._storage import StrPath
from . import alist, indices, limits, lookalikes, market, native, shifts, table
from .errors import FileError, option
from .identify import Format
from .matrix import Array, SparseMatrix, from_dense, from_entries

LAYOUTS = (*indices.LAYOUTS, "matrix")


@dataclass(frozen=True)
class Reading:
    """What the user said about a file's numbers. The layout "matrix" only confirms the default."""

    lifting: int | None
    layout: str | None
    transpose: bool

    def of_file(self, path: StrPath, stored_as: Format) -> SparseMatrix:
        """From a file that has no named arrays."""
        if stored_as is Format.AFF3CT:
            raise FileError("is a .cb file, which holds a codebook, not a signature")
        if stored_as is Format.TABLE and self.layout in indices.LAYOUTS:
            return self._of_indices(path, None)
        content = content_of(path, stored_as)
        if self.layout in indices.LAYOUTS:
            raise FileError(
                f"is {stored_as.value}, which has its own layout; leave out " + option("layout", self.layout)
            )
        if content in (Format.TABLE, Format.SHIFTS):
            return self._of_text(path, stored_as, content)
        if self.lifting is not None:
            raise FileError(f"is {content.value}, not a table of shifts; leave out " + option("lifting", self.lifting))
        if content is Format.ALIST:
            with lookalikes.explaining(path, is_table=stored_as is Format.TABLE):
                return alist.read(path)
        return native.read(path, "signature") if content is Format.NATIVE else market.read(path)

    def of_array(self, path: StrPath, stored: Any, *, typed: bool) -> SparseMatrix:
        """From a NumPy array or a SciPy COO array."""
        if stored.ndim != 2:
            advice = ", and this may be a codebook" if stored.ndim == 3 else ""
            raise FileError(
                f"holds an array of {limits.shape_text(stored.shape)}, but a signature is chips x users{advice}"
            )
        if not isinstance(stored, np.ndarray):
            if self.lifting is not None:
                raise FileError(
                    "holds a sparse matrix, which cannot tell a shift of 0 from no block; if these are shifts, save a "
                    "full one, and else leave out " + option("lifting", self.lifting)
                )
            if self.layout in indices.LAYOUTS:
                raise FileError("holds a sparse matrix, not indices; leave out " + option("layout", self.layout))
            return from_entries(stored.shape, stored.row, stored.col, stored.data, typed=typed)
        if self.layout in indices.LAYOUTS:
            return self._of_indices(path, stored)
        self._refuse_edge_table(path, stored)
        if self.lifting is not None:
            return self._of_shifts(path, self.lifting, stored)
        return self._as_weights(path, from_dense(stored, typed=typed))

    def _of_text(self, path: StrPath, stored_as: Format, content: Format) -> SparseMatrix:
        if self.lifting is not None and shifts.has_sizes(path, self.lifting):
            content = Format.TABLE
        if content is Format.TABLE:
            self._refuse_edge_table(path, None)
            if stored_as is Format.SHIFTS and self.lifting is None:
                raise FileError(
                    "has no header 'columns rows lifting'; give the size of its blocks as " + option("lifting")
                )
        with lookalikes.explaining(path, is_table=Format.TABLE in (stored_as, content)):
            if content is Format.SHIFTS:
                return shifts.read_with_header(path, self.lifting)
            if self.lifting is None:
                return self._as_weights(path, table.read(path, is_matrix=self.layout == "matrix"))
            found = shifts.read_table(path, self.lifting)
        return self._of_shifts(path, self.lifting, *found)

    def _of_indices(self, path: StrPath, stored: Array | None) -> SparseMatrix:
        assert self.layout is not None
        if "-from-" not in self.layout:
            lookalikes.refuse_edge_table(path, stored, self.lifting, is_read_as_pairs=True)
        return indices.read(path, stored, self.layout, self.lifting, self.transpose)

    def _of_shifts(self, path: StrPath, lifting: int, found: Array, lines: list[int] | None = None) -> SparseMatrix:
        mask = shifts.expand(path, lifting, found, lines)
        if self.layout is None:
            lookalikes.warn_if_not_shifts(path, found)
        return mask

    def _as_weights(self, path: StrPath, matrix: SparseMatrix) -> SparseMatrix:
        if self.layout is None:
            lookalikes.warn_if_not_weights(path, matrix)
        return matrix

    def _refuse_edge_table(self, path: StrPath, stored: Array | None) -> None:
        if self.layout is None:
            lookalikes.refuse_edge_table(path, stored, self.lifting, is_read_as_pairs=False)


def content_of(path: StrPath, stored_as: Format) -> Format:
    """What a text file holds, whatever its suffix: an alist, shifts under the header of a .qc file, or a table."""
    if stored_as not in (Format.TABLE, Format.SHIFTS):
        return stored_as
    if alist.recognises(path):
        return Format.ALIST
    return Format.SHIFTS if shifts.has_header(path, by_suffix=stored_as is Format.SHIFTS) else Format.TABLE
