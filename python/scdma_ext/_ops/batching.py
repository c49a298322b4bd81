from .._batching import FrameArguments

__all__ = ["FrameArguments"]
