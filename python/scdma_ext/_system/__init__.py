"""The system model: who sends on which chip, with what symbols, over what channel."""

from .channel import Channel
from .channel_state import ChannelState
from .codebook import Codebook
from .observation import Observation
from .signature import Signature
from .spreading import fingerprint
from .system import System

__all__ = ["Channel", "ChannelState", "Codebook", "Observation", "Signature", "System", "fingerprint"]
