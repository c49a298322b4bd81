from .._registration import Arguments, Op

__all__ = ["Arguments", "Op"]
