"""Where a sweep's points lie."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import torch

MOST_POINTS = 1000
_DECIMALS = 6
_LARGEST_DB = 150

Decibels = float | Iterable[float]


class Grid(NamedTuple):
    """SNRs, or values of Eb/N0, which are other SNRs for each system."""

    values: list[float]
    is_ebn0: bool = False

    @classmethod
    def of(cls, decibels: Decibels, is_ebn0: bool = False) -> Self:
        return cls(snr_values(decibels, "ebn0_db" if is_ebn0 else "snr_db"), is_ebn0)

    def snrs(self, ebn0_offset: float) -> list[float]:
        return snr_values(value - ebn0_offset for value in self.values) if self.is_ebn0 else self.values


def snr_values(decibels: Decibels, name: str = "snr_db") -> list[float]:
    """Distinct values, rounded so that 0.1 + 0.2 and 0.3 are one point with the same frames."""
    given: Any = decibels.tolist() if isinstance(decibels, torch.Tensor | np.ndarray) else decibels
    values: dict[float, None] = {}
    for value in given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be a number or a sequence of numbers, but holds {value!r}")
        if not abs(float(value)) <= _LARGEST_DB:
            raise ValueError(f"an SNR must lie within +-{_LARGEST_DB} dB, not at {value}")
        values[round(float(value), _DECIMALS) + 0.0] = None
        if len(values) > MOST_POINTS:
            raise ValueError(f"a sweep takes at most {MOST_POINTS} SNRs")
    if not values:
        raise ValueError(f"{name} is empty")
    return list(values)


def ebn0_of(snr_db: float, ebn0_offset: float) -> float:
    """With a decimal less than the SNR, so that a value that was given comes back as it was."""
    return round(snr_db + ebn0_offset, _DECIMALS - 1) + 0.0
