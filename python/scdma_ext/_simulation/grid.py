"""The SNR grid of a sweep."""

from typing import NamedTuple, Self

from .._system.decibels import SNR_DECIMALS, Decibels, snr_values


class Grid(NamedTuple):
    """Values of the SNR or of Eb/N0. One Eb/N0 corresponds to different SNRs in different systems."""

    values: list[float]
    is_ebn0: bool = False

    @classmethod
    def of(cls, decibels: Decibels, is_ebn0: bool = False) -> Self:
        return cls(snr_values(decibels, "ebn0_db" if is_ebn0 else "snr_db"), is_ebn0)

    def snrs(self, ebn0_offset: float) -> list[float]:
        return snr_values(value - ebn0_offset for value in self.values) if self.is_ebn0 else self.values


def ebn0_of(snr_db: float, ebn0_offset: float) -> float:
    """Converts to Eb/N0, rounded to one decimal fewer than the SNR so that a requested value is recovered exactly."""
    return round(snr_db + ebn0_offset, SNR_DECIMALS - 1) + 0.0
