"""Where a curve falls to an error rate, and how well its points determine that."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from .._simulation import Point
from .bending import Node, true_positions
from .rates import Estimate, estimate, position

MORE_BITS, TOO_COARSE, NO_CROSSING = "more bits needed", "grid too coarse", "does not cross"

_LIMITS_BEYOND_DB = 1.0
_MOST_BEND_DB = 0.5
_WIDEST_INTERVAL = 4.0  # as the ratio of its ends; ten independent errors give 3.8

_Placed = tuple[float, Estimate]


class Crossing(NamedTuple):
    """The dB at which a curve falls to a rate, with its limits. `advice` says how to remove the `doubt`."""

    value: float
    low: float
    high: float
    doubt: str | None = None
    advice: str | None = None


@dataclass(frozen=True)
class Interpolation:
    """Interpolates curves linearly in `scale`, a decreasing function of the rate. Extrapolates up to `beyond_db`."""

    rate: str = "ber"
    x: str = "snr"
    scale: Callable[[float], float] = lambda rate: -math.log(rate)  # matches the lines on a log plot
    beyond_db: float = 0.0

    def at_rate(self, points: Sequence[Point], rate: float) -> Crossing:
        return self.at_estimate(points, Estimate(rate, rate, rate))

    def at_estimate(self, points: Sequence[Point], level: Estimate) -> Crossing:
        """The limits allow for the intervals of curve and level, and for the curve's bend between its points."""
        estimates = [(position(point, self.x), estimate(point, self.rate)) for point in points]
        counted = sorted((x, found) for x, found in estimates if found.value >= 0)
        known = [(x, found) for x, found in counted if found.value > 0]
        value = self._on_lines([(x, found.value) for x, found in known], level.value, self.beyond_db)
        if math.isnan(value):
            return _without_crossing(counted, level.value)
        beyond = max(self.beyond_db, _LIMITS_BEYOND_DB)
        low = self._on_lines([(x, found.low) for x, found in known], level.high, beyond)
        high = self._on_lines([(x, found.high) for x, found in known], level.low, beyond)
        return _allowing_for_bend([self._node(*placed) for placed in counted], value, low, high)

    def _node(self, x: float, found: Estimate) -> Node:
        y, high, low = (self.scale(rate) if rate else math.inf for rate in found)
        return Node(x, y, low, high, _has_few_errors(found))

    def _on_lines(self, known: list[tuple[float, float]], rate: float, beyond_db: float) -> float:
        """Where the straight lines between the points first fall to the rate; else NaN."""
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


def _allowing_for_bend(nodes: list[Node], value: float, low: float, high: float) -> Crossing:
    """Widens the limits that the straight lines give, and says what is doubtful."""
    known = [node for node in nodes if node.y < math.inf]
    segments = [(left, right) for left, right in pairwise(known) if left.x < right.x]
    if not segments:
        return Crossing(value, low, high, TOO_COARSE, f"add points on both sides of {_listed(value)}")

    def around(x: float) -> tuple[Node, Node]:
        return next((segment for segment in segments if x <= segment[1].x + 1e-9), segments[-1])

    def positions(x: float) -> tuple[float, float]:
        return (x, x) if math.isnan(x) else true_positions(nodes, *around(x), x)

    left, right = around(value)
    least, most = positions(value)
    widened = positions(low)[0], positions(high)[1]
    if sparse := [node.x for node in (left, right) if node.has_few_errors]:
        return Crossing(value, *widened, MORE_BITS, f"it rests on few errors; count more bits at {_listed(*sparse)}")
    if max(value - least, most - value) > max(_MOST_BEND_DB, (high - low) / 2):
        # The points no longer bound the bend reliably, so the limits do not pretend to.
        advice = (
            f"the straight line gives {value:.2f} dB, but the curve could cross anywhere from {least:.2f} to "
            f"{most:.2f} dB, and the limits leave that out; add points between {_listed(left.x, right.x)}"
        )
        return Crossing(value, low, high, TOO_COARSE, advice)
    if math.isnan(low + high):
        end = known[0] if math.isnan(low) else known[-1]
        advice = f"the intervals leave a limit open; count more bits at {_listed(end.x)}, or add a point beyond it"
        return Crossing(value, *widened, MORE_BITS, advice)
    return Crossing(value, *widened)


def _without_crossing(counted: list[_Placed], rate: float) -> Crossing:
    """Tells a curve that stays on one side of the rate from one whose errors ran out."""
    nowhere = (math.nan,) * 3
    with_errors = [(x, found) for x, found in counted if found.value > 0]
    if with_errors and with_errors[-1][1].value > rate and (clean := counted[counted.index(with_errors[-1]) + 1 :]):
        last, following = _listed(with_errors[-1][0]), _listed(clean[0][0])
        advice = (
            f"it is above that rate at {last} and has no errors at {following}; "
            f"count more bits at {following}, or add points between the two"
        )
        return Crossing(*nowhere, MORE_BITS, advice)
    if unsure := [x for x, found in counted if _has_few_errors(found) and found.low < rate < found.high]:
        advice = f"its errors are too few to tell whether it crosses; count more bits at {_listed(*unsure)}"
        return Crossing(*nowhere, MORE_BITS, advice)
    return Crossing(*nowhere, NO_CROSSING)


def _has_few_errors(found: Estimate) -> bool:
    """Judged by the interval and not by the count, since a burst of errors is one event."""
    return found.high > _WIDEST_INTERVAL * found.low


def _listed(*places: float) -> str:
    return " and ".join(f"{round(x, 3):g}" for x in places) + " dB"
