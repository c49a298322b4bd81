"""The trainable detector."""

from .module import STPGDetector

__all__ = ["STPGDetector"]
