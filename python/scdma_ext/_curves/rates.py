"""Reading points: their curve, and what can stand on a plot's two axes."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._simulation import Point

Curves = dict[str, list[Point]]

X_AXES = {"snr": "SNR", "ebn0": "Eb/N0"}

_OFFSET_TOLERANCE_DB = 1e-3


class Estimate(NamedTuple):
    """A rate with its 95% interval. All are NaN where it was not measured."""

    value: float
    low: float
    high: float


def by_detector(points: Iterable[Point]) -> Curves:
    curves: Curves = {}
    for point in points:
        curves.setdefault(point.detector, []).append(point)
    return curves


def estimate(point: Point, rate: str) -> Estimate:
    found = (getattr(point, f"{rate}{end}", None) for end in ("", "_low", "_high"))
    return Estimate(*(math.nan if value is None else value for value in found))


def position(point: Point, x: str) -> float:
    return point.snr_db if x == "snr" else point.ebn0_db


def place(point: Point) -> float:
    """What orders the points of a curve: the SNR, or Eb/N0 if a user's point has only that."""
    return point.ebn0_db if math.isnan(point.snr_db) else point.snr_db


def share_an_axis(points: Sequence[Point]) -> bool:
    """Whether Eb/N0 and SNR are equally far apart in all these points, or the same one of them is unknown in all."""
    unknown = {(math.isnan(point.snr_db), math.isnan(point.ebn0_db)) for point in points}
    return len(unknown) == 1 and (unknown != {(False, False)} or common_offset(points) is not None)


def _offset_tolerance(points: Iterable[Point]) -> float:
    """Points from a user's own counts, which have no times, may have been rounded to a tenth of a dB."""
    return 0.11 if any(math.isnan(point.seconds) for point in points) else _OFFSET_TOLERANCE_DB


def common_offset(points: Iterable[Point]) -> float | None:
    """Eb/N0 minus the SNR, if that is the same for all these points."""
    points = list(points)
    offsets = [point.ebn0_db - point.snr_db for point in points]
    if any(map(math.isnan, offsets)):
        return None
    return offsets[0] if offsets and max(offsets) - min(offsets) < _offset_tolerance(points) else None
