"""Error counts of independent frames, and the confidence intervals that follow from them."""

import math
import operator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

_TAIL = 0.025  # on each side of a 95% interval


@dataclass(frozen=True)
class Sums:
    """What the intervals need to know of the frames' error counts. Integers, so that sums are exact."""

    frames: int = 0
    frame_errors: int = 0
    errors: int = 0
    squares: int = 0
    largest: int = 0

    @classmethod
    def of(cls, errors: NDArray[np.int64]) -> Self:
        """Summarise the number of errors in each of some frames."""
        return cls(
            len(errors),
            int(np.count_nonzero(errors)),
            int(errors.sum()),
            int(errors @ errors),
            int(errors.max(initial=0)),
        )

    def __add__(self, other: Self) -> Self:
        totals = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return type(self)(**totals | {"largest": max(self.largest, other.largest)})

    def agrees_with(self, other: "Sums") -> bool:
        """Whether two counts of the same frames differ by less than their own standard error, or than 1%."""
        variance = max(sums.squares - sums.errors**2 / sums.frames for sums in (self, other))
        return abs(self.errors - other.errors) <= max(math.sqrt(max(variance, 0)), 0.01 * self.errors)


class UserErrors(tuple[int, ...]):
    """A count for each user; empty for none."""

    def __add__(self, other: "UserErrors") -> "UserErrors":  # type: ignore[override]
        return UserErrors(map(operator.add, self, other)) if self and other else self or other


@dataclass(frozen=True)
class Tally(Sums):
    """The sums of wrong bits, and beside them those of wrong symbols and each user's wrong bits.

    These two cover `symbols.frames` frames, which are fewer than all if release 0.1.0 counted the first ones.
    """

    symbols: Sums = field(default_factory=Sums)
    user_errors: UserErrors = field(default_factory=UserErrors)


def ber_interval(tally: Sums, frame_bits: int) -> tuple[float, float]:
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
    ber = tally.errors / (tally.frames * frame_bits)
    return min(low, ber), max(high, ber)


def fer_interval(tally: Sums) -> tuple[float, float]:
    """The Clopper-Pearson 95% interval for the frame error rate."""
    bad = tally.frame_errors
    return ber_interval(Sums(tally.frames, bad, bad, bad, min(bad, 1)), 1)


def _mean_quantile(tally: Sums, extra: float, ceiling: float, probability: float) -> float:
    """A quantile of the Dirichlet-weighted mean of the counts and `extra`, all within [0, ceiling].

    It comes from the beta distribution of equal mean and variance, which is exact when every count is
    0 or `ceiling`.
    """
    from scipy.special import betaincinv  # slow to import, and only needed here

    samples = tally.frames + 1
    mean = (tally.errors + extra) / samples
    spread = (tally.squares + extra**2) / samples - mean**2
    if spread <= 0 or mean >= ceiling:
        return mean
    weight = mean * (ceiling - mean) * (samples + 1) / spread - 1
    share = mean / ceiling
    return ceiling * float(betaincinv(share * weight, (1 - share) * weight, probability))
