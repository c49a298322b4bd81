"""How a learned signature treats its worst user."""

import torch

from .._ops.frames import draw_frames
from .._ops.spread import sum_by_user
from .._simulation.contender import Contender
from .._system.arithmetic import squared_magnitude
from .output import Row
from .study import Study

_FRAMES_AT_ONCE = 512
_STREAM = 1  # not one that training uses


@torch.no_grad()
def worst_user(study: Study, contender: Contender, snr_db: float) -> Row:
    """The worst of many noisy counts overstates. So one half of the frames picks the user, and the other measures."""
    signature, detector = contender.prepare(snr_db)
    batches = 2 * max(1, study.preset.max_bits // (6 * signature.users * _FRAMES_AT_ONCE))
    errors = torch.zeros(2, signature.users, dtype=torch.int64, device=study.device)
    for batch in range(batches):
        frames = draw_frames(
            signature,
            _FRAMES_AT_ONCE,
            channel=contender.scenario.channel,
            snr_db=snr_db,
            seed=study.seed,
            stream=_STREAM,
            first_frame=batch * _FRAMES_AT_ONCE,
        )
        errors[batch % 2] += ((detector(frames.y, signature, snr_db=snr_db) < 0) != frames.bits).sum(dim=0)
    powers, counted = squared_magnitude(signature.values), batches // 2 * _FRAMES_AT_ONCE
    energy = sum_by_user(signature._mask, powers)
    strongest = torch.zeros_like(energy).scatter_reduce(0, signature.indices[1], powers, "amax")
    return {
        "worst_user_ber": int(errors[1, errors[0].argmax()]) / counted,
        "worst_user_frames": counted,
        "least_power_over_mean": float(energy.min() / energy.mean()),
        "power_on_strongest_chip": float(strongest.sum() / energy.sum()),
    }
