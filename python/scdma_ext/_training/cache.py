"""Trained detectors, kept on disk by their full configuration."""

import copy
import hashlib
import json
import os
import sys
from pathlib import Path
from typing import Any

from .. import _migrations
from .._detector import STPGDetector
from .._messages import warn
from .._storage import load_tensors, locked_folder
from .._system import Signature
from .acceptance import compare_with_start
from .checkpoint import TRAINING_CHECKPOINT
from .configuration import cache_key
from .loop import ProgressCallback
from .model_folder import ModelFolder, TrainedModel
from .recipe import Recipe
from .run import run_training


def cache_folder() -> Path:
    if chosen := os.environ.get("SCDMA_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "scdma_ext"


def trained(
    detector: STPGDetector, signature: Signature, recipe: Recipe, progress: ProgressCallback | None = None
) -> TrainedModel:
    """What `train` would make of the detector, which is left as it is."""
    entry = _entry(cache_key(detector, signature, recipe))

    def train(checkpoint: Path | None) -> TrainedModel:
        fresh = copy.deepcopy(detector).to(signature.device)
        return TrainedModel(fresh, run_training(fresh, signature, recipe, checkpoint, progress))

    result = _read(entry, recipe, signature)  # a complete entry needs no lock, so the cache may be read-only
    if result is not None:
        return result
    try:
        with locked_folder(entry.path, waiting=_announce):
            result = _read(entry, recipe, signature)  # from the run that we waited for
            if result is None:
                _drop_damaged_checkpoints(entry)
                result = train(entry.checkpoint)
                entry.save(result, with_signature=bool(recipe.learn_signature))
    except OSError as error:
        warn(
            f"the training cache {cache_folder()} cannot be used ({error.strerror or error}), so what is trained is "
            "not kept; set SCDMA_CACHE to a folder that can be written"
        )
    return result or train(None)


def trained_by_release(
    release: str, detector: STPGDetector, signature: Signature, recipe: Recipe
) -> TrainedModel | None:
    """What an earlier release left in the cache, if that is not the entry that `trained` would use."""
    key = cache_key(detector, signature, recipe)
    if (earlier := _migrations.cache_key_in(release, key)) == key:
        return None
    entry = _entry(earlier)
    found = _read(entry, recipe, signature)
    if found and compare_with_start(found.detector, detector, found.signature, recipe).clearly_worse:
        warn(
            f"the parameters that release {release} trained, in {entry.path}, make more errors than untrained ones; "
            "run into a new output folder to have them trained anew"
        )
    return found


def _entry(key: dict[str, Any]) -> ModelFolder:
    return ModelFolder(cache_folder() / hashlib.sha256(json.dumps(key, sort_keys=True).encode()).hexdigest()[:32])


def _announce(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _read(entry: ModelFolder, recipe: Recipe, signature: Signature) -> TrainedModel | None:
    """None unless the entry is complete. A damaged one is trained anew and replaced."""
    try:
        detector, stored = entry.load(None if recipe.learn_signature else signature)
        if recipe.learn_signature:
            signature = signature.with_values(stored.values.to(signature.device))
    except OSError:
        return None
    except ValueError as error:
        warn(f"an entry of the training cache is not used: {error}")
        return None
    return TrainedModel(detector.to(signature.device), signature)


def _drop_damaged_checkpoints(entry: ModelFolder) -> None:
    for file in entry.checkpoints():
        try:
            load_tensors(file, TRAINING_CHECKPOINT)
        except ValueError:
            file.unlink()
