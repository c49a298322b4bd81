"""Sums of error counts, and the confidence intervals that follow from them.

Frames are the independent samples, because the errors within a frame come in bursts.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

_TAIL = 0.025  # on each side of a 95% interval


@dataclass(frozen=True)
class ErrorSums:
    """Sums over the number of errors in each frame. They are integers, so the order of adding does not matter."""

    frames: int = 0
    frame_errors: int = 0  # the frames with any error
    errors: int = 0
    squares: int = 0
    largest: int = 0

    @classmethod
    def of(cls, errors: NDArray[np.int64]) -> Self:
        """From the number of errors in each frame."""
        return cls(
            len(errors),
            int(np.count_nonzero(errors)),
            int(errors.sum()),
            int(errors @ errors),
            int(errors.max(initial=0)),
        )

    @classmethod
    def estimated(cls, frames: int, frame_errors: int, errors: int, per_frame: float) -> Self:
        """From totals alone. The errors of a wrong frame are taken to be geometrically distributed."""
        if not frame_errors:
            return cls(frames)
        mean = errors / frame_errors
        squares = errors * min(2 * mean - 1, per_frame)
        largest = min(mean + (mean - 1) * math.log(frame_errors), per_frame, errors - frame_errors + 1)
        return cls(frames, frame_errors, errors, round(min(squares, errors * largest)), math.ceil(largest))

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.frames + other.frames,
            self.frame_errors + other.frame_errors,
            self.errors + other.errors,
            self.squares + other.squares,
            max(self.largest, other.largest),
        )

    @property
    def standard_error(self) -> float:
        """Of the total, `errors`."""
        return math.sqrt(max(self.squares - self.errors**2 / self.frames, 0))

    def agrees_with(self, other: "ErrorSums", standard_errors: float = 1) -> bool:
        """Whether two counts of the same frames differ by less than so many standard errors, or by less than 1%."""
        allowed = standard_errors * max(self.standard_error, other.standard_error)
        return abs(self.errors - other.errors) <= max(allowed, 0.01 * self.errors)

    def interval(self, per_frame: float) -> tuple[float, float]:
        """A 95% interval for the error rate of the `per_frame` bits or symbols of a frame.

        Clopper and Pearson's limits are quantiles of a randomly weighted mean of the samples and one more,
        a success for the lower limit and a failure for the upper. The same is done here with error counts:
        the extra frame is clean for the lower limit and holds a burst for the upper.

        After K bad frames the next one is the worst so far with probability at most 1 / (K + 1), and may
        then be all wrong. The burst is its largest expected size on those terms. With no errors that is a
        whole frame, so that the bound holds for any correlation.
        """
        burst = self.largest + (per_frame - self.largest) / (self.frame_errors + 1)
        low = self._mean_quantile(0, self.largest, _TAIL) / per_frame
        high = self._mean_quantile(burst, burst, 1 - _TAIL) / per_frame
        rate = self.errors / (self.frames * per_frame)
        return min(low, rate), max(high, rate)

    def _mean_quantile(self, extra: float, ceiling: float, probability: float) -> float:
        """A quantile of the Dirichlet-weighted mean of the counts and `extra`, all within [0, ceiling].

        It comes from the beta distribution of equal mean and variance, which is exact when every count is
        0 or `ceiling`.
        """
        from scipy.special import betaincinv  # slow to import, and only needed here

        samples = self.frames + 1
        mean = (self.errors + extra) / samples
        spread = (self.squares + extra**2) / samples - mean**2
        if spread <= 0 or mean >= ceiling:
            return mean
        weight = mean * (ceiling - mean) * (samples + 1) / spread - 1
        share = mean / ceiling
        return ceiling * float(betaincinv(share * weight, (1 - share) * weight, probability))
