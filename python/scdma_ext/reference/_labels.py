"""Converts between the LLRs of a symbol's bits and the log weights of its labels, [..., users, labels]."""

from collections.abc import Callable

import torch

from .._system.link import Link
from .._system.modulation import bits_of_index

Total = Callable[..., torch.Tensor]  # logsumexp along dimensions, or amax for max-log
_CERTAIN = 1e30  # stands in for an infinite prior


def _is_one(link: Link) -> torch.Tensor:
    return bits_of_index(torch.arange(1 << link.bits, device=link.system.device), link.bits).bool()


def label_weights(link: Link, prior: torch.Tensor | None, certain: float = _CERTAIN) -> torch.Tensor:
    """The log-prior of each label. The likeliest has 0, so a known bit does not round away the other bits' terms."""
    shape = (*link.batch, link.mask.users, 1, link.bits)
    if prior is None:
        prior = torch.zeros(shape, dtype=link.dtype, device=link.system.device)
    llr = prior.clamp(-certain, certain).reshape(shape)
    # Not clamp(max=0), whose slope at an LLR of zero would count twice.
    return torch.where(_is_one(link), -llr, llr).minimum(llr.new_zeros(())).sum(dim=-1)


def bit_llrs(link: Link, weights: torch.Tensor, total: Total = torch.logsumexp) -> torch.Tensor:
    llrs = [total(weights[..., ~ones], -1) - total(weights[..., ones], -1) for ones in _is_one(link).T]
    return torch.stack(llrs, dim=-1).squeeze(-1)
