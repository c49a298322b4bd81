"""Detectors: the trainable `STPGDetector`, the built-in names, and the one type that any detector is turned into."""

from .adapter import as_detector
from .interface import Detector
from .module import STPGDetector

__all__ = ["Detector", "STPGDetector", "as_detector"]
