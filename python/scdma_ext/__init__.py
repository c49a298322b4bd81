"""Fast multiuser detection for sparsely spread CDMA, LDS and SCMA."""

from . import _native, reference
from ._coding import LDPC, CodedLink
from ._curves.api import gains_db, plot
from ._design import design_codebook
from ._detector import STPGDetector
from ._extension import build_info
from ._ops.bp import bp_detect
from ._ops.ep import ep_detect
from ._ops.frames import transmit
from ._ops.lmmse import lmmse_detect
from ._ops.stpg import stpg_detect
from ._simulation import Point, load_results
from ._system import Channel, Codebook, Signature
from ._system.modulation import to_bits
from ._tasks.detect import detect
from ._tasks.simulate import simulate
from ._training import load_model, train

__version__ = _native.VERSION

__all__ = [
    "LDPC",
    "Channel",
    "Codebook",
    "CodedLink",
    "Point",
    "STPGDetector",
    "Signature",
    "bp_detect",
    "build_info",
    "design_codebook",
    "detect",
    "ep_detect",
    "gains_db",
    "lmmse_detect",
    "load_model",
    "load_results",
    "plot",
    "reference",
    "simulate",
    "stpg_detect",
    "to_bits",
    "train",
    "transmit",
]
