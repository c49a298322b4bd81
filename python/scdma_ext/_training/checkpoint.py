"""An unfinished training run, saved after each generation."""

import json
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import torch
from torch import nn

from .._storage import load_tensors, save_tensors

_KIND, _VERSION = "training checkpoint", 1


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], identity: dict[str, Any]) -> None:
        self._path, self._identity = Path(path), json.loads(json.dumps(identity))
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
        if differing := [key for key, value in self._identity.items() if metadata["identity"].get(key) != value]:
            raise ValueError(
                f"{self._path}: belongs to a training run with another {', '.join(differing)}; "
                "choose another file, or delete it"
            )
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
