"""The horizontal distance between two BER curves."""

import math
from collections.abc import Sequence
from itertools import pairwise

from scipy.special import ndtri

from .._simulation import Point
from .output import Row

_MOST_BEYOND_DB = 1.0


def _decibels(ber: float) -> float:
    """The SNR at which a lone BPSK user has this BER. On that scale BER curves are nearly straight."""
    return 20 * math.log10(-ndtri(min(ber, 0.499)))


def snr_at(points: Sequence[Point], ber: float, column: str = "ber") -> float:
    """Where the curve first falls to this BER, going a little beyond its ends if need be; else NaN."""
    known = sorted((point.snr_db, _decibels(getattr(point, column))) for point in points if point.bit_errors)
    if len(known) < 2 or ber <= 0:
        return math.nan
    level, segments = _decibels(ber), list(pairwise(known))
    (x0, y0), (x1, y1) = next((segment for segment in segments if level <= segment[1][1]), segments[-1])
    snr = x0 + (x1 - x0) * (level - y0) / (y1 - y0) if y1 > y0 else math.nan
    return snr if known[0][0] - _MOST_BEYOND_DB <= snr <= known[-1][0] + _MOST_BEYOND_DB else math.nan


def gain_at_ber(curve: Sequence[Point], baseline: Sequence[Point], ber: float) -> Row:
    """The dB that the curve saves. The limits join the worst ends of both intervals, so they are wide."""
    return {
        "at": f"BER {ber:g}",
        "gain_db": snr_at(baseline, ber) - snr_at(curve, ber),
        "gain_low": snr_at(baseline, ber, "ber_low") - snr_at(curve, ber, "ber_high"),
        "gain_high": snr_at(baseline, ber, "ber_high") - snr_at(curve, ber, "ber_low"),
    }


def gain_at_point(point: Point, baseline: Sequence[Point]) -> Row:
    """The dB that the baseline needs on top, to reach this point's BER."""
    return {
        "at": f"{point.snr_db:g} dB",
        "gain_db": snr_at(baseline, point.ber) - point.snr_db,
        "gain_low": snr_at(baseline, point.ber_high, "ber_low") - point.snr_db,
        "gain_high": snr_at(baseline, point.ber_low, "ber_high") - point.snr_db,
    }


def gain_rows(label: str, curve: Sequence[Point], baseline: Sequence[Point]) -> list[Row]:
    gains = [gain_at_ber(curve, baseline, ber) for ber in (1e-2, 1e-3)]
    gains += [gain_at_point(point, baseline) for point in curve if point.bit_errors]
    return [{"curve": label, **gain} for gain in gains]
