"""Training of detectors and signatures."""

from .api import train

__all__ = ["train"]
