"""Fast multiuser detection for sparsely spread CDMA, LDS and SCMA."""

from . import _native, reference
from ._extension import build_info
from ._ops.bp import bp_detect
from ._ops.frames import transmit
from ._ops.stpg import stpg_detect
from ._system import Codebook, Signature
from ._system.modulation import to_bits

__version__ = _native.VERSION
