"""The BP op."""

import math
from typing import Any, Unpack

import torch

from .._checks import one_of, whole_number
from .._system import Codebook, System
from .._system.graph import as_real
from .._system.link import Array, Link, LinkKeywords, receive
from .registration import register_undifferentiable
from .stpg import SCHEDULES


def _llr_shape(
    y: torch.Tensor, graph: Any, users: int, max_degree: int, values: torch.Tensor, *rest: Any
) -> torch.Tensor:
    if values.dim() == 1:
        return y.new_empty((*y.shape[:-1], users))
    bits = int(values.shape[1]).bit_length() - 1
    return y.new_empty((*y.shape[:-2], users) if bits == 1 else (*y.shape[:-2], users, bits))


_bp = register_undifferentiable(
    "bp_detect",
    _llr_shape,
    "bp_detect has no gradient; use scdma_ext.reference.bp_detect, or STPG, or detach its input",
)


def bp_detect(
    y: Array,
    system: System,
    *,
    iterations: int = 30,
    damping: float = 0.0,
    schedule: str = "flooding",
    prior: Array | None = None,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """Exact sum-product belief propagation. A chip costs O(M^k) for k users of M symbols; the limit is 2^18.

    Args:
        y: [..., chips]. Its precision is that of the computation. A frame with NaN or infinity comes out as NaN.
        system: a Signature or a Codebook.
        damping: the share of a chip's old message (a log-likelihood) that is kept.
        schedule: "layered" updates the chips in turn, each seeing what the ones before it sent.
        prior: LLRs shaped like the result; infinity marks a known bit. The result includes them.
        keywords: `snr_db` or `noise_var`, `modulation`, `antennas`, and `user_gains` or `edge_gains`.

    Returns:
        LLRs ln P(0)/P(1), [..., users] or [..., users, bits] with the most significant bit first. For BPSK the
        sign is the symbol. Sionna's LLRs have the opposite sign.
    """
    y, link = receive(y, system, **keywords)
    prior = checked_options(link, iterations, damping, schedule, prior)
    mask, form, scheme = link.mask, link.form, link.modulation
    layered, whiten = schedule == "layered", link.noise_var**-0.5

    if link.antennas > 1:
        raise NotImplementedError("bp_detect takes one antenna")
    if form.complex_values or not scheme.separable:
        codewords = (
            link.values if isinstance(system, Codebook) else link.values[:, None] * scheme.points(link.dtype, y.device)
        )
        gains = None if link.gains is None else _as_pairs(link.gains)
        samples, codewords = _as_pairs(y * whiten), _as_pairs(codewords * whiten)
        return _bp(
            samples,
            mask.packed(),
            mask.users,
            mask.max_degree,
            codewords,
            iterations,
            damping,
            prior,
            gains,
            layered,
        )

    # With real values the two axes of a QAM symbol are separate systems, which costs far less than one joint.
    samples, values, users = as_real(y), form.values(link.values), mask.users * scheme.axes
    if prior is not None and scheme.is_complex:
        prior = scheme.by_axis(prior).squeeze(-1)
    gains = None if link.gains is None else _as_pairs(form.values(link.gains))
    if scheme.levels == 2 and gains is None:
        scale = whiten * math.sqrt(scheme.axes)  # to unit variance on each axis
        if isinstance(scale, torch.Tensor) or scale != 1:
            samples, values = samples * scale, values * (scale * scheme.unit)
    else:
        scale = whiten * math.sqrt(scheme.axes / 2)  # to the variance of one axis of unit complex noise
        codewords = values[:, None] * scheme.axis_levels(link.dtype, y.device) * (scale * scheme.unit)
        samples, values = _as_pairs(samples * scale), _as_pairs(codewords)
    llr = _bp(samples, mask.packed(form), users, mask.max_degree, values, iterations, damping, prior, gains, layered)
    return scheme.by_symbol(llr[..., None] if scheme.levels == 2 else llr) if scheme.is_complex else llr


def checked_options(
    link: Link, iterations: int, damping: float, schedule: str, prior: Array | None
) -> torch.Tensor | None:
    """Returns the prior, spread over the frames."""
    whole_number("iterations", iterations)
    one_of("schedule", schedule, SCHEDULES)
    if not 0 <= damping < 1:
        raise ValueError(f"damping must be at least 0 and below 1, not {damping}")
    return link.checked_prior(prior)


def _as_pairs(tensor: torch.Tensor) -> torch.Tensor:
    if tensor.is_complex():
        return torch.view_as_real(tensor.resolve_conj())
    return torch.stack([tensor, torch.zeros_like(tensor)], dim=-1)
