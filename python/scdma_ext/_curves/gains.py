"""The horizontal distance between error-rate curves."""

import math
from typing import NamedTuple

from .crossing import MORE_BITS, NO_CROSSING, TOO_COARSE, Crossing


class _Decibels(NamedTuple):
    needs_db: float
    gain_db: float
    gain_low: float
    gain_high: float


class Gain(_Decibels):
    """A curve's gain over a baseline at one error rate. A value that the points do not determine is NaN.

    `needs_db` is the SNR or Eb/N0 at which the curve falls to that rate, and `gain_db` is how much less that is than
    the baseline's. `gain_low` and `gain_high` combine the extremes of both curves' 95% intervals and of their bends
    between the points, so they are conservative.

    `doubt` is None, or why the gain should not be quoted: "more bits needed", "grid too coarse" or "does not cross",
    of this curve or of the baseline. It is not in the tuple, which programs unpack into four names.
    """

    doubt: str | None = None

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + (f", doubt={self.doubt!r})" if self.doubt else ")")


def gain_over(baseline: Crossing, own: Crossing) -> Gain:
    saved = baseline.value - own.value
    is_exact = own is baseline or math.isnan(saved)
    gain = Gain(own.value, saved, *((saved, saved) if is_exact else (baseline.low - own.high, baseline.high - own.low)))
    doubts = (own.doubt,) if math.isnan(own.value) else (own.doubt, baseline.doubt)
    gain.doubt = next((doubt for doubt in (NO_CROSSING, MORE_BITS, TOO_COARSE) if doubt in doubts), None)
    return gain


def legend_note(baseline: Crossing, own: Crossing, rate: float) -> str:
    """What a legend says of a curve. It gives no number that rests on few errors."""
    if own.doubt == NO_CROSSING:
        return f"{NO_CROSSING} {rate:g}"
    if own.doubt == MORE_BITS:
        return f"{MORE_BITS} for {rate:g}"
    if own is baseline or baseline.doubt in (NO_CROSSING, MORE_BITS):
        needs = f"about {own.value:.1f} dB, {own.doubt}" if own.doubt else f"{own.value:.2f} dB"
        return f"{rate:g} at {needs}" + f"; {MORE_BITS} for a gain" * (baseline.doubt == MORE_BITS)
    gain = gain_over(baseline, own)
    if gain.doubt:
        return f"gain about {gain.gain_db:+.1f} dB, {gain.doubt}"
    return f"gain {gain.gain_db:+.2f} dB, {gain.gain_low:+.2f} to {gain.gain_high:+.2f}"
