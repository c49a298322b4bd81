"""The system model: who sends on which chip, with what symbols, over what channel."""

from .channel import Channel
from .codebook import Codebook
from .link import System
from .signature import Signature
from .spreading import fingerprint

__all__ = ["Channel", "Codebook", "Signature", "System", "fingerprint"]
