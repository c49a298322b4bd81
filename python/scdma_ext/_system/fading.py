"""The fading laws. A new one is an entry in `LAWS`."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from numpy.typing import NDArray

from .._checks import Array, as_tensor
from .._constants import as_constant
from .arithmetic import real_dtype
from .gains import gain_shape
from .randomness import TRANSMIT_STREAM, Source
from .system import System

Scope = Literal["edge", "user", "chip", "frame"]
GainFunction = Callable[[System, int, int, int], Any]

_FEW_FRAMES = 8
_MOST_SAMPLE_FRAMES, _SAMPLE_GAINS = 2**14, 2**21
_GAINS_AT_ONCE = 2**21
_LARGE_FRAME = 2**22  # gains; 32 such frames take 1 GiB
_RESULT = "the fading function's result"


def gains_in(scope: Scope, system: System) -> int:
    return {"edge": system._mask.edges, "user": system.users, "chip": system.chips, "frame": 1}[scope]


@dataclass(frozen=True)
class Rician:
    """Independent gains of unit mean power: a fixed part with K times the power of a complex Gaussian one."""

    scope: Scope  # what has a gain of its own
    title: str  # with a place for "Rayleigh" or "Rician"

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
    "rayleigh": Rician("edge", "{} uplink"),
    "rayleigh-user": Rician("user", "flat {} uplink"),
    "rayleigh-chip": Rician("chip", "{} downlink"),
    "rayleigh-flat": Rician("frame", "flat {} downlink"),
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
        system = source.system
        shape, dtype = gain_shape(system, "edge", (source.frames, antennas)), real_dtype(system.values).to_complex()
        gains, done = torch.empty(shape, dtype=dtype, device=system.device), 0
        for piece in self.pieces(source, antennas):
            gains[done : done + len(piece)] = piece
            done += len(piece)
        return gains

    def pieces(self, source: Source, antennas: int) -> Iterator[torch.Tensor]:
        """The gains of a few frames at a time. They may share the function's memory, so use each before the next."""
        system, end = source.system, source.first_frame + source.frames
        size = block_size(system, antennas)
        for start in range(source.first_frame // size * size, end, size):
            block = self._block(source, start // size, size, antennas)
            step = max(_GAINS_AT_ONCE // max(math.prod(block.shape[1:]), antennas * system._mask.edges, 1), 1)
            for first in range(max(source.first_frame, start), min(end, start + size), step):
                yield _by_edge(block[first - start : min(first + step, end) - start], system)
            del block  # before the next one is drawn

    def fingerprint(self, system: System, antennas: int) -> dict[str, list[float]]:
        """Identifies the function by the gains that it draws, as JSON.

        The large sample shows what happens in only a few frames of a hundred. Earlier files hold only the small one.
        """
        frames = min(_SAMPLE_GAINS // max(antennas * system._mask.edges, 1), _MOST_SAMPLE_FRAMES)
        sample = self._sample(system, antennas, max(frames, block_size(system, antennas)))
        # One weighted sum for each frame is far quicker to sum up than all gains.
        return {"gains": self._few_frames(system, antennas), "gains_sample": _summary(map(_weighted_sums, sample))}

    def require_repeatable(self, system: System, antennas: int) -> None:
        if self._few_frames(system, antennas) != self._few_frames(system, antennas):
            raise ValueError("the fading function gave other gains for the same seed; draw them from its seed alone")

    def _few_frames(self, system: System, antennas: int) -> list[float]:
        return _summary(self._sample(system, antennas, min(_FEW_FRAMES, block_size(system, antennas))))

    def _sample(self, system: System, antennas: int, frames: int) -> Iterator[torch.Tensor]:
        return self.pieces(Source(system, frames, 0, TRANSMIT_STREAM), antennas)

    def _block(self, source: Source, block: int, frames: int, antennas: int) -> Array:
        """The function's result. Nothing is copied yet, since only a few of its frames may be wanted."""
        system = source.system
        with self._lock:
            given = self.function(system, frames, antennas, source.key(f"gains {block}") % 2**32)
        gains = given if isinstance(given, np.ndarray) else as_tensor(_RESULT, given)
        by_edge, matrix = (
            gain_shape(system, "edge", (frames, antennas)),
            gain_shape(system, "matrix", (frames, antennas)),
        )
        is_matrix = gains.ndim == 4 and gains.shape[:2] == matrix[:2] and _fills(gains.shape[2:], matrix[2:])
        if not is_matrix and gains.shape != by_edge:
            raise ValueError(
                f"the fading function must return [frames, antennas, edges] = {list(by_edge)} or "
                f"[frames, antennas, chips, users] = {list(matrix)}, not {list(gains.shape)}"
            )
        if is_matrix:  # undo a broadcast over chips or users
            strides = gains.strides if isinstance(gains, np.ndarray) else gains.stride()
            return gains[:, :, : None if strides[2] else 1, : None if strides[3] else 1]
        return gains


def block_size(system: System, antennas: int) -> int:
    """The frames that a fading function is asked for at a time. It decides which gains a seed gives."""
    gains = antennas * system._mask.edges
    return 1 if gains > _LARGE_FRAME else 2 ** min(max(16 - gains.bit_length(), 5), 12)


def _by_edge(given: Array, system: System) -> torch.Tensor:
    """Some frames of a function's result as complex [frames, antennas, edges], in the system's precision."""
    reason = "a Channel's gains are constants; give trainable ones as `edge_gains`"
    gains = as_constant(_RESULT, as_tensor(_RESULT, given), reason).to(system.device)
    if gains.dim() == 4:  # an axis of length 1 is not expanded, since the dense matrices can be huge
        (chip, user), (chips, users) = system.indices, gains.shape[2:]
        places = chip % chips * users + user % users
        gains = gains.flatten(2).gather(2, places.expand(*gains.shape[:2], -1))
    gains = gains.to(real_dtype(system.values).to_complex()).resolve_conj()
    if not gains.isfinite().all():
        raise ValueError("the fading function returned NaN or infinity")
    return gains


def _summary(pieces: Iterable[torch.Tensor]) -> list[float]:
    """The mean power and two weighted sums. They have only a few digits, since other machines round differently."""
    sums, count = torch.zeros(3, dtype=torch.float64), 0
    for piece in pieces:
        for some in torch.view_as_real(piece).flatten().split(_GAINS_AT_ONCE):
            parts, pattern = some.cpu().double(), _pattern(count, len(some))
            sums += torch.stack([parts @ parts, parts @ pattern.cos(), parts @ pattern.sin()])
            count += len(parts)
    sums[0] /= count
    return [float(f"{value:.4g}") for value in sums]


def _weighted_sums(gains: torch.Tensor) -> torch.Tensor:
    """One for each frame."""
    sums = torch.zeros(len(gains), dtype=torch.complex128)
    for i, some in enumerate(gains.flatten(1).split(_GAINS_AT_ONCE, dim=1)):
        sums += some.cpu().to(sums.dtype) @ _pattern(i * _GAINS_AT_ONCE, some.shape[1]).cos().to(sums.dtype)
    return sums


def _pattern(first: int, count: int) -> torch.Tensor:
    """Angles without a period, so that no regular change of the gains cancels in a sum."""
    return torch.arange(first, first + count, dtype=torch.float64).square()


def _fills(shape: tuple[int, ...], wanted: tuple[int, ...]) -> bool:
    return all(size in (1, full) for size, full in zip(shape, wanted, strict=True))
