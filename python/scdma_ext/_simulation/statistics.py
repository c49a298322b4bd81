"""Error counts of independent frames, and the confidence intervals that follow from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

_TAIL = 0.025  # on each side of a 95% interval


@dataclass(frozen=True)
class Tally:
    """What the intervals need to know of the frames' error counts. Integers, so that sums are exact."""

    frames: int = 0
    frame_errors: int = 0
    bit_errors: int = 0
    squares: int = 0
    largest: int = 0

    @classmethod
    def of(cls, errors: NDArray[np.int64]) -> Self:
        """Summarise the number of wrong bits in each of some frames."""
        return cls(
            len(errors),
            int(np.count_nonzero(errors)),
            int(errors.sum()),
            int(errors @ errors),
            int(errors.max(initial=0)),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.frames + other.frames,
            self.frame_errors + other.frame_errors,
            self.bit_errors + other.bit_errors,
            self.squares + other.squares,
            max(self.largest, other.largest),
        )


def ber_interval(tally: Tally, frame_bits: int) -> tuple[float, float]:
    """A 95% interval for the bit error rate that takes frames, not bits, as the independent samples.

    Clopper and Pearson's limits are quantiles of a randomly weighted mean of the samples and one more,
    a success for the lower limit and a failure for the upper. The same is done here with error counts:
    the extra frame is clean for the lower limit and holds a burst for the upper.

    After K bad frames the next one is the worst so far with probability at most 1 / (K + 1), and may
    then be all wrong. The burst is its largest expected size on those terms. With no errors that is a
    whole frame, so that the bound holds for any correlation.
    """
    burst = tally.largest + (frame_bits - tally.largest) / (tally.frame_errors + 1)
    low = _mean_quantile(tally, 0, tally.largest, _TAIL) / frame_bits
    high = _mean_quantile(tally, burst, burst, 1 - _TAIL) / frame_bits
    ber = tally.bit_errors / (tally.frames * frame_bits)
    return min(low, ber), max(high, ber)


def fer_interval(tally: Tally) -> tuple[float, float]:
    """The Clopper-Pearson 95% interval for the frame error rate."""
    bad = tally.frame_errors
    return ber_interval(Tally(tally.frames, bad, bad, bad, min(bad, 1)), 1)


def _mean_quantile(tally: Tally, extra: float, ceiling: float, probability: float) -> float:
    """A quantile of the Dirichlet-weighted mean of the counts and `extra`, all within [0, ceiling].

    It comes from the beta distribution of equal mean and variance, which is exact when every count is
    0 or `ceiling`.
    """
    from scipy.special import betaincinv  # slow to import, and only needed here

    samples = tally.frames + 1
    mean = (tally.bit_errors + extra) / samples
    spread = (tally.squares + extra**2) / samples - mean**2
    if spread <= 0 or mean >= ceiling:
        return mean
    weight = mean * (ceiling - mean) * (samples + 1) / spread - 1
    share = mean / ceiling
    return ceiling * float(betaincinv(share * weight, (1 - share) * weight, probability))
