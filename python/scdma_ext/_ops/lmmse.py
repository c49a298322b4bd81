"""The op for linear MMSE detection."""

from typing import Unpack

import torch

from .._batching import FrameArguments
from .._checks import Array
from .._registration import Op
from .._system import Signature
from .._system.channel_state import LinkKeywords
from .._system.link import receive
from .._system.system import require_signature
from .ep import llr_shape, op_inputs, values_and_points

_MOST_USERS_FOR_EXACT_VARIANCES = 64
_TOLERANCE = {torch.float32: 1e-8, torch.float64: 1e-12}

_lmmse = Op(
    "_lmmse_detect",
    llr_shape,
    gradient="lmmse_detect has no gradient; use scdma_ext.reference.lmmse_detect, or detach its input",
    frames=lambda given: FrameArguments({"y": 3, "gains": 3}),
)


def lmmse_detect(
    y: Array, signature: Signature, *, exact_variances: bool | None = None, **keywords: Unpack[LinkKeywords]
) -> torch.Tensor:
    """The linear MMSE detector, x = (H^H H + noise_var I)^-1 H^H y for the signature H as received.

    It solves by conjugate gradients with sparse products, and forms no dense matrix.

    Real symbols are estimated as real, also from complex samples. Each estimate's bias is removed, and its error is
    taken as Gaussian to give LLRs. It computes in float64, and returns the precision of `y`.

    Args:
        y: the received samples, [..., chips] or [..., antennas, chips]. A frame with NaN or infinity comes out as NaN.
        exact_variances: True solves one system for each user's error variance. False finds all by message passing,
            which is exact only on a mask without cycles. By default they are exact for up to 64 users.
        keywords: `snr_db` or `noise_var`, `modulation`, `antennas`, and `user_gains` or `edge_gains`.

    Returns:
        LLRs ln P(0)/P(1), [..., users] or [..., users, bits], as `bp_detect` does.
    """
    require_signature(signature, "LMMSE", instead="ep")
    y, link = receive(y, signature, **keywords)
    if exact_variances is None:
        exact_variances = signature.users <= _MOST_USERS_FOR_EXACT_VARIANCES
    elif not isinstance(exact_variances, bool):
        raise TypeError(f"exact_variances must be True, False or None, not {exact_variances!r}")
    arguments = [
        given.double() if isinstance(given, torch.Tensor) and given.is_floating_point() else given
        for given in op_inputs(y, link, *values_and_points(link))
    ]
    return _lmmse(*arguments, _TOLERANCE[link.dtype], exact_variances).to(link.dtype)
