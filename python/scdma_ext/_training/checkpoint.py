"""An unfinished training run, saved after each generation."""

import json
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import torch
from torch import nn

from .._detector.kind import KIND_KEY
from .._storage import load_tensors, save_tensors

_KIND, _VERSION = "training checkpoint", 2


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], identity: dict[str, Any], derived: bool = False) -> None:
        self._path, self._identity, self._derived = Path(path), json.loads(json.dumps(identity)), derived
        if not self._path.parent.is_dir():
            raise FileNotFoundError(f"{path}: cannot be written, because its folder does not exist")

    def save(self, generations: int, model: nn.Module, optimiser: torch.optim.Optimizer) -> None:
        tensors = {f"model/{name}": tensor for name, tensor in model.state_dict().items()}
        for index, state in optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser/{index}/{name}": tensor for name, tensor in state.items()}
        save_tensors(self._path, _KIND, _VERSION, tensors, {"identity": self._identity, "generations": generations})

    def restore(self, model: nn.Module, optimiser: torch.optim.Optimizer) -> int:
        """Returns the number of generations that are done."""
        if not self._path.exists():
            return 0
        tensors, metadata = load_tensors(self._path, _KIND, _VERSION)
        self._require_same_run(metadata["identity"], is_version_1=not any(key.endswith(KIND_KEY) for key in tensors))
        model_state, optimiser_state = {}, defaultdict[int, dict[str, torch.Tensor]](dict)
        for key, tensor in tensors.items():
            owner, *name = key.split("/")
            if owner == "model":
                model_state[name[0]] = tensor
            else:
                optimiser_state[int(name[0])][name[1]] = tensor
        model.load_state_dict(model_state)
        optimiser.load_state_dict({"state": optimiser_state, "param_groups": optimiser.state_dict()["param_groups"]})
        return metadata["generations"]

    def _require_same_run(self, stored: dict[str, Any], is_version_1: bool) -> None:
        # A later way of training can go on from these parameters, and they bring their starting schedule with them.
        free = {"revision", "starting schedule"}
        if self._derived and is_version_1:
            free.add("signature")  # it recorded the rounded weights, not their origin
        names = [name for name in self._identity | stored if name not in free]
        if differing := [name for name in names if stored.get(name) != self._identity.get(name)]:
            raise ValueError(
                f"{self._path}: belongs to a training run with another {', '.join(differing)}, and is left as it is; "
                "repeat that run's settings to go on with it, or choose another file"
            )


def is_readable(path: Path) -> bool:
    try:
        load_tensors(path, _KIND, _VERSION)
    except ValueError:
        return False
    return True
