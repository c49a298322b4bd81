"""The entry of a state_dict that says what kind of detector its numbers are for."""

import json
from typing import Any

import torch

from .schedule import SCHEDULE_VERSION

KIND_KEY = "_kind"


def kind_tensor(kind: dict[str, Any]) -> torch.Tensor:
    """JSON as character codes. safetensors takes only tensors, and these stay exact if a state is cast or averaged."""
    return torch.tensor(list(json.dumps(kind).encode()), device="cpu")


def stored_schedule_version(stored: torch.Tensor | None, own: dict[str, Any]) -> int:
    """Raises if the state is for another kind. One from release 0.1.0 does not tell, and is taken on trust."""
    if stored is None:
        return 1
    try:
        kind = json.loads(bytes(round(code) for code in stored.tolist()))
        version, given = int(kind["starting_schedule"]), {name: kind[name] for name in own}
    except (AttributeError, KeyError, TypeError, ValueError):
        raise RuntimeError(f"the state's entry {KIND_KEY!r} is damaged") from None
    if differing := [name for name in own if given[name] != own[name]]:
        theirs, ours = (", ".join(f"{name}={side[name]!r}" for name in differing) for side in (given, own))
        raise RuntimeError(
            f"the state is of a detector with {theirs}, but this one has {ours}; make the detector with {theirs}"
        )
    if version > SCHEDULE_VERSION:
        raise RuntimeError(f"the state builds on starting schedule {version}, from a later release; upgrade scdma_ext")
    return version
