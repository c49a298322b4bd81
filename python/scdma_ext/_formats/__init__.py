"""Readers and writers of signatures, codebooks, frames and results. See docs/file-formats.md."""

from .frames import FrameFile, read_frames, read_levels
from .limits import stricter_shape
from .matrix import SparseMatrix
from .results import write_results
from .systems import read_codebook, read_signature, takes_option, write_codebook, write_signature

__all__ = [
    "FrameFile",
    "SparseMatrix",
    "read_codebook",
    "read_frames",
    "read_levels",
    "read_signature",
    "stricter_shape",
    "takes_option",
    "write_codebook",
    "write_results",
    "write_signature",
]
