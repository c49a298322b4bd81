"""Gray-labelled constellations of unit energy, labelled as in 3GPP TS 38.211 and Sionna."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import torch

from .._checks import as_tensor, one_of
from .._messages import Message, argument
from .codebook import Codebook
from .graph import as_complex, as_real


class Threshold(NamedTuple):
    """A decision boundary at `distance` from the sent point.

    The BER is the sum over boundaries of `weight` times the probability that noise crosses it. A boundary is a whole
    line if `angle` is pi, and otherwise a ray at pi - `angle` from the point's phase.
    """

    weight: float
    distance: float
    angle: float = math.pi


@dataclass(frozen=True)
class Modulation:
    """Each axis carries the levels +-1, +-3, ... times `unit`. A QAM symbol's bits alternate between the axes."""

    name: str
    axis_bits: int
    is_complex: bool
    separable: ClassVar[bool] = True  # whether each axis carries bits of its own

    @property
    def keyword(self) -> str | None:
        """The argument `modulation` as detectors are given it and files store it: None for the default, BPSK."""
        return None if self.name == "bpsk" else self.name

    @property
    def axes(self) -> int:
        return 2 if self.is_complex else 1

    @property
    def bits(self) -> int:
        return self.axis_bits * self.axes

    @property
    def levels(self) -> int:
        return 1 << self.axis_bits

    @property
    def unit(self) -> float:
        return math.sqrt(3 / (self.axes * (self.levels**2 - 1)))

    def by_axis(self, per_bit: torch.Tensor) -> torch.Tensor:
        """[..., users, bits] to [..., users * axes, axis_bits]"""
        return per_bit.unflatten(-1, (self.axis_bits, self.axes)).transpose(-1, -2).flatten(-3, -2)

    def by_symbol(self, per_axis: torch.Tensor) -> torch.Tensor:
        """The inverse of `by_axis`."""
        return per_axis.unflatten(-2, (-1, self.axes)).transpose(-1, -2).flatten(-2)

    def levels_of(self, signs: torch.Tensor) -> torch.Tensor:
        """From bits as +-1, [..., axis_bits], to the odd whole numbers that they label."""
        level = signs[..., -1]
        for bit in range(self.axis_bits - 2, -1, -1):
            level = signs[..., bit] * ((1 << (self.axis_bits - 1 - bit)) - level)
        return level

    def axis_levels(self, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
        """The level of each label of one axis."""
        return self.levels_of(_all_labels(self.axis_bits, dtype, device))

    def map(self, signs: torch.Tensor) -> torch.Tensor:
        """From bits as +-1, [..., users, bits], to symbols [..., users]."""
        levels = self.levels_of(self.by_axis(signs))
        if self.bits == 1:
            return levels
        return as_complex(levels * self.unit) if self.is_complex else levels * self.unit

    def points(self, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
        """The constellation, ordered by label. A label's first bit is the most significant bit of its index."""
        return self.map(_all_labels(self.bits, dtype, device))

    def margins(self, symbols: torch.Tensor) -> torch.Tensor:
        """Soft bits [..., users, bits] from symbols [..., users]: negative where the nearest point's bit is 1."""
        margins = [as_real(symbols) / self.unit]
        for bit in range(1, self.axis_bits):
            margins.append((1 << (self.axis_bits - bit)) - margins[-1].abs())
        return self.by_symbol(torch.stack(margins, dim=-1))

    def thresholds(self) -> list[Threshold]:
        by_level = self.axis_levels(torch.float64, torch.device("cpu")).argsort()
        labels = bits_of_index(by_level, self.axis_bits)
        wrong = (labels[:, None] != labels[None, :]).sum(dim=-1)
        share = 2 / (self.levels * self.axis_bits)  # the 2 counts noise in the opposite direction, by symmetry
        # Each threshold that noise crosses changes the number of wrong bits, up or down.
        added = [float((wrong.diagonal(step + 1) - wrong.diagonal(step)[:-1]).sum()) for step in range(self.levels - 1)]
        return [Threshold(share * errors, (2 * step + 1) * self.unit) for step, errors in enumerate(added) if errors]


@dataclass(frozen=True)
class _EightPsk(Modulation):
    """Points at odd multiples of pi / 8. The first two bits are as in QPSK; the third is 1 near the imaginary axis."""

    separable: ClassVar[bool] = False

    @property
    def bits(self) -> int:
        return 3

    @property
    def levels(self) -> int:
        raise ValueError("8psk has no levels on each axis, which this detector needs; use " + bp_or_ep())

    def map(self, signs: torch.Tensor) -> torch.Tensor:
        near, far = math.cos(math.pi / 8), math.sin(math.pi / 8)
        tilt = signs[..., 2] * ((near - far) / 2)
        return torch.complex(signs[..., 0] * ((near + far) / 2 + tilt), signs[..., 1] * ((near + far) / 2 - tilt))

    def margins(self, symbols: torch.Tensor) -> torch.Tensor:
        return torch.stack([symbols.real, symbols.imag, symbols.real.abs() - symbols.imag.abs()], dim=-1)

    def thresholds(self) -> list[Threshold]:
        # On average a point's neighbours differ from it in one bit, and all other points in two.
        return [Threshold(2 / 3, math.sin(phase), math.pi - phase) for phase in (math.pi / 8, 3 * math.pi / 8)]


def bp_or_ep() -> Message:
    return (
        argument("detector", "bp", in_python="bp_detect") + " or " + argument("detector", "ep", in_python="ep_detect")
    )


BPSK = Modulation("bpsk", 1, is_complex=False)
MODULATIONS = {
    modulation.name: modulation
    for modulation in (
        BPSK,
        Modulation("qpsk", 1, is_complex=True),
        _EightPsk("8psk", 1, is_complex=True),
        Modulation("4pam", 2, is_complex=False),
        Modulation("8pam", 3, is_complex=False),
        Modulation("16qam", 2, is_complex=True),
        Modulation("64qam", 3, is_complex=True),
    )
}


def modulation_named(name: str | None) -> Modulation:
    """Users may spell BPSK as None or "bpsk". Inside the package, a modulation is always one of these objects."""
    if name is None:
        return BPSK
    one_of("modulation", name, MODULATIONS)
    return MODULATIONS[name]


def bits_of_index(index: torch.Tensor, bits: int) -> torch.Tensor:
    return (index[..., None] >> torch.arange(bits - 1, -1, -1, device=index.device) & 1).to(torch.uint8)


def signs_of(bits: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
    return 1 - 2 * bits.to(dtype)


def _all_labels(bits: int, dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    return signs_of(bits_of_index(torch.arange(1 << bits, device=device), bits), dtype)


def index_of_bits(bits: torch.Tensor) -> torch.Tensor:
    return (bits.long() << torch.arange(bits.shape[-1] - 1, -1, -1, device=bits.device)).sum(dim=-1)


def to_bits(symbols: Any, modulation: str | Codebook | None = None) -> torch.Tensor:
    """The bits of the nearest points: [..., users], or [..., users, bits] with several bits a symbol.

    `symbols` are sent or soft symbols, or with a Codebook the indices that `transmit` returns. Zero counts as +1.
    """
    symbols = as_tensor("symbols", symbols)
    if isinstance(modulation, Codebook):
        size = 1 << modulation.bits
        if symbols.is_floating_point() or symbols.is_complex() or ((symbols < 0) | (symbols >= size)).any():
            raise ValueError(f"a codebook's symbols are codeword indices from 0 to {size - 1}")
        return bits_of_index(symbols, modulation.bits).squeeze(-1)
    scheme = modulation_named(modulation)
    if symbols.is_complex() != scheme.is_complex:
        raise TypeError(f"{scheme.name} symbols cannot have dtype {symbols.dtype}")
    if symbols.isnan().any():
        raise ValueError("symbols hold NaN, which has no nearest point")
    return (scheme.margins(symbols) < 0).to(torch.uint8).squeeze(-1)
