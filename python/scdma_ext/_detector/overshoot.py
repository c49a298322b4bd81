"""A warning for the paper's detector, whose step sizes ignore the noise level and overshoot as the SNR rises."""

from typing import Any

import torch

from .._messages import argument, warn
from .._system.arithmetic import squared_magnitude
from .._system.link import Link
from .._system.spread import to_chips
from .._tracing import are_plain_numbers
from .steps import snr_db_of

_NEAR_DB, _FAR_DB = 0.25, 5.0  # margins above the training SNR: check the residual, or warn at once
_LARGE_STEP = 0.5  # as a fraction of the step that takes a lone user to its matched filter's output
_LAYERED = argument("detector", "stpg-layered", in_python='STPGDetector(10, "layered")')


def may_overshoot(link: Link, gamma: torch.Tensor, trained_db: float | None) -> bool:
    """Whether the steps may be too large at this SNR. The tensors must pass `are_plain_numbers`.

    Training takes the steps to the edge of stability, so one more dB can be too much.
    """
    if trained_db is not None:
        return bool((snr_db_of(link) > trained_db + _NEAR_DB).any())
    return bool((gamma.min() * link.mean_user_energy() / link.noise_var > _LARGE_STEP).any())


def warn_of_overshoot(
    y: torch.Tensor, link: Link, gamma: torch.Tensor, estimates: torch.Tensor, snr_db: Any, trained_db: float | None
) -> None:
    """Warns if `snr_db` is far above the training SNR, or else if the residual is far above the noise.

    The residual is checked only if it can be read without waiting for a device.
    """
    if torch.compiler.is_compiling():
        return
    if trained_db is not None and isinstance(snr_db, int | float) and snr_db >= trained_db + _FAR_DB:
        _warn(f"the paper's detector was trained for {trained_db:g} dB, and its steps are too large at {snr_db:g} dB")
        return
    with torch.no_grad():
        if not (are_plain_numbers(y, gamma, estimates) and y.numel() and may_overshoot(link, gamma, trained_db)):
            return
        residual = squared_magnitude(y - to_chips(link.stacked, link.faded_values(), estimates)).mean()
        if residual > 2 * link.noise_var + 0.1 * squared_magnitude(y).mean():
            trained = "" if trained_db is None else f", trained for {trained_db:g} dB,"
            _warn(
                f"the paper's detector{trained} leaves a residual far above the noise, as when its steps are too large"
            )


def _warn(finding: str) -> None:
    warn(f"{finding}; train it at this SNR, or use " + _LAYERED + ", whose steps follow the noise level")
