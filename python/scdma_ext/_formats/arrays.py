"""One array out of a binary file of NumPy, SciPy or MATLAB."""

from typing import Any

from .._storage import StrPath
from . import matlab, npy, npz
from .identify import Format
from .variables import refuse_name

ARRAY_FORMATS = (Format.NPY, Format.NPZ, Format.MATLAB)


def read_array(path: StrPath, stored_as: Format, variable: str | None, dimensions: int | None) -> Any:
    """A NumPy array or a SciPy COO array. `dimensions` helps to choose among several variables."""
    if stored_as is Format.NPY:
        refuse_name(variable)
        return npy.read(path)
    return (npz if stored_as is Format.NPZ else matlab).read(path, variable, dimensions)
