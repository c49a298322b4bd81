"""LLRs from STPG's soft symbols in torch, for real BPSK. Frames are last, and all that they share is computed once."""

from collections.abc import Callable

import torch

import scdma_ext as sx
from scdma_ext._ops.soft_output import BENDS

from .torch_stpg import Csr


def make(
    signature: sx.Signature, values: torch.Tensor, slopes: torch.Tensor, compiled: bool
) -> Callable[[torch.Tensor, torch.Tensor], torch.Tensor]:
    """`values` are scaled for noise of unit variance."""
    csr = Csr(signature)
    (a, a_t), (p, p_t), (_, q_t) = (csr.matrices(values**power) for power in (1, 2, 4))
    energy, fourth = (matrix @ values.new_ones(signature.chips, 1) for matrix in (p_t, q_t))
    first, *changes = slopes.diff(prepend=slopes.new_zeros(1)).tolist()

    def finish(s: torch.Tensor, v: torch.Tensor, correlation: torch.Tensor, from_all: torch.Tensor) -> torch.Tensor:
        noise = from_all.addcmul(fourth, v, value=-1).clamp_(min=0).add_(energy)
        llr = correlation.addcmul(energy, s).mul_(2 * energy).div_(noise)
        result = first * llr
        for change, bend in zip(changes, BENDS[1:], strict=True):
            result.add_(torch.nn.functional.softshrink(llr, bend), alpha=change)
        return result

    fused = torch.compile(finish, fullgraph=True, dynamic=False) if compiled else finish

    def llr(y: torch.Tensor, estimates: torch.Tensor) -> torch.Tensor:
        s = estimates.T.contiguous()
        v = torch.addcmul(s.new_ones(()), s, s, value=-1)
        return fused(s, v, a_t @ torch.addmm(y.T.contiguous(), a, s, alpha=-1), p_t @ (p @ v)).T

    return llr
