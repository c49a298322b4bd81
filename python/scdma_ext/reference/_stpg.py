from collections.abc import Sequence
from typing import Unpack

import torch

from .._checks import one_of
from .._ops.stpg import SCHEDULES, step_parameters
from .._system import Signature
from .._system.link import Array, LinkKeywords, Number, receive, require_signature, squared_magnitude
from .._system.modulation import Modulation
from ._frames import nan_unless_finite


def stpg_detect(
    y: Array,
    signature: Signature,
    gamma: torch.Tensor | Sequence[float],
    alpha: Number | Sequence[float],
    *,
    schedule: str = "flooding",
    balance: bool = False,
    all_iterations: bool = False,
    allow_half: bool = False,
    **keywords: Unpack[LinkKeywords],
) -> torch.Tensor:
    """As `scdma_ext.stpg_detect`, always at full precision."""
    require_signature(signature)
    one_of("schedule", schedule, SCHEDULES)
    y, link = receive(y, signature, **keywords)
    gamma, alpha = step_parameters(link, gamma, alpha)
    chip, user = link.stacked.indices
    a = link.faded_values()

    def by_user(on_edges: torch.Tensor) -> torch.Tensor:
        return on_edges.new_zeros((*on_edges.shape[:-1], signature.users)).index_add(-1, user, on_edges)

    def correlation(s: torch.Tensor) -> torch.Tensor:
        """A^H (y - A s)"""
        residual = y.index_add(-1, chip, -a * s[..., user])
        result = by_user(a.conj() * residual[..., chip])
        return result if link.modulation.is_complex else result.real

    energy = by_user(squared_magnitude(a)) / link.mean_user_energy() if balance else 1.0
    everyone = torch.arange(signature.users, device=y.device)
    layers = link.mask.user_layers() if schedule == "layered" else [everyone]

    start = y if link.modulation.is_complex else y.real
    s = start.new_zeros((*link.batch, signature.users)) + nan_unless_finite(link, y, link.gains)[..., None]
    history = []
    for gamma_t, alpha_t in zip(gamma, alpha.expand(gamma.shape), strict=True):
        for layer in layers:
            r = energy * s + gamma_t * correlation(s) / link.noise_var
            s = torch.where(torch.isin(everyone, layer), _project(r, alpha_t, energy, link.modulation), s)
        history.append(s)
    return torch.stack(history) if all_iterations else s


def _project(r: torch.Tensor, alpha: torch.Tensor, energy: Number, modulation: Modulation) -> torch.Tensor:
    """A tanh at each threshold between two levels. For BPSK that is tanh(alpha r)."""
    if r.is_complex():
        return torch.complex(_project(r.real, alpha, energy, modulation), _project(r.imag, alpha, energy, modulation))
    thresholds = range(2 - modulation.levels, modulation.levels, 2)
    steps = [torch.tanh(alpha * (r / modulation.unit - energy * b)) for b in thresholds]
    return modulation.unit * torch.stack(steps).sum(dim=0)
