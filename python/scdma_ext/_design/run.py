"""What both objectives share: the settings, rounds that are saved and reported, and the users' powers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from .. import _migrations
from .._storage import Checkpoint, RecordFormat
from .._system import Codebook
from .._system.arithmetic import normalised, squared_magnitude
from .._system.gather import gather_users
from .._system.spread import sum_by_user

DESIGN_CHECKPOINT = RecordFormat("design checkpoint", 2, {1: _migrations.design_checkpoint_from_1})
State = dict[str, torch.Tensor]


@dataclass(frozen=True)
class Run:
    book: Codebook
    seed: int
    equal_powers: bool
    effort: float
    checkpoint: Checkpoint
    report: Callable[[int, int, str], None]

    def random(self, *place: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *place])

    def at_unit_energy(self, values: torch.Tensor) -> torch.Tensor:
        """Scales the codewords to unit energy for each user, or without `equal_powers` on average over the users."""
        if not self.equal_powers:
            return normalised(values, self.book.users)
        energy = sum_by_user(self.book._mask, squared_magnitude(values).mean(dim=1))
        return values * gather_users(self.book._mask, energy.clamp(min=1e-30).rsqrt())[:, None]

    def remaining(self, done: int, total: int, state: Callable[[], State], detail: Callable[[], str]) -> Iterator[int]:
        """The rounds from `done` on. Each is saved and reported when the caller has finished it."""
        for index in range(done, total):
            yield index
            self.checkpoint.save(index + 1, state())
            self.report(index + 1, total, detail())
