"""How a learned signature treats its worst user."""

import operator
from functools import reduce

import torch

from .._measures import Outcome, UserErrors
from .._ops.frames import draw_frames
from .._simulation.curve import Curve
from .._system.arithmetic import squared_magnitude
from .._system.spread import sum_by_user
from .output import Row
from .study import Study

_FRAMES_AT_ONCE = 512
_STREAM = 1  # not one that training uses


@torch.no_grad()
def worst_user(study: Study, simulated: Curve, snr_db: float) -> Row:
    """Measures the worst user's BER, and how unevenly the power is spread.

    The largest of many noisy counts is biased upwards. So half of the frames pick the user, and the other half measure
    its BER.
    """
    job = simulated.job(snr_db)
    signature, detector = job.system, job.detector
    batches = 2 * max(1, study.preset.max_bits // (6 * signature.users * _FRAMES_AT_ONCE))

    def count(batch: int) -> UserErrors:
        sent = draw_frames(
            signature,
            _FRAMES_AT_ONCE,
            channel=job.scenario.channel,
            snr_db=snr_db,
            seed=study.seed,
            stream=_STREAM,
            first_frame=batch * _FRAMES_AT_ONCE,
        )
        return UserErrors.measure(Outcome(detector(sent.observation, signature), sent.bits))

    picking, measuring = (reduce(operator.add, map(count, range(half, batches, 2))) for half in (0, 1))
    powers, counted = squared_magnitude(signature.values), measuring.frames
    energy = sum_by_user(signature._mask, powers)
    strongest = torch.zeros_like(energy).scatter_reduce(0, signature.indices[1], powers, "amax")
    return {
        "worst_user_ber": measuring.errors[picking.errors.index(max(picking.errors))] / counted,
        "worst_user_frames": counted,
        "least_power_over_mean": float(energy.min() / energy.mean()),
        "power_on_strongest_chip": float(strongest.sum() / energy.sum()),
    }
