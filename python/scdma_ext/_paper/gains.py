"""The rows of the `-gains.csv` files."""

import math
from collections.abc import Sequence

from scipy.special import ndtri

from .._curves.crossing import Crossing, Interpolation
from .._curves.gains import Gain, gain_over
from .._curves.rates import estimate
from .._simulation import Point
from .output import Row


def _decibels(ber: float) -> float:
    """The SNR at which a lone BPSK user has this BER. On that scale the figures' curves are nearly straight."""
    return 20 * math.log10(-ndtri(min(ber, 0.499)))


_INTERPOLATION = Interpolation(scale=_decibels, beyond_db=1.0)


def gain_at_ber(curve: Sequence[Point], baseline: Sequence[Point], ber: float) -> Row:
    return _row(f"BER {ber:g}", gain_over(_INTERPOLATION.at_rate(baseline, ber), _INTERPOLATION.at_rate(curve, ber)))


def gain_at_point(point: Point, baseline: Sequence[Point]) -> Row:
    """How many more dB the baseline needs to reach this point's BER."""
    here = Crossing(point.snr_db, point.snr_db, point.snr_db)
    return _row(f"{point.snr_db:g} dB", gain_over(_INTERPOLATION.at_estimate(baseline, estimate(point, "ber")), here))


def gain_rows(label: str, curve: Sequence[Point], baseline: Sequence[Point]) -> list[Row]:
    gains = [gain_at_ber(curve, baseline, ber) for ber in (1e-2, 1e-3)]
    gains += [gain_at_point(point, baseline) for point in curve if point.bit_errors]
    return [{"curve": label, **gain} for gain in gains]


def _row(at: str, gain: Gain) -> Row:
    return {
        "at": at,
        "gain_db": gain.gain_db,
        "gain_low": gain.gain_low,
        "gain_high": gain.gain_high,
        "doubt": gain.doubt,
    }
