"""STPG: from a link and its step parameters to a call of the native op."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import torch

from .._checks import Array, broadcasts_over, one_of, real_tensor
from .._system import Signature
from .._system.arithmetic import Number, complex_dtype, squared_magnitude
from .._system.channel_state import LinkKeywords
from .._system.graph import as_real
from .._system.link import Link, receive
from .._system.modulation import Modulation, bits_of_index, signs_of
from .._system.spread import sum_by_user
from .._system.system import require_signature
from .stpg_native import estimate
from .stpg_variations import Variations, checked_variations

SCHEDULES = ("flooding", "layered")


def stpg_detect(
    y: Array,
    signature: Signature,
    gamma: Array | Sequence[float],
    alpha: Number | Array | Sequence[float],
    *,
    schedule: str = "flooding",
    balance: bool = False,
    all_iterations: bool = False,
    allow_half: bool = False,
    prior: Array | None = None,
    initial: Array | None = None,
    momentum: Number | Array | Sequence[float] | None = None,
    user_steps: Array | Sequence[float] | None = None,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """Sparse trainable projected gradient detection. From s = 0, each iteration t does

        r = s + gamma[t] H^H (y - H s) / noise_var,    s = tanh(alpha[t] r).

    Given `snr_db`, H = sqrt(n0 / k) A with n0 = 10^(snr_db / 10) and k = |A|_F^2 / chips, and noise_var = 1. Given
    `noise_var`, H = A. Constant parameters give plain projected gradient (PG). For more than two levels on an axis,
    tanh becomes a staircase of tanhs (docs/stpg.md). The last three arguments vary the step to

        r = s + user_steps[t] gamma[t] H^H (y - H s) / noise_var + momentum[t] (s - s_before),

    where s_before is the estimate of one iteration earlier, and both start from `initial`. Differentiable in y, gamma,
    alpha, those three, the gains, the noise level and the signature's values.

    Args:
        y: the received samples, [..., chips] or [..., antennas, chips]. Their dtype sets the precision of the
            computation. A frame with NaN or infinity comes out as NaN.
        gamma: the step sizes, [T], or [..., T] if they differ between frames.
        alpha: the softness, one number or [T], or [..., 1] or [..., T].
        schedule: "layered" updates the users in turn against a running residual.
        balance: for users of unequal power, weights s in r by the ratio of the user's received energy to the mean.
        all_iterations: returns every iteration's estimate, [T, ..., users].
        allow_half: lets a CPU compute in 16-bit integers, for two levels without gains, gradients or any
            of the next four arguments.
        prior: LLRs L shaped like `bp_detect`'s; infinity marks a known bit. For BPSK, s starts from tanh(L / 2)
            and becomes tanh(alpha[t] r + L / 2). There is then no gradient.
        initial: soft symbols [..., users] to start from, in place of zero or the prior's means.
        momentum: one number or [T].
        user_steps: a factor on each user's step size, [users] or [T, users].
        keywords: `snr_db` or `noise_var`, `modulation`, `antennas`, and `user_gains` or `edge_gains`.

    Returns:
        Soft symbols [..., users]. For BPSK the sign is the decision, and bit 0 is +1.
    """
    require_signature(signature)
    y, link = receive(y, signature, **keywords)
    plan = plan_stpg(link, gamma, alpha, schedule, balance, all_iterations, allow_half)
    if not (initial is None and momentum is None and user_steps is None):
        plan = plan.varied(checked_variations(link, plan.arguments["gamma"].shape[-1], initial, momentum, user_steps))
    return plan(y, link.checked_prior(prior))


class StpgPlan(NamedTuple):
    """A prepared STPG call, which needs only y from `receive` and the prior from `Link.checked_prior`."""

    modulation: Modulation
    arguments: dict[str, Any]

    def __call__(self, y: torch.Tensor, prior: torch.Tensor | None = None) -> torch.Tensor:
        scheme = self.modulation
        symbols = estimate(as_real(y), prior=None if prior is None else _real_prior(prior, scheme), **self.arguments)
        if scheme.is_complex:
            symbols = torch.view_as_complex(symbols.unflatten(-1, (-1, 2)))
        return symbols if scheme.bits == 1 else symbols * scheme.unit

    def varied(self, variations: Variations) -> "StpgPlan":
        scheme, (initial, momentum, user_steps) = self.modulation, variations
        if initial is not None:
            initial = as_real(initial if scheme.bits == 1 else initial / scheme.unit)
        if user_steps is not None and user_steps.shape[-1] != self.arguments["users"]:
            user_steps = _on_both_axes(user_steps)
        return StpgPlan(scheme, self.arguments | {"initial": initial, "momentum": momentum, "user_steps": user_steps})


def plan_stpg(
    link: Link, gamma: Any, alpha: Any, schedule: str, balance: bool, all_iterations: bool, allow_half: bool
) -> StpgPlan:
    """Prepares the op's arguments: a real-valued model, in units of half the spacing of the constellation."""
    one_of("schedule", schedule, SCHEDULES)
    gamma, alpha = step_parameters(link, gamma, alpha)
    fades_natively = link.gains is not None and link.form.complex_values and link.mask.edges > 0
    system = _faded_system(link, balance) if fades_natively else _real_system(link, balance)
    if link.bits > 1:
        gamma = gamma / link.modulation.unit**2
    is_white = not isinstance(link.noise_var, torch.Tensor) and link.noise_var == 1
    options = {
        "gamma": gamma if is_white else gamma / link.noise_var,
        "alpha": alpha,
        "levels": link.modulation.levels,
        "layered": schedule == "layered",
        "all_iterations": all_iterations,
        "allow_half": allow_half,
        "noise_var": _parameter("noise_var", link.noise_var, link).detach() if allow_half and not is_white else None,
    }
    return StpgPlan(link.modulation, system | options)


def _real_system(link: Link, balance: bool) -> dict[str, Any]:
    form, mask, weights, energy = link.form, link.stacked, link.faded_values(), None
    if balance:
        energy = sum_by_user(mask, squared_magnitude(weights)) / link.mean_user_energy()
        energy = _on_both_axes(energy) if form.complex_symbols else energy
    values = form.values(weights if link.bits == 1 else weights * link.modulation.unit)
    return {"graph": mask.packed(form), "users": mask.users * form.user_parts, "values": values, "energy": energy}


def _on_both_axes(by_user: torch.Tensor) -> torch.Tensor:
    """Repeats each user's number for the two real users that stand for its complex symbol."""
    return torch.stack([by_user, by_user], dim=-1).flatten(-2)


def _faded_system(link: Link, balance: bool) -> dict[str, Any]:
    """The op's arguments for a complex faded system, with the gains passed separately from the values.

    Each frame's faded weights and energies would take far more memory than its samples, so the kernel computes them.
    """
    assert link.gains is not None
    unit, dtype = link.modulation.unit, complex_dtype(link.dtype)
    values = link.stacked_values() if link.bits == 1 else link.stacked_values() * unit
    return {
        "graph": link.stacked.packed(),
        "users": link.mask.users,
        "values": as_real(values.to(dtype)),
        "gains": as_real(link.gains.to(dtype)),
        "complex_symbols": link.modulation.is_complex,
        "energy": torch.atleast_1d((link.mean_user_energy() * unit**2).reciprocal()) if balance else None,
    }


def _real_prior(prior: torch.Tensor, scheme: Modulation) -> torch.Tensor:
    """The prior as the kernel takes it: an LLR for each real symbol, or `level_weights` for more than two levels."""
    if scheme.levels > 2:
        return level_weights(prior, scheme)
    return _finite(prior).flatten(-2) if scheme.is_complex else _finite(prior)


def _finite(prior: torch.Tensor) -> torch.Tensor:
    """Clips infinite LLRs so that their sums stay finite, while a known bit still outweighs any sample."""
    return prior.clamp(-1e37, 1e37)


def level_weights(prior: torch.Tensor, scheme: Modulation) -> torch.Tensor:
    """From LLRs [..., users, bits] to log-weights [..., users * axes, levels], lowest level first; the largest is 0."""
    labels = signs_of(bits_of_index(torch.arange(scheme.levels, device=prior.device), scheme.axis_bits), prior.dtype)
    signs = labels[scheme.levels_of(labels).argsort()]
    by_axis = scheme.by_axis(_finite(prior))
    terms = [
        torch.minimum(by_axis[..., bit, None] * signs[:, bit], prior.new_zeros(())) for bit in range(scheme.axis_bits)
    ]
    return sum(terms[1:], terms[0])


def step_parameters(link: Link, gamma: Any, alpha: Any) -> tuple[torch.Tensor, torch.Tensor]:
    """Checks gamma and alpha. One with more than one dimension is broadcast over the frames."""
    gamma, alpha = (
        _parameter("gamma", gamma, link),
        _parameter("alpha", alpha, link),
    )
    if gamma.dim() == 0 or gamma.shape[-1] == 0:
        raise ValueError(f"gamma must hold one step size for each iteration, but has shape {list(gamma.shape)}")
    if alpha.dim() > 0 and alpha.shape[-1] not in (1, gamma.shape[-1]):
        raise ValueError(
            f"alpha must be one number or one for each of the {gamma.shape[-1]} iterations, "
            f"but has shape {list(alpha.shape)}"
        )
    return _over_frames("gamma", gamma, link), _over_frames("alpha", alpha, link)


def _over_frames(name: str, steps: torch.Tensor, link: Link) -> torch.Tensor:
    if steps.dim() <= 1:
        return steps
    if not broadcasts_over(steps.shape[:-1], link.batch, ()):
        raise ValueError(
            f"{name} has shape {list(steps.shape)}, but all its dimensions before the iterations' must broadcast "
            f"against the frames {list(link.batch)}"
        )
    return steps.expand(*link.batch, -1)


def _parameter(name: str, value: Any, link: Link) -> torch.Tensor:
    return real_tensor(name, value, link.dtype, link.system.device)
