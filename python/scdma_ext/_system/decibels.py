"""Lists and ranges of SNRs, as users give them."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import torch

from .._constants import as_constant
from .._messages import argument

MOST_POINTS = 1000
SNR_DECIMALS = 6
_LARGEST_DB = 150

Decibels = float | Iterable[float]
TrainingSnr = float | tuple[float, float]  # one SNR, or the range (low, high)


def snr_values(decibels: Decibels, name: str = "snr_db") -> list[float]:
    """Distinct values, rounded so that 0.1 + 0.2 and 0.3 are one point with the same frames."""
    decibels = as_constant(name, decibels)
    given: Any = decibels.tolist() if isinstance(decibels, torch.Tensor | np.ndarray) else decibels
    values: dict[float, None] = {}
    for value in given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(argument(name) + f" must be a number or a sequence of numbers, but holds {value!r}")
        if not abs(float(value)) <= _LARGEST_DB:
            raise ValueError(f"an SNR must lie within +-{_LARGEST_DB} dB, not at {value}")
        values[round(float(value), SNR_DECIMALS) + 0.0] = None
        if len(values) > MOST_POINTS:
            raise ValueError(f"a sweep takes at most {MOST_POINTS} SNRs")
    if not values:
        raise ValueError(argument(name) + " is empty")
    return list(values)


def training_snr(given: Any) -> TrainingSnr:
    low, *higher = snr_values(given, "train_snr_db")
    if not higher:
        return low
    if len(higher) > 1 or higher[0] < low:
        raise ValueError(argument("train_snr_db") + f" must be one SNR or (low, high), not {given!r}")
    return low, higher[0]


def describe_snr(snr_db: TrainingSnr) -> str:
    return f"{snr_db[0]:g} to {snr_db[1]:g} dB" if isinstance(snr_db, tuple) else f"{snr_db:g} dB"
