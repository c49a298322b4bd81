"""What both objectives share: the settings, rounds that are saved and reported, and the users' powers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .._checkpoints import require_same_run
from .._ops.spread import sum_by_user
from .._storage import load_tensors, save_tensors
from .._system import Codebook
from .._system.arithmetic import normalised, squared_magnitude
from .._system.gather import gather_users

_KIND, _VERSION = "design checkpoint", 1
State = dict[str, torch.Tensor]


@dataclass(frozen=True)
class Run:
    book: Codebook
    seed: int
    equal_powers: bool
    effort: float
    identity: dict[str, Any]  # all that the result depends on
    checkpoint: Path | None
    report: Callable[[int, int, str], None]

    def random(self, *place: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *place])

    def at_unit_energy(self, values: torch.Tensor) -> torch.Tensor:
        """Codewords with an energy of one for each user, or on average."""
        if not self.equal_powers:
            return normalised(values, self.book.users)
        energy = sum_by_user(self.book._mask, squared_magnitude(values).mean(dim=1))
        return values * gather_users(self.book._mask, energy.clamp(min=1e-30).rsqrt())[:, None]

    def restore(self) -> tuple[int, State]:
        """The number of rounds that are done, and what the last one saved."""
        if self.checkpoint is None or not self.checkpoint.exists():
            return 0, {}
        state, metadata = load_tensors(self.checkpoint, _KIND, _VERSION)
        require_same_run(self.checkpoint, "design", metadata["identity"], self.identity)
        return metadata["rounds done"], state

    def remaining(self, done: int, total: int, state: Callable[[], State], detail: Callable[[], str]) -> Iterator[int]:
        """The rounds from `done` on. Each is saved and reported when the caller has finished it."""
        for index in range(done, total):
            yield index
            if self.checkpoint is not None:
                metadata = {"identity": self.identity, "rounds done": index + 1}
                save_tensors(self.checkpoint, _KIND, _VERSION, state(), metadata)
            self.report(index + 1, total, detail())
