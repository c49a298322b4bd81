"""What tells one training run from another, in the cache and in checkpoints."""

import hashlib
from dataclasses import fields
from typing import Any

from .._detector import STPGDetector
from .._system import Signature, fingerprint
from .._system.link import require_signature
from .recipe import Recipe


def identity_of(detector: STPGDetector, signature: Signature, recipe: Recipe) -> dict[str, Any]:
    """Everything that the result of training depends on, rounding apart."""
    identity = released_identity(detector, signature, recipe) | {"revision": recipe.revision}
    return identity if recipe.revision == 1 else identity | {"starting schedule": detector._schedule_version()}


def released_identity(detector: STPGDetector, signature: Signature, recipe: Recipe) -> dict[str, Any]:
    """As release 0.1.0 wrote it. What a channel has gained since then appears only where it is used."""
    require_signature(signature)
    start = hashlib.sha256()
    for parameter in detector.parameters():
        start.update(parameter.detach().cpu().numpy().tobytes())
    channel = recipe.channel._record(signature)
    return {
        **{field.name: getattr(recipe, field.name) for field in fields(recipe) if field.name != "channel"},
        **{name: value for name, value in channel.items() if name != "modulation"},
        "revision": 1,
        "detector": detector.config(),
        "starting point": start.hexdigest(),
        "signature": fingerprint(signature),
    }
