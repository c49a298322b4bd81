"""What a simulation needs of a coded link: random blocks by their numbers, and a test of its detector."""

import inspect
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch

from .._ops.frames import draw_frames
from .._system import Channel
from .._system.randomness import TRANSMIT_STREAM, Source
from .link import CodedLink, Detector

_PROBE_BITS = 2048
_PROBE_PRIOR = 2.0


@dataclass(frozen=True)
class Blocks:
    bits: torch.Tensor  # the information, [blocks, users, k]
    y: torch.Tensor  # [blocks, frames, ...]
    gains: dict[str, Any]  # keyword arguments of CodedLink.decode


def draw_blocks(
    link: CodedLink,
    blocks: int,
    *,
    channel: Channel,
    snr_db: float,
    seed: int,
    stream: int,
    first_block: int = 0,
    hold: bool = False,
) -> Blocks:
    """Blocks first_block, first_block + 1, ... of a stream. With `hold`, fading is new for each block, not frame."""
    system, count = link._system, blocks * link.frames
    bits = Source(system, blocks, seed, stream, first_block).bits(system.users * link.k).view(blocks, -1, link.k)
    sent = link._encode(bits).flatten(0, 1)
    step = link._frames_at_once(channel.antennas * system._mask.edges)
    draw = partial(
        draw_frames, system, channel=channel, snr_db=snr_db, seed=seed, stream=stream, hold=link.frames if hold else 1
    )
    arrays: dict[str, Any] = {}
    for first in range(0, count, step):
        part = sent[first : first + step]
        drawn = draw(len(part), first_frame=first_block * link.frames + first, bits=part)
        for name, value in {"y": drawn.y, **drawn.gains}.items():
            if step >= count or not isinstance(value, torch.Tensor):
                arrays[name] = value
                continue
            if not first:
                arrays[name] = value.new_empty((count, *value.shape[1:]))
            arrays[name][first : first + step] = value
    for name, value in arrays.items():
        if isinstance(value, torch.Tensor):
            arrays[name] = value.unflatten(0, (blocks, link.frames))
    return Blocks(bits, arrays.pop("y"), arrays)


@torch.no_grad()
def check_detector(
    link: CodedLink, detector: Detector, label: str, *, passes: int, channel: Channel, snr_db: float
) -> None:
    """Raises for what would give a curve, but a wrong one: results that are no LLRs, or that leave out the prior."""
    link._check_passes(passes)
    if passes > 1 and not _takes_prior(getattr(detector, "llr", detector)):
        raise ValueError(f"detector {label!r} has no argument prior, which more than one pass needs; give passes=1")
    frames = -(-_PROBE_BITS // channel._frame_bits(link._system))
    drawn = draw_frames(link._system, frames, channel=channel, snr_db=snr_db, seed=0, stream=TRANSMIT_STREAM)
    detect = partial(link._detect, detector, drawn.y, snr_db=snr_db, **drawn.gains)
    llr = detect()
    if llr.isnan().any():
        return  # the simulation names the block
    wrong, sizes = float(((llr < 0) != (drawn.bits != 0)).float().mean()), llr.abs()
    # LLRs within 1 would be wrong more than a quarter of the time, and some of them negative.
    bounded = sizes.max() <= 1 and (wrong < 0.2 or llr.min() >= 0 < llr.max())
    if bounded or (wrong > 0 and sizes.min() == sizes.max() > 0):
        raise ValueError(f"detector {label!r} returns soft symbols or decisions, but a decoder needs LLRs ln P(0)/P(1)")
    if wrong > 0.6:
        raise ValueError(f"detector {label!r} is mostly wrong; its LLRs must be ln P(0)/P(1), so negate Sionna's")
    if passes == 1:
        return
    # Signs that have nothing to do with the bits leave the extrinsic LLRs as they were, on average. Any prior may
    # change their scale, as it does STPG's, so it is set against its opposite.
    signs = Source(link._system, frames, 1, TRANSMIT_STREAM).bits_and_signs(llr[0].numel())[1].view(llr.shape)
    prior = (_PROBE_PRIOR * signs).to(drawn.y.real.dtype)
    unclipped = sizes < min(float(sizes.max()), 1e3)
    shares = ((detect(prior=prior) - detect(prior=-prior)) / (2 * prior))[unclipped]
    if len(shares) >= 100 and shares.median() < 0.3:
        raise ValueError(
            f"the LLRs of detector {label!r} do not include the prior that it is given; "
            "add the prior to extrinsic LLRs, or give passes=1"
        )


def _takes_prior(detector: Detector) -> bool:
    try:
        inspect.signature(getattr(detector, "forward", detector)).bind_partial(prior=None)
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True
