"""What tells one training run from another, in checkpoints and in the cache."""

import hashlib
from dataclasses import fields
from typing import Any

from .._detector import STPGDetector
from .._system import Signature, fingerprint
from .._system.system import require_signature
from .recipe import Recipe


def training_configuration(detector: STPGDetector, signature: Signature, recipe: Recipe) -> dict[str, Any]:
    """What a checkpoint must agree on, as JSON."""
    require_signature(signature)
    start = hashlib.sha256()
    for parameter in detector.parameters():
        start.update(parameter.detach().cpu().numpy().tobytes())
    channel = recipe.channel._record(signature)
    return {
        **{field.name: getattr(recipe, field.name) for field in fields(recipe) if field.name != "channel"},
        **{name: value for name, value in channel.items() if name != "modulation"},
        "detector": detector.config(),
        "starting point": start.hexdigest(),
        "signature": fingerprint(signature),
    }


def cache_key(detector: STPGDetector, signature: Signature, recipe: Recipe) -> dict[str, Any]:
    """Everything that the result depends on, rounding apart.

    That includes the revision of the method. A checkpoint leaves it out, since a later method can continue from it.
    """
    key = training_configuration(detector, signature, recipe) | {"revision": recipe.revision}
    return key if recipe.revision == 1 else key | {"starting schedule": detector._schedule_version()}
