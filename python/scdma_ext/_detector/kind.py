"""The state_dict entry that records which kind of detector the parameters belong to."""

import json
from typing import Any

import torch

from .schedule import SCHEDULE_VERSION

KIND_KEY = "_kind"


def kind_tensor(kind: dict[str, Any]) -> torch.Tensor:
    """Encodes JSON as character codes: safetensors stores only tensors, and codes survive casting and averaging."""
    return torch.tensor(list(json.dumps(kind).encode()), device="cpu")


def stored_schedule_version(stored: torch.Tensor | None, own: dict[str, Any]) -> int:
    """Returns the state's schedule version, and raises if the state is for another kind of detector.

    A state from release 0.1.0 does not record its kind, and is accepted unchecked.
    """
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
