"""Random blocks of a coded link, for a simulation. A block depends only on the seed, the stream and its number."""

from typing import NamedTuple

import torch

from .._ops.frames import draw_frames
from .._system import Channel, Observation
from .._system.randomness import Source
from .link import CodedLink


class Blocks(NamedTuple):
    bits: torch.Tensor  # the information, [blocks, users, k]
    observation: Observation  # of [blocks, frames]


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

    def draw(first: int) -> Observation:
        part = sent[first : first + step]
        return draw_frames(
            system,
            len(part),
            channel=channel,
            snr_db=snr_db,
            seed=seed,
            stream=stream,
            first_frame=first_block * link.frames + first,
            bits=part,
            hold=link.frames if hold else 1,
        ).observation

    return Blocks(bits, Observation.concatenate(map(draw, range(0, count, step)), count).reshape(blocks, link.frames))
