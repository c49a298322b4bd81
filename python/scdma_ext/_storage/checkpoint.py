"""A file that holds unfinished work, from which only the same configuration may continue."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from .._messages import argument
from .atomic import StrPath
from .configuration import differences
from .locks import locked_file
from .records import RecordFormat, load_tensors, save_tensors


@dataclass(frozen=True)
class Checkpoint:
    path: Path | None  # with None, nothing is saved
    stored_as: RecordFormat
    configuration: Mapping[str, Any]  # JSON of all that the result depends on

    def save(self, done: int, tensors: Mapping[str, torch.Tensor]) -> None:
        """Saves the state after `done` rounds of work."""
        if self.path is not None:
            save_tensors(self.path, self.stored_as, tensors, {"configuration": self.configuration, "done": done})

    def restore(self) -> tuple[int, dict[str, torch.Tensor]]:
        """What `save` was last given; 0 and no tensors if there is no file yet."""
        if self.path is None or not self.path.exists():
            return 0, {}
        record = load_tensors(self.path, self.stored_as)
        if differing := differences(record.content["configuration"], self.configuration):
            names = ", ".join(dict.fromkeys(difference.keys[0] for difference in differing))
            raise ValueError(
                f"{self.path}: belongs to a {self.stored_as.kind.split()[0]} run with another {names}, and is left "
                "as it is; repeat that run's settings to go on with it, or choose another file, or delete it"
            )
        return record.content["done"], record.tensors


@contextmanager
def locked_checkpoint(given: StrPath | None) -> Iterator[Path | None]:
    """Checks and locks a user's `checkpoint` argument, so that a bad path fails before any work is done."""
    if given is None:
        yield None
        return
    if not isinstance(given, str | os.PathLike):
        raise TypeError(argument("checkpoint") + f" must be the path of a file, not {given!r}")
    with locked_file(given) as path:
        yield path
