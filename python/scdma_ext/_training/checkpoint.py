"""The state of unfinished training, as the tensors of a checkpoint."""

from collections import defaultdict
from collections.abc import Mapping

import torch
from torch import nn

from .. import _migrations
from .._storage import RecordFormat

TRAINING_CHECKPOINT = RecordFormat(
    "training checkpoint", 3, {1: _migrations.training_checkpoint_from_1, 2: _migrations.training_checkpoint_from_2}
)


def state_tensors(model: nn.Module, optimiser: torch.optim.Optimizer) -> dict[str, torch.Tensor]:
    tensors = {f"model/{name}": tensor for name, tensor in model.state_dict().items()}
    for index, state in optimiser.state_dict()["state"].items():
        tensors |= {f"optimiser/{index}/{name}": tensor for name, tensor in state.items()}
    return tensors


def restore_state(model: nn.Module, optimiser: torch.optim.Optimizer, tensors: Mapping[str, torch.Tensor]) -> None:
    model_state, optimiser_state = {}, defaultdict[int, dict[str, torch.Tensor]](dict)
    for key, tensor in tensors.items():
        owner, *name = key.split("/")
        if owner == "model":
            model_state[name[0]] = tensor
        else:
            optimiser_state[int(name[0])][name[1]] = tensor
    model.load_state_dict(model_state)
    optimiser.load_state_dict({"state": optimiser_state, "param_groups": optimiser.state_dict()["param_groups"]})
