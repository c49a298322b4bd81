"""The fading laws. A new one is an entry in `LAWS`."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from numpy.typing import NDArray

from .._checks import as_tensor
from .arithmetic import real_dtype
from .channel_state import gain_shape
from .gather import gather_matrix
from .randomness import TRANSMIT_STREAM, Source
from .system import System

Scope = Literal["edge", "user", "chip", "frame"]
GainFunction = Callable[[System, int, int, int], Any]

_FEW_FRAMES = 8
_MOST_SAMPLE_FRAMES, _SAMPLE_GAINS = 2**14, 2**21


def gains_in(scope: Scope, system: System) -> int:
    return {"edge": system._mask.edges, "user": system.users, "chip": system.chips, "frame": 1}[scope]


@dataclass(frozen=True)
class Rician:
    """Independent gains of unit mean power: a fixed part with K times the power of a complex Gaussian one."""

    scope: Scope  # what has a gain of its own
    title: str

    def draw(self, source: Source, antennas: int, rician_k: float) -> torch.Tensor:
        """[frames, antennas, gains]"""
        count = gains_in(self.scope, source.system)
        scattered = source.normal("gains", antennas * count, is_complex=True).unflatten(1, (antennas, count))
        if not rician_k:
            return scattered
        return scattered.mul_(math.sqrt(1 / (rician_k + 1))).add_(math.sqrt(rician_k / (rician_k + 1)))

    def log_mgf(self, exponent: NDArray[np.float64], rician_k: float) -> NDArray[np.float64]:
        """ln of the mean of exp(-exponent |gain|^2), from which the single-user bound follows."""
        scattered = exponent / (rician_k + 1)
        return -np.log1p(scattered) - rician_k * scattered / (1 + scattered)


LAWS = {
    "rayleigh": Rician("edge", ""),
    "rayleigh-user": Rician("user", " per user"),
    "rayleigh-chip": Rician("chip", " per chip"),
    "rayleigh-flat": Rician("frame", " per frame"),
}


@dataclass(frozen=True)
class CustomFading:
    """A user's `function(system, frames, antennas, seed)`.

    It is asked for whole blocks of a fixed size, so that a frame's gains do not depend on how a run is cut up.
    """

    function: GainFunction
    scope: ClassVar[Scope] = "edge"
    _lock: ClassVar[threading.RLock] = threading.RLock()  # the function may seed a global generator

    def draw(self, source: Source, antennas: int, rician_k: float) -> torch.Tensor:
        size = _block_size(source.system, antennas)
        first, skipped = divmod(source.first_frame, size)
        count = max(1, -(-(skipped + source.frames) // size))
        blocks = [self._block(source, block, size, antennas) for block in range(first, first + count)]
        return torch.cat(blocks)[skipped : skipped + source.frames]

    def fingerprint(self, system: System, antennas: int) -> dict[str, list[float]]:
        """Identifies the function by the gains that it draws, as JSON.

        The large sample shows what happens in only a few frames of a hundred. Earlier files hold only the small one.
        """
        frames = min(_SAMPLE_GAINS // max(antennas * system._mask.edges, 1), _MOST_SAMPLE_FRAMES)
        gains = self._sample(system, antennas, max(frames, _block_size(system, antennas)))
        return {"gains": _summary(gains[:_FEW_FRAMES]), "gains_sample": _sample_summary(gains)}

    def require_repeatable(self, system: System, antennas: int) -> None:
        first, second = (_summary(self._sample(system, antennas, _FEW_FRAMES)) for _ in range(2))
        if first != second:
            raise ValueError("the fading function gave other gains for the same seed; draw them from its seed alone")

    def _sample(self, system: System, antennas: int, frames: int) -> torch.Tensor:
        return self.draw(Source(system, frames, 0, TRANSMIT_STREAM), antennas, 0)

    def _block(self, source: Source, block: int, frames: int, antennas: int) -> torch.Tensor:
        system = source.system
        with self._lock:
            given = self.function(system, frames, antennas, source.key(f"gains {block}") % 2**32)
        gains = as_tensor("the fading function's result", given).detach()
        gains = gains.to(system.device, real_dtype(system.values).to_complex(), copy=True)
        by_edge, matrix = (
            gain_shape(system, "edge", (frames, antennas)),
            gain_shape(system, "matrix", (frames, antennas)),
        )
        if gains.dim() == 4 and gains.shape[:2] == matrix[:2] and _fills(gains.shape[2:], matrix[2:]):
            gains = gather_matrix(system._mask, gains.expand(matrix))
        elif gains.shape != by_edge:
            raise ValueError(
                f"the fading function must return [frames, antennas, edges] = {list(by_edge)} or "
                f"[frames, antennas, chips, users] = {list(matrix)}, not {list(gains.shape)}"
            )
        if not gains.isfinite().all():
            raise ValueError("the fading function returned NaN or infinity")
        return gains


def _block_size(system: System, antennas: int) -> int:
    return 2 ** min(max(16 - (antennas * system._mask.edges).bit_length(), 5), 12)


def _summary(gains: torch.Tensor) -> list[float]:
    """The mean power and two weighted sums. They have only a few digits, since other machines round differently."""
    parts = torch.view_as_real(gains.cpu()).double().flatten()
    pattern = torch.arange(len(parts), dtype=torch.float64).square()
    return [float(f"{value:.4g}") for value in (parts.square().mean(), parts @ pattern.cos(), parts @ pattern.sin())]


def _sample_summary(gains: torch.Tensor) -> list[float]:
    """The summary of one weighted sum for each frame, which is far quicker than that of all gains."""
    rows = gains.flatten(1).cpu()
    weights = torch.arange(rows.shape[1], dtype=torch.float64).square().cos().to(torch.complex128)
    return _summary(
        torch.cat(
            [some.to(weights.dtype) @ weights for some in rows.split(max(_SAMPLE_GAINS // max(len(weights), 1), 1))]
        )
    )


def _fills(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    return all(size in (1, full) for size, full in zip(shape, wanted, strict=True))
