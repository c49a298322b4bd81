"""The design of SCMA codebooks."""

from .api import design_codebook

__all__ = ["design_codebook"]
