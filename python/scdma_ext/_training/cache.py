"""Trained detectors, kept on disk by their full configuration."""

import copy
import hashlib
import json
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from .._detector import STPGDetector
from .._locks import locked
from .._system import Signature
from .checkpoint import is_readable
from .held_out import Entrant
from .identity import identity_of, released_identity
from .loop import Progress
from .recipe import Recipe, make_recipe
from .run import run_training
from .verdict import standing

_DETECTOR, _SIGNATURE, _CHECKPOINT = "detector.safetensors", "signature.safetensors", "checkpoint.safetensors"


def cache_folder() -> Path:
    if chosen := os.environ.get("SCDMA_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "scdma_ext"


def trained(
    detector: STPGDetector,
    signature: Signature,
    snr_db: float | None,
    *,
    progress: Progress | None = None,
    **settings: Any,
) -> Entrant:
    """What `train` would make of the detector, which is left as it is."""
    return trained_by(make_recipe(detector, snr_db, **settings), detector, signature, progress)


def trained_by(
    recipe: Recipe, detector: STPGDetector, signature: Signature, progress: Progress | None = None
) -> Entrant:
    entry = _entry(identity_of(detector, signature, recipe))

    def train(checkpoint: Path | None) -> Entrant:
        fresh = copy.deepcopy(detector).to(signature.device)
        return Entrant(fresh, run_training(fresh, signature, recipe, checkpoint, progress))

    result = _read(entry, recipe, signature)  # a whole entry needs no lock, so the cache may be read-only
    if result is not None:
        return result
    try:
        entry.mkdir(parents=True, exist_ok=True)
        with locked(entry / "lock", f"the training cache {entry}", _announce):
            result = _read(entry, recipe, signature)  # from the run that we waited for
            if result is None:
                _drop_damaged_checkpoints(entry)
                result = train(entry / _CHECKPOINT)
                _write(entry, recipe, result)
    except OSError as error:
        warnings.warn(
            f"the training cache {cache_folder()} cannot be used ({error.strerror or error}), so what is trained is "
            "not kept; set SCDMA_CACHE to a folder that can be written",
            RuntimeWarning,
            stacklevel=2,
        )
    return result or train(None)


def trained_by_release_1(
    detector: STPGDetector,
    signature: Signature,
    snr_db: float | None,
    *,
    progress: Progress | None = None,
    **settings: Any,
) -> Entrant | None:
    """What release 0.1.0 made of the detector, for a point that began with that. None if it cannot be had."""
    recipe = make_recipe(detector, snr_db, **settings)
    if recipe.revision == 1:
        return trained_by(recipe, detector, signature, progress)
    entry = _entry(released_identity(detector, signature, recipe))
    found = _read(entry, recipe, signature)
    start = copy.deepcopy(detector).to(signature.device)
    if found and standing(found.detector, start, found.signature, recipe).clearly_worse:
        warnings.warn(
            f"the parameters that release 0.1.0 trained, in {entry}, make more errors than untrained ones; "
            "run into a new output folder to have them trained anew",
            RuntimeWarning,
            stacklevel=2,
        )
    return found


def _entry(identity: dict[str, Any]) -> Path:
    return cache_folder() / hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:32]


def _announce(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _read(entry: Path, recipe: Recipe, signature: Signature) -> Entrant | None:
    """None unless the entry is whole. A damaged one is trained anew and replaced."""
    try:
        detector = STPGDetector.load(entry / _DETECTOR).to(signature.device)
        if recipe.learn_signature:
            signature = signature.with_values(Signature.load(entry / _SIGNATURE).values.to(signature.device))
    except OSError:
        return None
    except ValueError as error:
        warnings.warn(f"an entry of the training cache is not used: {error}", RuntimeWarning, stacklevel=2)
        return None
    return Entrant(detector, signature)


def _drop_damaged_checkpoints(entry: Path) -> None:
    for file in entry.glob(f"{_CHECKPOINT}*"):
        if not is_readable(file):
            file.unlink()


def _write(entry: Path, recipe: Recipe, result: Entrant) -> None:
    if recipe.learn_signature:
        result.signature.save(entry / _SIGNATURE)
    result.detector.save(entry / _DETECTOR)  # last, since it marks the entry as whole
    for unfinished in entry.glob(f"{_CHECKPOINT}*"):
        unfinished.unlink()
