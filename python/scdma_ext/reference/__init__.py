"""The detectors in plain torch, written to be read beside the paper. Slow, and differentiable in every way."""

from ._bp import bp_detect
from ._stpg import stpg_detect

__all__ = ["bp_detect", "stpg_detect"]
