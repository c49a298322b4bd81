"""Random frames, from a counter-based generator: a frame depends on its key and its number, and on nothing else."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch

from .._checks import one_of, tensor_on, valid_seed, whole_number
from .._system import Codebook, System
from .._system.graph import as_complex
from .._system.link import FADINGS, Link, Number, bits_per_symbol, real_dtype
from .._system.modulation import index_of_bits, signs_of
from .registration import ops, register
from .spread import to_chips

# Streams below these belong to the simulation, so that no detector is evaluated on frames it was trained on.
TRANSMIT_STREAM, TRAINING_STREAM, VALIDATION_STREAM = range(2**62, 2**62 + 3)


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


@dataclass(frozen=True)
class _Source:
    system: System
    batch: tuple[int, ...]
    seed: int
    stream: int
    first_frame: int = 0

    def _draw(self, op: Any, purpose: str, count: int) -> Any:
        digest = hashlib.blake2b(f"{self.seed} {self.stream} {purpose}".encode(), digest_size=8).digest()
        key = int.from_bytes(digest, "little", signed=True)
        return op(self.system.indices, key, self.first_frame, math.prod(self.batch), count)

    def bits(self, shape: tuple[int, ...]) -> tuple[torch.Tensor, torch.Tensor]:
        """The bits, and the same as +1 and -1."""
        bits, signs = self._draw(ops._random_bits, "bits", math.prod(shape))
        return bits.view(*self.batch, *shape), signs.view(*self.batch, *shape)

    def normal(self, purpose: str, count: int, is_complex: bool) -> torch.Tensor:
        """Of unit variance, real or complex."""
        reals = 2 * count if is_complex else count
        samples = self._draw(ops._random_normal, purpose, reals + -reals % 4)[..., :reals]
        samples = samples.reshape(*self.batch, reals).to(real_dtype(self.system.values))
        return as_complex(samples * math.sqrt(0.5)) if is_complex else samples


def _send(link: Link, signs: torch.Tensor, source: _Source) -> tuple[torch.Tensor, torch.Tensor]:
    mask = link.mask
    signs = (signs[..., None] if link.bits == 1 else signs).to(link.dtype)
    if isinstance(link.system, Codebook):
        x = index_of_bits(signs < 0)
        sent = link.values[torch.arange(mask.edges, device=x.device), x.index_select(-1, mask.indices[1])]
        clean = to_chips(mask, sent if link.gains is None else sent * link.gains, torch.ones_like(x, dtype=link.dtype))
    else:
        x = link.modulation.map(signs)
        clean = to_chips(mask, link.faded_values(), x)
    noise = source.normal("noise", mask.chips, link.is_complex)
    if isinstance(link.noise_var, torch.Tensor) or link.noise_var != 1:
        noise = noise * link.noise_var**0.5
    return x, clean + noise if clean.requires_grad or noise.requires_grad else clean.add_(noise)


def transmit(
    system: System,
    batch_size: int | Sequence[int] | None = None,
    *,
    snr_db: Number | None = None,
    noise_var: Number | None = None,
    seed: int | None = None,
    bits: torch.Tensor | None = None,
    modulation: str | None = None,
    user_gains: torch.Tensor | None = None,
    edge_gains: torch.Tensor | None = None,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Sends random symbols, or the given `bits`, over the channel. Differentiable in the values and the gains.

    With `snr_db`, y = sqrt(n0 / k) A x + w with k = |A|_F^2 / chips and w of unit variance. With `noise_var`,
    y = A x + w. Complex noise has that variance over both axes together.

    Args:
        batch_size: the number of frames, or their leading dimensions. Give this or `bits`.
        seed: the same seed gives the same frames on any device; None draws one from torch's generator.
        bits: 0s and 1s, [..., users] or [..., users, bits]. Bit 0 is +1.

    Returns:
        The symbols x [..., users] (a Codebook's are codeword indices) and the samples y [..., chips].
    """
    symbol_bits = bits_per_symbol(system, modulation)
    frame = (system.users,) if symbol_bits == 1 else (system.users, symbol_bits)
    if bits is not None and batch_size is None:
        batch = _batch_of_bits(tensor_on("bits", bits, system.device), frame)
    elif bits is None and batch_size is not None:
        sizes = batch_size if isinstance(batch_size, (tuple, list)) else [batch_size]
        batch = tuple(whole_number("batch_size", size, 0) for size in sizes)
    else:
        raise ValueError("give exactly one of batch_size and bits")
    link = Link(
        system,
        batch,
        real_dtype(system.values),
        snr_db=snr_db,
        noise_var=noise_var,
        modulation=modulation,
        user_gains=user_gains,
        edge_gains=edge_gains,
    )
    seed = int(torch.randint(2**63 - 1, (), device="cpu")) if seed is None else valid_seed(seed)
    source = _Source(system, batch, seed, TRANSMIT_STREAM)
    return _send(link, source.bits(frame)[1] if bits is None else signs_of(bits, link.dtype), source)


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
    modulation: str | None = None,
    fading: str | None = None,
) -> Frames:
    """Frames first_frame, first_frame + 1, ... of a stream, with their fading."""
    one_of("fading", fading, FADINGS)
    source = _Source(system, (frames,), valid_seed(seed), stream, first_frame)
    gains = {}
    if fading == "rayleigh":
        gains["edge_gains"] = source.normal("gains", len(system.values), is_complex=True)
    elif fading == "rayleigh-user":
        gains["user_gains"] = source.normal("gains", system.users, is_complex=True)
    link = Link(
        system,
        (frames,),
        real_dtype(system.values),
        snr_db=snr_db,
        noise_var=None,
        modulation=modulation,
        **gains,
    )
    bits, signs = source.bits(link.bit_shape())
    return Frames(bits, *_send(link, signs, source), gains)


def count_errors(soft: torch.Tensor, bits: torch.Tensor) -> torch.Tensor:
    """For each frame, at how many places (soft < 0) differs from the bit; -1 for a frame that holds a NaN."""
    return ops._count_errors(soft.detach().flatten(1), bits.flatten(1))
