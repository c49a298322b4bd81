"""Signature design: tries a few sets of weights on the given mask, and keeps the best on held-out frames.

The gradient of the weights through many iterations is mostly noise, because it is dominated by a few frames on which
the detector is undecided between two solutions. So weights are learned through a detector of only four sweeps, whatever
detector will use them.
"""

from dataclasses import replace

import numpy as np
import torch

from .._detector import STPGDetector
from .._system import Signature
from .._system.arithmetic import normalised
from .held_out import knot_snrs, paired_errors
from .loop import Stage, fit
from .model_folder import TrainedModel
from .recipe import Recipe
from .weights import BoundedPowerWeights, FixedWeights

_SHORT_SWEEPS = 4
_MOST_BATCHES, _ENOUGH_ERRORS = 200, 20_000


def design(detector: STPGDetector, signature: Signature, recipe: Recipe, stage: Stage) -> TrainedModel:
    orthogonal = _orthogonal(signature)
    candidates = {} if orthogonal is None else {"orthogonal": orthogonal}
    if orthogonal is None or recipe.channel._has_gains():  # else orthogonal weights attain the single-user bound
        short = STPGDetector(_SHORT_SWEEPS, "layered", modulation=detector.modulation, snr_range=detector.snr_range)
        short_recipe = replace(
            recipe,
            incremental=False,
            generations=10,
            batch_size=128,
            learning_rate=0.02,
            new_optimiser="never",
        )
        learner, part = BoundedPowerWeights(signature), stage.part("scout", 0, 0.4)
        candidates["learned"] = fit(short.to(signature.device), learner, short_recipe, part).signature

    best = fit(detector, FixedWeights(signature), recipe, stage.part(None, 0.4, 0.6))
    for place, (name, candidate) in enumerate(candidates.items()):
        share = 0.4 / len(candidates)
        part = stage.part(name, 0.6 + place * share, 0.6 + (place + 1) * share)
        model = fit(detector, FixedWeights(candidate), recipe, part, origin=signature)
        if _is_better(model, best, recipe):
            best = model
    return best


def _orthogonal(signature: Signature) -> Signature | None:
    """Each user on a chip of its own, if the mask has such a matching."""
    from scipy.sparse import csgraph, csr_array  # slow to import

    chip, user = signature.indices.cpu().numpy()
    mask = csr_array(
        (np.ones(len(chip)), (chip.astype(np.int32), user.astype(np.int32))),
        (signature.chips, signature.users),
    )
    chip_of_user = csgraph.maximum_bipartite_matching(mask, perm_type="row")
    if (chip_of_user < 0).any():
        return None
    matched = torch.from_numpy(chip_of_user[user] == chip).to(signature.values.detach())
    return signature.with_values(normalised(matched, len(matched)))


def _is_better(candidate: TrainedModel, baseline: TrainedModel, recipe: Recipe) -> bool:
    """Whether the candidate is better by two standard errors at some SNR of the recipe, and worse at none."""
    scores = []
    for snr_db in knot_snrs(baseline.detector, recipe):
        for total in paired_errors(candidate, baseline, recipe, snr_db, _MOST_BATCHES):
            if total.second >= _ENOUGH_ERRORS:
                break
        scores.append(total.z_score)
    return max(scores) > 2 and min(scores) >= 0
