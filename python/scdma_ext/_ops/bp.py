"""The BP op."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
import torch

from .._batching import FrameArguments
from .._checks import Array, as_number, one_of, per_iteration, whole_number
from .._messages import argument
from .._registration import Arguments, Op
from .._system import Codebook, System
from .._system.arithmetic import Number
from .._system.channel_state import LinkKeywords
from .._system.graph import REAL, RealForm, as_pairs, as_real
from .._system.link import Link, receive
from .._tracing import are_plain_numbers, can_be_read
from .stpg import SCHEDULES

_DIFFERENTIABLE = ("y", "values", "prior", "gains", "dampings")

Damping = Number | Array | Sequence[Number]


def _sample_dims(given: Arguments) -> int:
    return 2 if given.values.dim() == 3 else 1


def _user_shape(given: Arguments) -> tuple[int, ...]:
    bits = 1 if given.values.dim() == 1 else int(given.values.shape[1]).bit_length() - 1
    return (given.users,) if bits == 1 else (given.users, bits)


def _llr_shape(given: Arguments) -> torch.Tensor:
    rows = (given.iterations,) if given.all_iterations else ()
    return given.y.new_empty((*rows, *given.y.shape[: -_sample_dims(given)], *_user_shape(given)))


def _frames(given: Arguments) -> FrameArguments:
    gain_dims = 0 if given.gains is None else given.gains.dim() - given.y.dim()
    return FrameArguments(
        {"y": _sample_dims(given), "prior": len(_user_shape(given)), "gains": _sample_dims(given) + gain_dims},
        result_axis=int(given.all_iterations),
    )


def _gradient_shapes(given: Arguments) -> tuple[torch.Tensor, ...]:
    inputs = (getattr(given, name) if getattr(given, f"want_{name}") else None for name in _DIFFERENTIABLE)
    return tuple(given.y.new_empty((0,) if tensor is None else tensor.shape) for tensor in inputs)


_backward = Op(
    "_bp_backward", _gradient_shapes, gradient="bp_detect has first derivatives only; scdma_ext.reference has all"
)


class _Bp(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def forward(*arguments: Any) -> Any:
        return _bp.unrecorded(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        given = _bp.named(*inputs)._asdict()
        ctx.save_for_backward(*(given.pop(name) for name in ("graph", *_DIFFERENTIABLE)))
        ctx.settings = given

    @staticmethod
    def backward(ctx: Any, grad: torch.Tensor) -> Any:
        tensors = dict(zip(("graph", *_DIFFERENTIABLE), ctx.saved_tensors, strict=True))
        needed = _bp.named(*ctx.needs_input_grad)._asdict()
        wanted = {f"want_{name}": needed[name] for name in _DIFFERENTIABLE}
        grads = dict(zip(_DIFFERENTIABLE, _backward(grad, **wanted, **tensors, **ctx.settings), strict=True))
        return tuple(grads[name] if is_needed else None for name, is_needed in needed.items())


_bp: Op = Op("bp_detect", _llr_shape, gradient=_Bp.apply, frames=_frames)


class KernelForm(NamedTuple):
    """A link in the form that the BP kernel takes.

    With real values, the I and Q axes of a QAM symbol are detected separately, which costs far less than detecting them
    jointly.

    Attributes:
        values: [edges] for the two real symbols +-1, else [edges, symbols].
        scale: the factor on y and the values that brings the noise to unit variance.
    """

    link: Link
    form: RealForm
    values: torch.Tensor
    gains: torch.Tensor | None
    scale: Number

    @classmethod
    def of(cls, link: Link) -> "KernelForm":
        scheme, values, whiten = link.modulation, link.values, link.noise_var**-0.5
        if isinstance(link.system, Codebook):
            return cls(link, REAL, values, link.gains, whiten)
        if link.form.complex_values or not scheme.separable:
            codewords = values[:, None] * scheme.points(link.dtype, values.device)
            return cls(link, REAL, codewords if codewords.is_complex() else codewords + 0j, link.gains, whiten)
        values = link.form.values(values)
        if scheme.bits > 1:
            values = values * scheme.unit
        if scheme.levels > 2:
            values = values[:, None] * scheme.axis_levels(link.dtype, values.device)
        gains = None if link.gains is None else link.form.values(link.gains)
        return cls(link, link.form, values, gains, whiten * math.sqrt(scheme.axes))

    @property
    def axes(self) -> int:
        return self.form.user_parts


def bp_detect(
    y: Array,
    system: System,
    *,
    iterations: int = 30,
    damping: Damping | None = None,
    schedule: str = "flooding",
    prior: Array | None = None,
    max_log: bool = False,
    all_iterations: bool = False,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """Exact sum-product belief propagation. A chip with k users of M symbols costs O(M^k); M^k may be up to 2^18.

    Differentiable in y, the system's values, the gains, the prior, the noise level and the damping.

    Args:
        y: the received samples, [..., chips] or [..., antennas, chips]. Their dtype sets the precision of the
            computation. A frame with NaN or infinity comes out as NaN.
        system: a Signature or a Codebook.
        damping: the fraction of a chip's old message (a log-likelihood) that is kept: one number, or one for each
            of the `iterations`. By default 0, except where flooding oscillates, as it does on all-positive weights,
            and in the first two layered sweeps over an SCMA codebook (docs/bp.md).
        schedule: "layered" updates the chips in turn, each from the latest messages, and "flooding" all at once.
        prior: LLRs shaped like the result; infinity marks a known bit. The result includes them.
        max_log: replaces every sum by its largest term.
        all_iterations: returns the LLRs after every iteration, [iterations, ...]. The last are the usual result.
        keywords: `snr_db` or `noise_var`, `modulation`, `antennas`, and `user_gains` or `edge_gains`.

    Returns:
        LLRs ln P(0)/P(1), [..., users] or [..., users, bits] with the most significant bit first. For BPSK the
        sign is the symbol. Sionna's LLRs have the opposite sign.
    """
    y, link = receive(y, system, **keywords)
    kept, prior = checked_options(link, iterations, damping, schedule, prior)
    kernel, scheme = KernelForm.of(link), link.modulation
    values, scale, by_axis = kernel.values, kernel.scale, kernel.axes == 2
    if by_axis:
        y, prior = as_real(y), None if prior is None else scheme.by_axis(prior).squeeze(-1)
    # The kernel applies a float scale as it reads its input. Scale here instead if it is a tensor, or under
    # torch.compile, which would recompile for each new float.
    if isinstance(scale, torch.Tensor) or torch.compiler.is_compiling():
        y, values, scale = y * scale, values * scale, 1.0
    damping_for_all, dampings = (kept, None) if isinstance(kept, float) else (0.0, kept)
    llr = _bp(
        as_pairs(y),
        link.mask.packed(kernel.form),
        users=link.mask.users * kernel.axes,
        max_degree=link.mask.max_degree,
        values=as_pairs(values),
        iterations=iterations,
        damping=damping_for_all,
        prior=prior,
        gains=None if kernel.gains is None else as_pairs(kernel.gains),
        layered=schedule == "layered",
        antennas=link.antennas,
        scale=scale,
        adapt_damping=adapts_damping(iterations, damping),
        max_log=bool(max_log),
        dampings=dampings,
        all_iterations=bool(all_iterations),
    )
    return scheme.by_symbol(llr[..., None] if scheme.levels == 2 else llr) if by_axis else llr


def adapts_damping(iterations: int, damping: Damping | None) -> bool:
    """Whether to choose the damping automatically. A single iteration needs none."""
    return damping is None and iterations > 1


def checked_options(
    link: Link, iterations: int, damping: Damping | None, schedule: str, prior: Array | None
) -> tuple[Number, torch.Tensor | None]:
    """Checks the options, and returns the damping and the prior, which is broadcast over the frames."""
    whole_number("iterations", iterations)
    one_of("schedule", schedule, SCHEDULES)
    return _checked_damping(link, iterations, damping), link.checked_prior(prior)


def _checked_damping(link: Link, iterations: int, damping: Damping | None) -> Number:
    """One plain number, which is 0 for None; or a tensor [iterations], which keeps the damping's gradient."""
    if damping is None:
        return 0.0
    if isinstance(damping, torch.Tensor):
        if damping.numel() == 1 and are_plain_numbers(damping):
            return _one_damping(damping)
        if damping.dim() == 0:
            damping = damping.to(link.system.device)  # as in torch, one number may stay on the CPU
    elif not isinstance(damping, (list, tuple)) and not (isinstance(damping, np.ndarray) and damping.ndim):
        return _one_damping(damping)
    dampings = per_iteration("damping", damping, iterations, link.dtype, link.system.device)
    if can_be_read(dampings):
        for each in dampings.tolist():
            _one_damping(each)
    return dampings


def _one_damping(damping: Any) -> float:
    if damping is not False and not 0 <= as_number("damping", damping) < 1:
        raise ValueError(argument("damping") + f" must be at least 0 and below 1, not {float(damping):g}")
    return float(damping)
