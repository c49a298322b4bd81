"""The native ops: their autograd, their shapes for tracing, and their Python wrappers."""
