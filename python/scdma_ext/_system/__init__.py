"""The system model: who sends on which chip, with what symbols, over what channel."""

from .codebook import Codebook
from .link import System
from .signature import Signature
from .spreading import fingerprint

__all__ = ["Codebook", "Signature", "System", "fingerprint"]
