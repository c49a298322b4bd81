"""The horizontal distance between error-rate curves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from .._simulation import Point
from .rates import Estimate, estimate, position

_LIMITS_BEYOND_DB = 1.0


class Gain(NamedTuple):
    """A curve's gain over a baseline at one error rate. A value that the points do not determine is NaN.

    `needs_db` is the SNR or Eb/N0 at which the curve falls to that rate, and `gain_db` is how much less that is than
    the baseline's. `gain_low` and `gain_high` combine the extremes of both curves' 95% intervals, so they are
    conservative.
    """

    needs_db: float
    gain_db: float
    gain_low: float
    gain_high: float


@dataclass(frozen=True)
class Interpolation:
    """Interpolates curves linearly in `scale`, a decreasing function of the rate. Extrapolates up to `beyond_db`."""

    rate: str = "ber"
    x: str = "snr"
    scale: Callable[[float], float] = lambda rate: -math.log(rate)  # matches the lines on a log plot
    beyond_db: float = 0.0

    def needs(self, points: Sequence[Point], level: Estimate) -> Estimate:
        """The dB at which the curve falls to `level`, with the limits that the intervals of curve and level allow."""
        estimates = [(position(point, self.x), estimate(point, self.rate)) for point in points]
        known = sorted((x, found) for x, found in estimates if found.value > 0)
        beyond = max(self.beyond_db, _LIMITS_BEYOND_DB)
        return Estimate(
            self._crossing([(x, found.value) for x, found in known], level.value, self.beyond_db),
            self._crossing([(x, found.low) for x, found in known], level.high, beyond),
            self._crossing([(x, found.high) for x, found in known], level.low, beyond),
        )

    def gain_at_rate(self, curve: Sequence[Point], baseline: Sequence[Point], level: float) -> Gain:
        exact = Estimate(level, level, level)
        return _saving(self.needs(curve, exact), self.needs(baseline, exact))

    def gain_at_point(self, point: Point, baseline: Sequence[Point]) -> Gain:
        """How many more dB the baseline needs to reach this point's error rate."""
        x = position(point, self.x)
        return _saving(Estimate(x, x, x), self.needs(baseline, estimate(point, self.rate)))

    def _crossing(self, known: list[tuple[float, float]], rate: float, beyond_db: float) -> float:
        """Where the curve first falls to the rate; else NaN."""
        if not known or not rate > 0:
            return math.nan
        if known[0][1] == rate:
            return known[0][0]
        level, segments = self.scale(rate), list(pairwise((x, self.scale(value)) for x, value in known))
        if not segments:
            return math.nan
        (x0, y0), (x1, y1) = next((segment for segment in segments if level <= segment[1][1]), segments[-1])
        x = x0 + (x1 - x0) * ((level - y0) / (y1 - y0)) if y1 > y0 else math.nan
        return x if known[0][0] - beyond_db <= x <= known[-1][0] + beyond_db + 1e-9 else math.nan


def _saving(own: Estimate, base: Estimate) -> Gain:
    if math.isnan(gain := base.value - own.value):
        return Gain(own.value, math.nan, math.nan, math.nan)
    return Gain(own.value, gain, base.low - own.high, base.high - own.low)
