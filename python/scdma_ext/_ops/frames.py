"""Sending frames, and counting the errors in what a detector makes of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import torch

from .._checks import tensor_on, valid_seed, whole_number
from .._system import Channel, Codebook, System
from .._system.channel import channel_of
from .._system.link import Array, Link, LinkKeywords, bits_per_symbol, real_dtype
from .._system.modulation import index_of_bits, signs_of
from .._system.randomness import TRAINING_STREAM, TRANSMIT_STREAM, VALIDATION_STREAM, Source, seed_or_random
from .registration import ops, register
from .spread import to_chips

__all__ = ["TRAINING_STREAM", "VALIDATION_STREAM", "Frames", "count_errors", "draw_frames", "transmit"]


def _normal_shape(like: torch.Tensor, key: int, first_frame: int, frames: int, count: int) -> torch.Tensor:
    return like.new_empty((frames, count), dtype=torch.float32)


register("_random_normal", _normal_shape)
register("_random_bits", lambda *given: (_normal_shape(*given).to(torch.uint8), _normal_shape(*given)))
register("_count_errors", lambda soft, bits: soft.new_empty(soft.shape[:-1], dtype=torch.int64))


@dataclass(frozen=True)
class Frames:
    bits: torch.Tensor  # shaped like the LLRs
    x: torch.Tensor
    y: torch.Tensor
    gains: dict[str, Any]  # a detector's keyword arguments


def _send(link: Link, source: Source, bits: torch.Tensor | None) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """The bits, which are random unless given, the symbols and the samples."""
    if bits is None:
        shape = (*link.batch, *link.bit_shape())
        bits, signs = (drawn.view(shape) for drawn in source.bits(link.mask.users * link.bits))
    else:
        signs = signs_of(bits, link.dtype)
    signs = (signs[..., None] if link.bits == 1 else signs).to(link.dtype)
    if isinstance(link.system, Codebook):
        x = index_of_bits(signs < 0)
        clean = _sum_of_codewords(link, x)
    else:
        x = link.modulation.map(signs)
        clean = to_chips(link.stacked, link.faded_values(), x)
    noise = source.normal("noise", clean.shape[-1], link.is_complex).reshape(clean.shape)
    if isinstance(link.noise_var, torch.Tensor) or link.noise_var != 1:
        noise = noise * link.noise_var**0.5
    y = clean + noise if clean.requires_grad or noise.requires_grad else clean.add_(noise)
    if link.whitening is not None:
        y = y / link.whitening
    return bits, x, y if y.shape == link.sample_shape() else y.view(link.sample_shape())


def _sum_of_codewords(link: Link, x: torch.Tensor) -> torch.Tensor:
    mask = link.stacked
    # A product with zeros and ones, since the gradient of indexing is summed in no fixed order.
    chosen = x.index_select(-1, link.mask.indices[1])[..., None] == torch.arange(1 << link.bits, device=x.device)
    sent = (link.values * chosen).sum(dim=-1)
    if link.gains is not None:
        sent = sent.tile(link.antennas) * link.gains
    return to_chips(mask, sent, torch.ones_like(x, dtype=link.dtype))


def transmit(
    system: System,
    batch_size: int | Sequence[int] | None = None,
    *,
    seed: int | None = None,
    bits: Array | None = None,
    **keywords: Unpack[LinkKeywords],
) -> tuple[torch.Tensor, torch.Tensor]:
    """Sends random symbols, or the given `bits`, over the channel. Differentiable in the values and the gains.

    With `snr_db`, y = sqrt(n0 / k) A x + w with k = |A|_F^2 / chips and w of unit variance. With `noise_var`,
    y = A x + w. Complex noise has that variance over both axes together.

    Args:
        batch_size: the number of frames, or their leading dimensions. Give this or `bits`.
        seed: the same seed gives the same frames on any device; None draws one from torch's generator.
        bits: 0s and 1s, [..., users] or [..., users, bits]. Bit 0 is +1.
        keywords: `snr_db` or `noise_var`, `modulation`, `antennas`, and `user_gains` or `edge_gains`.

    Returns:
        The symbols x [..., users] (a Codebook's are codeword indices) and the samples y [..., chips], or
        [..., antennas, chips].
    """
    symbol_bits = bits_per_symbol(system, keywords.get("modulation"))
    frame = (system.users,) if symbol_bits == 1 else (system.users, symbol_bits)
    given = None if bits is None else tensor_on("bits", bits, system.device)
    if given is not None and batch_size is None:
        batch = _batch_of_bits(given, frame)
    elif given is None and batch_size is not None:
        sizes = batch_size if isinstance(batch_size, (tuple, list)) else [batch_size]
        batch = tuple(whole_number("batch_size", size, 0) for size in sizes)
    else:
        raise ValueError("give exactly one of batch_size and bits")
    link = Link(system, batch, real_dtype(system.values), **keywords)
    _, x, y = _send(link, Source(system, math.prod(batch), seed_or_random(seed), TRANSMIT_STREAM), given)
    return x, y


def _batch_of_bits(bits: torch.Tensor, frame: tuple[int, ...]) -> tuple[int, ...]:
    if tuple(bits.shape[-len(frame) :]) != frame:
        raise ValueError(f"bits must have shape [..., {', '.join(map(str, frame))}], not {list(bits.shape)}")
    if bits.is_complex() or ((bits != 0) & (bits != 1)).any():
        raise ValueError("bits must be 0 or 1; for symbols, see to_bits")
    return tuple(bits.shape[: -len(frame)])


def draw_frames(
    system: System,
    frames: int,
    *,
    snr_db: float,
    seed: int,
    stream: int,
    first_frame: int = 0,
    channel: Channel | None = None,
    bits: torch.Tensor | None = None,
    hold: int = 1,
    modulation: str | None = None,
    fading: str | None = None,
) -> Frames:
    """Frames first_frame, first_frame + 1, ... of a stream, with their fading.

    `bits` are sent in place of random ones. The gains are renewed at every multiple of `hold` frames.
    """
    if channel is None:
        channel = channel_of(channel, modulation=modulation, fading=fading)
    source = Source(system, frames, valid_seed(seed), stream, first_frame)
    gains = channel._gains(source, hold)
    link = Link(
        system, (frames,), real_dtype(system.values), snr_db=snr_db, modulation=channel.modulation, **gains.actual
    )
    return Frames(*_send(link, source, bits), gains.known)


def count_errors(soft: torch.Tensor, bits: torch.Tensor) -> torch.Tensor:
    """For each frame, at how many places (soft < 0) differs from the bit; -1 for a frame that holds a NaN."""
    return ops._count_errors(soft.detach().flatten(1), bits.flatten(1))
