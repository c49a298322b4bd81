"""The systems and channels on which BP is timed."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch

import scdma_ext as sx


def scma_codebook(chips: int = 4, codewords: int = 4) -> sx.Codebook:
    """A user for each pair of chips. Like CS1, each sends turned real levels, large on one chip where they are small
    on the other."""
    pairs = list(itertools.combinations(range(chips), 2))
    sizes = torch.linspace(1, 3.5, codewords // 2)
    levels = [torch.cat([-sizes.flip(0), sizes]), torch.cat([sizes, -sizes.flip(0)])]
    dense = torch.zeros(chips, codewords, len(pairs), dtype=torch.complex64)
    for chip in range(chips):
        users = [user for user, pair in enumerate(pairs) if chip in pair]
        for slot, user in enumerate(users):
            turn = math.pi * slot / len(users)
            dense[chip, :, user] = levels[pairs[user].index(chip)] * complex(math.cos(turn), math.sin(turn))
    return sx.Codebook.from_dense(dense)


@dataclass(frozen=True)
class Case:
    make_system: Callable[[], sx.Signature | sx.Codebook]
    frames: int
    snr_db: float
    iterations: int
    modulation: str | None = None
    fading: bool = False
    antennas: int = 1
    dtype: torch.dtype = torch.float32

    def draw(self, device: torch.device) -> tuple[torch.Tensor, sx.Signature | sx.Codebook, dict[str, Any]]:
        """The samples, the system, and the detector's keywords."""
        system = self.make_system().to(self.dtype).to(device)
        link: dict[str, Any] = {"snr_db": self.snr_db, "modulation": self.modulation}
        if self.antennas > 1:
            link["antennas"] = self.antennas
        if self.fading:
            shape = (self.frames, *[self.antennas] * (self.antennas > 1), len(system.values))
            gains = torch.randn(shape, dtype=self.dtype.to_complex(), generator=torch.Generator().manual_seed(0))
            link["edge_gains"] = gains.to(device)
        return sx.transmit(system, self.frames, seed=0, **link)[1], system, link | {"iterations": self.iterations}


_paper = partial(sx.Signature.gallager, 1200, 1000, 6)

SCMA = {
    "4 x 6, 13 dB": Case(scma_codebook, 65536, 13, 6),
    "4 x 6, 18 dB": Case(scma_codebook, 65536, 18, 6),
    "4 x 6, Rayleigh, 15 dB": Case(scma_codebook, 65536, 15, 6, fading=True),
    "4 x 6, Rayleigh, 25 dB": Case(scma_codebook, 32768, 25, 6, fading=True),
}
SIZES = {
    "5 x 10, 16 dB": Case(partial(scma_codebook, 5), 8192, 16, 6),
    "8 codewords, 20 dB": Case(partial(scma_codebook, 4, 8), 8192, 20, 6),
    "16 codewords, 22 dB": Case(partial(scma_codebook, 4, 16), 1024, 22, 6),
}
SIGNATURES = {
    "k = 6, 11 dB": Case(_paper, 208, 11, 30),
    "k = 6, 18 dB": Case(_paper, 64, 18, 30),
    "k = 6, Rayleigh, 11 dB": Case(_paper, 32, 11, 30, fading=True),
    "k = 6, QPSK with phases, 11 dB": Case(
        partial(sx.Signature.gallager, 120, 100, 6, weights="phases"), 32, 11, 30, "qpsk"
    ),
}
