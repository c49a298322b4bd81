"""The op for expectation propagation, and the form of its arguments, which LMMSE shares."""

from typing import Any, NamedTuple, Unpack

import torch

from .._batching import FrameArguments
from .._checks import Array, as_number, one_of, whole_number
from .._messages import argument
from .._registration import Op
from .._system import Codebook, System
from .._system.arithmetic import Number, squared_magnitude
from .._system.channel_state import LinkKeywords
from .._system.graph import as_pairs
from .._system.link import Link, receive
from .stpg import SCHEDULES

# With less damping, QPSK and 16-QAM get as far in fewer sweeps. On a small system that would raise the error floor.
_LARGE_SYSTEM, _QUICK_DAMPING = 512, 0.1
_QUICK_SWEEPS = {2: 17, 4: 23}  # by the bits of a symbol


class OpInputs(NamedTuple):
    """The leading arguments of the EP and LMMSE ops; csrc/jobs/ep.h has their shapes."""

    y: torch.Tensor
    graph: torch.Tensor
    users: int
    max_degree: int
    values: torch.Tensor
    points: torch.Tensor | None
    gains: torch.Tensor | None


def _bit_shape(given: Any) -> tuple[int, ...]:
    bits = max(given.qam_bits, 1) if given.points is None else int(given.points.shape[-2]).bit_length() - 1
    return (given.users,) if bits == 1 else (given.users, bits)


def llr_shape(given: Any) -> torch.Tensor:
    return given.y.new_empty((*given.y.shape[:-3], *_bit_shape(given)))


def _result_shape(given: Any) -> torch.Tensor:
    llr = llr_shape(given)
    return llr.new_empty((given.iterations, *llr.shape)) if given.all_iterations else llr


_ep = Op(
    "ep_detect",
    _result_shape,
    gradient="ep_detect has no gradient; use scdma_ext.reference.ep_detect, or detach its input",
    frames=lambda given: FrameArguments(
        {"y": 3, "gains": 3, "prior": len(_bit_shape(given))}, result_axis=int(given.all_iterations)
    ),
)


def ep_detect(
    y: Array,
    system: System,
    *,
    iterations: int | None = None,
    damping: Number | None = None,
    schedule: str = "layered",
    prior: Array | None = None,
    all_iterations: bool = False,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """Expectation propagation: BP with a Gaussian approximation of the interference on each chip.

    An edge costs O(M) for M symbols. It needs no training and takes any number of users on a chip. It is close to BP on
    large systems and with several antennas, but far behind on a small overloaded codebook with one antenna; see
    docs/ep.md. It has no gradient; `scdma_ext.reference.ep_detect` has.

    Args:
        y: the received samples, [..., chips] or [..., antennas, chips]. Their dtype sets the precision of the
            computation. A frame with NaN or infinity comes out as NaN.
        system: a Signature or a Codebook.
        iterations: by default 9 for one bit a symbol and 12 + 4 b for b bits; 20 more with flooding. With two bits a
            symbol, a frame stops earlier once its LLRs have settled.
        damping: the fraction of a chip's old message (a log-likelihood) that is kept. By default 0 for one bit a
            symbol and 0.2 for more; 0.5 with flooding. With the default, a frame that oscillates is detected again
            with more damping, and with more iterations unless you gave their number. If you give neither, layered
            QPSK and 16-QAM on 512 users or more take a damping of 0.1, and 17 and 23 iterations.
        schedule: "layered" updates the chips in turn, and "flooding" all at once.
        prior: LLRs shaped like the result; infinity marks a known bit. The result includes them.
        all_iterations: return the LLRs after each iteration, [iterations, ...]. The last row is the usual result. A
            frame that is detected again has the rows of its last attempt.
        keywords: `snr_db` or `noise_var`, `modulation`, `antennas`, and `user_gains` or `edge_gains`.

    Returns:
        LLRs ln P(0)/P(1), [..., users] or [..., users, bits], as `bp_detect` does.
    """
    y, link = receive(y, system, **keywords)
    adapt_damping, adapt_iterations = damping is None, iterations is None
    iterations, damping, prior = with_defaults(link, iterations, damping, schedule, prior)
    qam_bits = _qam_bits(link)
    has_own_points = isinstance(system, Codebook) or not (link.bits == 1 or qam_bits)
    values, points = values_and_points(link) if has_own_points else (link.values, None)
    if isinstance(damping, torch.Tensor):
        # The op takes a number. This keeps the tensor among its inputs, so that asking for its gradient is refused.
        values, damping = values + 0 * damping.reshape(()).to(y.device, link.dtype), float(damping.detach())
    settings = (iterations, damping, prior, schedule == "layered", adapt_damping, adapt_iterations)
    inputs = op_inputs(y, link, values, points, keeps_real_values=qam_bits > 0)
    return _ep(*inputs, *settings, bool(all_iterations), qam_bits, stops_when_settled(link))


def with_defaults(
    link: Link, iterations: int | None, damping: Number | None, schedule: str, prior: Array | None
) -> tuple[int, Number, torch.Tensor | None]:
    one_of("schedule", schedule, SCHEDULES)
    is_large_qam = link.mask.users >= _LARGE_SYSTEM and _qam_bits(link) in _QUICK_SWEEPS
    sweeps, kept = (9, 0.0) if link.bits == 1 else (12 + 4 * link.bits, 0.2)
    if schedule == "flooding":  # slower, and oscillates on all-positive weights without heavy damping
        sweeps, kept = 20 + sweeps, 0.5
    elif iterations is None and damping is None and is_large_qam:
        sweeps, kept = _QUICK_SWEEPS[link.bits], _QUICK_DAMPING
    iterations, damping = sweeps if iterations is None else iterations, kept if damping is None else damping
    whole_number("iterations", iterations)
    if damping is not False and not 0 <= as_number("damping", damping) < 1:
        raise ValueError(argument("damping") + f" must be at least 0 and below 1, not {damping}")
    return iterations, damping, link.checked_prior(prior)


def _qam_bits(link: Link) -> int:
    """The bits of a symbol if the modulation is a square QAM, else 0."""
    is_qam = link.modulation.is_complex and link.modulation.separable and not isinstance(link.system, Codebook)
    return link.bits if is_qam else 0


def stops_when_settled(link: Link) -> bool:
    """One bit a symbol has too few iterations to save any. With more than two, the test costs what it saves."""
    return link.bits == 2


def values_and_points(link: Link) -> tuple[torch.Tensor, torch.Tensor]:
    """Factors each edge's signal into a value, [edges], and points of unit mean energy, [size] or [edges, size]."""
    if not isinstance(link.system, Codebook):
        return link.values, link.modulation.points(link.dtype, link.system.device).flatten()
    energy = squared_magnitude(link.values).mean(dim=1)
    amplitude = torch.where(energy > 0, energy, 1).sqrt()
    return torch.where(energy > 0, amplitude, 0), link.values / amplitude[:, None]


def op_inputs(
    y: torch.Tensor, link: Link, values: torch.Tensor, points: torch.Tensor | None, keeps_real_values: bool = False
) -> OpInputs:
    mask, whiten = link.mask, link.noise_var**-0.5
    y, values = _in_parts(y, link.is_complex), _in_parts(values, link.is_complex and not keeps_real_values)
    if isinstance(whiten, torch.Tensor) or whiten != 1:
        y, values = y * whiten, values * whiten
    gains = link.gains
    return OpInputs(
        y.unflatten(-2, (link.antennas, mask.chips)),
        mask.packed(),
        mask.users,
        mask.max_degree,
        values,
        None if points is None else _in_parts(points, points.is_complex()),
        None if gains is None else _in_parts(gains, link.is_complex).unflatten(-2, (link.antennas, mask.edges)),
    )


def _in_parts(tensor: torch.Tensor, as_complex: bool) -> torch.Tensor:
    if tensor.is_complex():
        return as_pairs(tensor)
    return torch.stack([tensor, torch.zeros_like(tensor)], dim=-1) if as_complex else tensor[..., None]
