"""The Monte Carlo engine.

`lineup` turns systems and detectors into curves, each with a `scenario` that says what a frame is. `sweep` runs them at
every SNR of a `grid`: `counting` takes chunks of frames from this process (`chunks`) or from Dask (`cluster`) until
the `budget` stops it. `store` keeps the counts, and `resuming` decides whether saved ones may be used.
"""

from .point import Point
from .record import load_results

__all__ = ["Point", "load_results"]
