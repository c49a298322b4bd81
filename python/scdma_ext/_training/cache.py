"""Trained detectors, kept on disk by their full configuration."""

import copy
import hashlib
import json
import os
from pathlib import Path
from typing import Any

from filelock import FileLock

from .._detector import STPGDetector
from .._system import Signature
from .loop import Progress, identity_of
from .recipe import Recipe, make_recipe
from .run import run_training


def cache_folder() -> Path:
    if chosen := os.environ.get("SCDMA_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "scdma_ext"


def trained(
    detector: STPGDetector,
    signature: Signature,
    snr_db: float | None,
    *,
    progress: Progress | None = None,
    **settings: Any,
) -> tuple[STPGDetector, Signature]:
    """What `train` would make of the detector, which is left as it is."""
    return trained_by(make_recipe(detector, snr_db, **settings), detector, signature, progress)


def trained_by(
    recipe: Recipe, detector: STPGDetector, signature: Signature, progress: Progress | None = None
) -> tuple[STPGDetector, Signature]:
    identity = json.dumps(identity_of(detector, signature, recipe), sort_keys=True)
    entry = cache_folder() / hashlib.sha256(identity.encode()).hexdigest()[:32]
    entry.mkdir(parents=True, exist_ok=True)
    detector_file, signature_file = entry / "detector.safetensors", entry / "signature.safetensors"
    checkpoint = entry / "checkpoint.safetensors"
    with FileLock(entry / "lock"):  # a second process waits for the result instead of training too
        if not detector_file.exists():
            fresh = copy.deepcopy(detector).to(signature.device)
            learned = run_training(fresh, signature, recipe, checkpoint, progress)
            if recipe.learn_signature:
                learned.save(signature_file)
            fresh.save(detector_file)  # last, since it marks the entry as whole
            for unfinished in entry.glob(f"{checkpoint.name}*"):
                unfinished.unlink()
    if recipe.learn_signature:
        signature = signature.with_values(Signature.load(signature_file).values.to(signature.device))
    return STPGDetector.load(detector_file).to(signature.device), signature
