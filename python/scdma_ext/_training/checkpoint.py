"""An unfinished training run, saved after each generation."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import torch
from torch import nn

from .._checkpoints import require_same_run
from .._detector.kind import KIND_KEY
from .._storage import load_tensors, save_tensors

_KIND, _VERSION = "training checkpoint", 2


class Checkpoint:
    def __init__(self, path: Path, identity: dict[str, Any], derived: bool = False) -> None:
        self._path, self._identity, self._derived = path, identity, derived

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
        require_same_run(self._path, "training run", stored, self._identity, free)


def is_readable(path: Path) -> bool:
    try:
        load_tensors(path, _KIND, _VERSION)
    except ValueError:
        return False
    return True
