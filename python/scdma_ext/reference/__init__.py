"""The detectors, the decoder and the products in plain torch, written to be read and differentiable to any order.

They share argument checks, default settings and the channel model with the native ops, but none of the mathematics of
detection, so that a fault in an op's wrapper shows as a difference.
"""

from ._bp import bp_detect
from ._ep import ep_detect
from ._ldpc import ldpc_decode
from ._lmmse import lmmse_detect
from ._products import matvec, rmatvec
from ._stpg import stpg_detect

__all__ = ["bp_detect", "ep_detect", "ldpc_decode", "lmmse_detect", "matvec", "rmatvec", "stpg_detect"]
