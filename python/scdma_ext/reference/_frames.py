import math

import torch

from .._system.link import Link


def nan_unless_finite(link: Link, *inputs: torch.Tensor | None) -> torch.Tensor:
    """0 for each frame whose inputs are all finite, else NaN."""
    result = torch.zeros(link.batch, dtype=link.dtype, device=link.system.device)
    for tensor in inputs:
        if tensor is not None:
            result = result.masked_fill(~tensor.isfinite().flatten(len(link.batch)).all(dim=-1), math.nan)
    return result
