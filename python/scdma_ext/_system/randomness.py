"""Counter-based random numbers: those of a frame depend only on the seed, the stream and the frame's number."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import torch

from .._checks import valid_seed
from .arithmetic import real_dtype
from .system import System

# Streams below these belong to the simulation, so that nothing is evaluated on frames it was trained on.
TRANSMIT_STREAM, TRAINING_STREAM, VALIDATION_STREAM = range(2**62, 2**62 + 3)


def seed_or_random(seed: int | None) -> int:
    return int(torch.randint(2**63 - 1, (), device="cpu")) if seed is None else valid_seed(seed)


@dataclass(frozen=True)
class Source:
    """The random numbers of some consecutive frames, on the system's device and in its precision."""

    system: System
    frames: int
    seed: int
    stream: int
    first_frame: int = 0

    def key(self, purpose: str) -> int:
        digest = hashlib.blake2b(f"{self.seed} {self.stream} {purpose}".encode(), digest_size=8).digest()
        return int.from_bytes(digest, "little", signed=True)

    def bits(self, count: int) -> torch.Tensor:
        """[frames, count]"""
        return self._draw(torch.ops.scdma_ext._random_bits, "bits", count, False)[0]

    def bits_and_signs(self, count: int) -> tuple[torch.Tensor, torch.Tensor]:
        """[frames, count]: the bits, and the same as +1 and -1."""
        return self._draw(torch.ops.scdma_ext._random_bits, "bits", count)

    def normal(self, purpose: str, count: int, is_complex: bool) -> torch.Tensor:
        """[frames, count] of unit variance, real or complex. A larger count starts with the same numbers."""
        reals = 2 * count if is_complex else count
        samples = self._draw(torch.ops.scdma_ext._random_normal, purpose, reals + -reals % 4)[:, :reals]
        samples = samples.to(real_dtype(self.system.values))
        if not is_complex:
            return samples
        result = samples.new_empty((self.frames, count), dtype=samples.dtype.to_complex())
        torch.mul(samples, math.sqrt(0.5), out=torch.view_as_real(result).flatten(1))
        return result

    def _draw(self, op: Any, purpose: str, count: int, *options: bool) -> Any:
        return op(self.system.indices, self.key(purpose), self.first_frame, self.frames, count, *options)
