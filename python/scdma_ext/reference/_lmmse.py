from typing import Unpack

import torch

from .._checks import Array
from .._system import Signature
from .._system.arithmetic import with_precision
from .._system.channel_state import LinkKeywords
from .._system.link import receive
from .._system.system import require_signature
from ._frames import nan_unless_finite
from ._labels import bit_llrs


def lmmse_detect(y: Array, signature: Signature, **keywords: Unpack[LinkKeywords]) -> torch.Tensor:
    """As `scdma_ext.lmmse_detect` with exact variances, by inverting a dense matrix in float64."""
    require_signature(signature, "LMMSE", instead="ep")
    y, link = receive(y, signature, **keywords)
    (chip, user), points = link.stacked.indices, link.modulation.points(torch.float64, y.device).flatten()
    values = with_precision(link.faded_values(), torch.float64)
    dense = values.new_zeros((*values.shape[:-1], y.shape[-1] * signature.users))
    matrix = dense.index_copy(-1, chip * signature.users + user, values).unflatten(-1, (-1, signature.users))

    samples = with_precision(y, torch.float64)[..., None, :]  # rows, so that frames that share a matrix are one product
    matrix = matrix.to(samples.dtype)
    gram, matched = matrix.mH @ matrix / link.noise_var, samples @ matrix.conj() / link.noise_var
    if link.is_complex and not points.is_complex():  # real symbols see only the in-phase half of the noise
        gram, matched = 2 * gram.real, 2 * matched.real
    covariance = torch.linalg.inv_ex(gram + torch.eye(signature.users, device=y.device)).inverse
    estimate, error = (matched @ covariance.mT).mT, covariance.diagonal(dim1=-2, dim2=-1).real[..., None]

    # A symbol's likelihood is its Gaussian posterior divided by its Gaussian prior.
    weights = (2 * (estimate.conj() * points).real - (1 - error) * points.abs().square()) / error
    weights = weights * (1 if points.is_complex() else 0.5) + nan_unless_finite(link, y, link.gains)[..., None, None]
    return bit_llrs(link, weights).to(link.dtype)
