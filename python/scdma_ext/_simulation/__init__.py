"""The Monte Carlo engine.

`api.simulate` turns names and callables into contenders (`detectors`) and hands them to `sweep.run_sweep`,
which takes chunks of frames from this process (`chunks`) or from Dask (`cluster`), stops by `budget`, and
keeps its state in `store`.
"""

from .api import simulate
from .point import Point

__all__ = ["Point", "simulate"]
