"""One array out of a file of NumPy, SciPy, MATLAB or Octave."""

from typing import Any

from .._storage import StrPath
from . import matlab, matlab_hdf5, npy, npz, octave, script
from .identify import Format
from .variables import Wanted, refuse_name

_NAMED_ARRAY_READERS = {
    Format.NPZ: npz,
    Format.MATLAB: matlab,
    Format.MATLAB_HDF5: matlab_hdf5,
    Format.OCTAVE: octave,
    Format.SCRIPT: script,
}
ARRAY_FORMATS = (Format.NPY, *_NAMED_ARRAY_READERS)


def read_array(path: StrPath, stored_as: Format, variable: str | None, wanted: Wanted) -> Any:
    """A NumPy array or a SciPy COO array."""
    if stored_as is Format.NPY:
        refuse_name(variable)
        return npy.read(path)
    return _NAMED_ARRAY_READERS[stored_as].read(path, variable, wanted)
