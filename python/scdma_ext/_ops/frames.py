"""Transmitting frames, and counting the errors in a detector's output."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Unpack

import torch

from .. import _native
from .._checks import Array, are_bits, tensor_on, valid_seed, whole_number
from .._constants import as_constant
from .._registration import Arguments, Op
from .._system import Channel, ChannelState, Codebook, Observation, System
from .._system.arithmetic import complex_dtype, real_dtype
from .._system.channel_state import LinkKeywords
from .._system.gather import gather_users
from .._system.graph import as_pairs
from .._system.link import Link
from .._system.modulation import index_of_bits, signs_of
from .._system.randomness import TRANSMIT_STREAM, Source, seed_or_random
from .._system.spread import to_chips
from .._system.system import bit_shape, modulation_for
from .._tracing import carries_derivative, transforms_active

_AWGN = Channel()


def _normal_shape(given: Arguments) -> torch.Tensor:
    return given.like.new_empty((given.frames, given.count), dtype=torch.float32)


def _bit_shapes(given: Arguments) -> tuple[torch.Tensor, torch.Tensor]:
    signs = given.like.new_empty((given.frames, given.count if given.want_signs else 0), dtype=torch.float32)
    return signs.new_empty((given.frames, given.count), dtype=torch.uint8), signs


def _count_shapes(given: Arguments) -> tuple[torch.Tensor, ...]:
    frames, users, _ = given.soft.shape
    by_frame = given.soft.new_empty(frames, dtype=torch.int64)
    by_user = by_frame.new_empty((-(-frames // _native.FRAMES_PER_COUNT), users), dtype=torch.int32)
    return by_frame, torch.empty_like(by_frame), by_user


def _sent_shapes(given: Arguments) -> tuple[torch.Tensor, ...]:
    frames, users, _ = given.bits.shape
    samples = given.codewords.new_empty((frames, given.antennas * given.chips, 2))
    return samples.new_empty((frames, users), dtype=torch.int64), samples


def _bpsk_shapes(given: Arguments) -> tuple[torch.Tensor, ...]:
    signs = given.values.new_empty((given.frames, given.users if given.want_signs else 0))
    bits = signs.new_empty((given.frames, given.users), dtype=torch.uint8)
    return bits, signs, signs.new_empty((given.frames, given.chips))


Op("_random_normal", _normal_shape)
Op("_random_bits", _bit_shapes)
_count_errors = Op("_count_errors", _count_shapes)
_send_bpsk = Op("_send_bpsk", _bpsk_shapes)
_send_in_one_pass = Op("_send_codewords", _sent_shapes)


@dataclass(frozen=True)
class Transmission:
    """Simulated frames, with the bits, noise and channel that a receiver does not know. Indexing selects frames."""

    bits: torch.Tensor  # shaped like the LLRs
    x: torch.Tensor  # [frames, users]; may have no columns unless `draw_frames` was asked to keep it
    noise: torch.Tensor  # [frames, antennas * chips]; likewise
    actual_channel: ChannelState  # the observation holds the receiver's estimate of it
    observation: Observation

    def __getitem__(self, index: slice | torch.Tensor) -> "Transmission":
        return Transmission(*(member[index] for member in vars(self).values()))


def _send(
    link: Link, source: Source, bits: torch.Tensor | None, keep: Collection[str]
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor, torch.Tensor]:
    """Returns the bits (random unless given), the symbols, the received samples and the noise."""
    if bits is None and "noise" not in keep and _is_plain_bpsk(link):
        mask, keys = link.mask, (source.key("bits"), source.key("noise"))
        drawn = _send_bpsk(
            link.values, mask.packed(), mask.users, mask.chips, *keys, source.first_frame, source.frames, "x" in keep
        )
        bits, x, y = drawn if len(link.batch) == 1 else (part.view(*link.batch, part.shape[1]) for part in drawn)
        return bits, x, y, y.new_empty((*link.batch, 0))
    signs = None
    if bits is None:
        count = link.mask.users * link.bits
        bits, signs = (source.bits(count), None) if isinstance(link.system, Codebook) else source.bits_and_signs(count)
        bits = bits.view((*link.batch, *link.bit_shape()))
    x, clean = without_noise(link, bits, signs)
    noise = source.normal("noise", clean.shape[-1], link.is_complex).reshape(clean.shape)
    if isinstance(link.noise_var, torch.Tensor) or link.noise_var != 1:
        noise = noise * link.noise_var**0.5
    # Complex noise is not added in place: the clean samples may be a complex view of a real tensor, and torch.compile
    # fails on such an input.
    y = clean + noise if link.is_complex or clean.requires_grad or noise.requires_grad else clean.add_(noise)
    if link.whitening is not None:
        y = y / link.whitening
    return bits, x, y if y.shape == link.sample_shape() else y.view(link.sample_shape()), noise


def _is_plain_bpsk(link: Link) -> bool:
    """Whether it is the paper's link, for which a CPU draws the same frames in one pass."""
    values = link.values
    is_plain = link.bits == 1 and link.gains is None and values.dim() == 1 and values.dtype == torch.float32
    has_unit_noise = not isinstance(link.noise_var, torch.Tensor) and link.noise_var == 1
    return is_plain and has_unit_noise and values.is_cpu and not (transforms_active() or carries_derivative(values))


def without_noise(
    link: Link, bits: torch.Tensor, signs: torch.Tensor | None = None
) -> tuple[torch.Tensor, torch.Tensor]:
    """Returns the symbols and the noiseless samples. `signs` are the bits as +1 and -1, if already computed."""
    bits = bits.reshape(*link.batch, link.mask.users, link.bits)
    inputs = [bits, link.values] if link.gains is None else [bits, link.values, link.gains]
    is_constant = not (transforms_active() or any(map(carries_derivative, inputs)))
    if isinstance(link.system, Codebook):
        return _send_natively(link, bits, None) if is_constant else _send_codewords(link, bits)
    x = link.modulation.map(signs_of(bits, link.dtype) if signs is None else signs.reshape(bits.shape).to(link.dtype))
    if is_constant and link.gains is not None and link.is_complex:
        return x, _send_natively(link, bits, link.modulation.points(link.dtype, x.device))[1]
    return x, to_chips(link.stacked, link.faded_values(), x)


def _send_natively(link: Link, bits: torch.Tensor, points: torch.Tensor | None) -> tuple[torch.Tensor, torch.Tensor]:
    """Maps, fades and superimposes in one kernel. torch would allocate several tensors of [frames, edges]."""

    def pairs(tensor: torch.Tensor | None) -> torch.Tensor | None:
        return None if tensor is None else as_pairs(tensor.detach().to(complex_dtype(link.dtype)))

    mask, frames = link.mask, math.prod(link.batch)
    x, clean = _send_in_one_pass(
        bits=bits.to(torch.uint8).reshape(frames, mask.users, link.bits),
        indices=mask.indices,
        chips=mask.chips,
        codewords=pairs(link.values),
        points=pairs(points),
        gains=pairs(None if link.gains is None else link.gains.reshape(frames, link.gains.shape[-1])),
        antennas=link.antennas,
    )
    return x.view(*link.batch, mask.users), torch.view_as_complex(clean).view(*link.batch, clean.shape[1])


def _send_codewords(link: Link, bits: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    x = index_of_bits(bits)
    # Select codewords with a one-hot product, because the gradient of indexing is summed in no fixed order.
    chosen = gather_users(link.mask, x)[..., None] == torch.arange(1 << link.bits, device=x.device)
    sent = (link.values * chosen).sum(dim=-1)
    if link.gains is not None:
        sent = sent.tile(link.antennas) * link.gains
    return x, to_chips(link.stacked, sent, torch.ones_like(x, dtype=link.dtype))


def transmit(
    system: System,
    batch_size: int | Sequence[int] | None = None,
    *,
    seed: int | None = None,
    bits: Array | None = None,
    **keywords: Unpack[LinkKeywords],
) -> tuple[torch.Tensor, torch.Tensor]:
    """Sends random symbols, or the given `bits`, over the channel. Differentiable in the values and the gains.

    With `snr_db`, y = sqrt(n0 / k) A x + w with n0 = 10^(snr_db / 10), k = |A|_F^2 / chips and w of unit variance. With
    `noise_var`, y = A x + w. For complex noise, the variance is that of the real and imaginary parts together.

    Args:
        batch_size: the number of frames, or their leading dimensions. Give this or `bits`.
        seed: the same seed gives the same frames on any device; None draws one from torch's generator.
        bits: 0s and 1s, [..., users] or [..., users, bits]. Bit 0 is +1.
        keywords: `snr_db` or `noise_var`, `modulation`, `antennas`, and `user_gains` or `edge_gains`.

    Returns:
        The symbols x [..., users] (a Codebook's are codeword indices) and the samples y [..., chips], or
        [..., antennas, chips].
    """
    frame = bit_shape(system, modulation_for(system, keywords.get("modulation")))
    given = None if bits is None else tensor_on("bits", bits, system.device)
    if isinstance(system, Codebook):
        given = as_constant("bits", given, "they only select codewords")
    if given is not None and batch_size is None:
        batch = _batch_of_bits(given, frame)
    elif given is None and batch_size is not None:
        sizes = batch_size if isinstance(batch_size, (tuple, list)) else [batch_size]
        batch = tuple(whole_number("batch_size", size, 0) for size in sizes)
    else:
        raise ValueError("give exactly one of batch_size and bits")
    link = Link(system, ChannelState.parse(system, batch, **keywords), real_dtype(system.values))
    _, x, y, _ = _send(link, Source(system, math.prod(batch), seed_or_random(seed), TRANSMIT_STREAM), given, ["x"])
    return x, y


def _batch_of_bits(bits: torch.Tensor, frame: tuple[int, ...]) -> tuple[int, ...]:
    if tuple(bits.shape[-len(frame) :]) != frame:
        raise ValueError(f"bits must have shape [..., {', '.join(map(str, frame))}], not {list(bits.shape)}")
    if not are_bits(bits):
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
    channel: Channel = _AWGN,
    bits: torch.Tensor | None = None,
    hold: int = 1,
    keep: Collection[str] = (),
) -> Transmission:
    """Frames first_frame, first_frame + 1, ... of a stream, with their fading.

    `bits` are sent in place of random ones. The gains are renewed at every multiple of `hold` frames. `keep` names
    those of "x" and "noise" that the caller needs.
    """
    source = Source(system, frames, valid_seed(seed), stream, first_frame)
    actual, known = channel._states(source, snr_db, hold)
    bits, x, y, noise = _send(Link(system, actual, real_dtype(system.values)), source, bits, keep)
    return Transmission(bits, x, noise, actual, Observation(y, known))


class ErrorCounts(NamedTuple):
    bits: torch.Tensor  # wrong bits in each frame; -1 for a frame that holds a NaN
    wrong_users: torch.Tensor  # users with a wrong bit in each frame
    by_user: torch.Tensor  # wrong bits of each user


def count_errors(soft: torch.Tensor, bits: torch.Tensor) -> ErrorCounts:
    """Counts where (soft < 0) differs from the bits. Both are [frames, users] or [frames, users, bits]."""
    if soft.dim() == 2:
        soft, bits = soft[..., None], bits[..., None]
    by_frame, wrong_users, by_user = _count_errors(soft.detach(), bits)
    return ErrorCounts(by_frame, wrong_users, by_user.sum(dim=0))
