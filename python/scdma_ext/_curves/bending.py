"""How far a curve can stray from the straight line between two of its points."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# The curvature between two points can exceed that which the points beside them show.
_MARGIN = 2.0
# A point that is nearer to the segment than this share of its width shows mostly noise.
_LEAST_DISTANCE = 0.3
# A segment may hide a whole waterfall if the curve has less than this share of its slope before and after it.
_STEP_SLOPE = 0.8


class Node(NamedTuple):
    """A point at `x` dB, on a scale `y` that rises as the error rate falls. Its 95% interval is `low` to `high`."""

    x: float
    y: float
    low: float
    high: float
    has_few_errors: bool


def true_positions(nodes: Sequence[Node], left: Node, right: Node, x: float) -> tuple[float, float]:
    """The least and the most dB at which the curve has the height that the line from `left` to `right` has at `x`.

    The other `nodes` show how the curve bends. Where they cannot, it is only taken not to turn back.
    """
    width = right.x - left.x
    before = [node for node in reversed(nodes) if node.x <= left.x - _LEAST_DISTANCE * width]
    after = [node for node in nodes if node.x >= right.x + _LEAST_DISTANCE * width]
    slope = (right.y - left.y) / width
    slope_before = slope - _curvature(left, right, before[0]) * (right.x - before[0].x) if before else 0.0
    slope_after = slope + _curvature(left, right, after[0]) * (after[0].x - left.x) if after else slope
    is_step = max(slope_before, slope_after) < _STEP_SLOPE * slope
    if slope <= 0 or is_step or all(node.has_few_errors for node in (*before, *after)):
        return min(left.x, x), max(right.x, x)
    bends = [_MARGIN * curvature * width / slope for curvature in _curvatures(before, left, right, after)]
    found = [x, *(left.x + width * _on_parabola((x - left.x) / width, bend) for bend in bends)]
    # An error floor sets in more sharply than a parabola bends. The neighbours, drawn on, bound such a knee.
    knees = [left.x + (x - left.x) * slope / slope_before] if slope_before > slope else []
    if slope_after < slope:
        knees.append(max(right.x - (right.x - x) * slope / slope_after, left.x) if slope_after > 0 else left.x)
    if knees and left.x < x < right.x:
        found.append(max(knees))
    return min(found), max(found)


def _curvatures(before: list[Node], left: Node, right: Node, after: list[Node]) -> list[float]:
    """The second divided differences that a smooth curve may have between `left` and `right`."""
    sure_before, sure_after = ([node for node in side if not node.has_few_errors] for side in (before, after))
    found = [_curvature(left, right, side[0]) for side in (before, after, sure_before, sure_after) if side]
    if sure_before and sure_after:
        return found
    # Seen from one side only, the curvature may change unnoticed, and even its sign.
    end, (near, *beyond) = (left, sure_before) if sure_before else (right, sure_after)
    nearest = _curvature(left, right, near)
    further = _curvature(end, near, beyond[0]) if beyond else 0.0
    reach = abs(nearest) + abs(nearest - further)
    return [*found, reach, -reach]


def _curvature(first: Node, second: Node, third: Node) -> float:
    """The second divided difference that is nearest to zero within the interval of the third point."""
    on_line = first.y + (second.y - first.y) * (third.x - first.x) / (second.x - first.x)
    return (min(max(on_line, third.low), third.high) - on_line) / ((third.x - first.x) * (third.x - second.x))


def _on_parabola(height: float, bend: float) -> float:
    """The t at which t + bend t (t - 1) rises through this height."""
    if not 0 < height < 1:  # beyond the two points the parabola may turn back, so this takes its first-order effect
        return height - bend * height * (height - 1)
    root = math.sqrt(max((1 - bend) ** 2 + 4 * bend * height, 0))
    return 2 * height / (1 - bend + root) if bend < 1 else (bend - 1 + root) / (2 * bend)
