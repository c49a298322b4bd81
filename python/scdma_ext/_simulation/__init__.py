"""The Monte Carlo engine.

`detectors` turns names and callables into contenders, each with its system and its `scenario`. `sweep` runs them at
every SNR of a `grid`: `counting` takes chunks of frames from this process (`chunks`) or from Dask (`cluster`) until
the `budget` stops it, `store` keeps the counts, and `identity` decides whether saved ones may be added to.
"""

from .point import Point
from .record import load_results

__all__ = ["Point", "load_results"]
