"""Notices for an `STPGDetector` that is used under other conditions than it was trained for."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch

from .._messages import notify
from .._storage import differences
from .._system import System, fingerprint
from .._system.decibels import describe_snr
from .module import STPGDetector


def notify_of_other_snrs(network: STPGDetector, snrs: Sequence[float], name: str = "The model") -> None:
    if span := network._trained_span():
        low, high = span
        if outside := [snr_db for snr_db in snrs if not low <= snr_db <= high]:
            trained = describe_snr(low if low == high else span)
            notify(f"{name} was trained for {trained}, and may do worse at {outside[0]:g} dB.")


def notify_of_other_channel(network: STPGDetector, channel: Mapping[str, Any], name: str = "The model") -> None:
    """`channel` is the record of a `Channel`."""
    if not network.trained_for:
        return
    trained = network.trained_for.get("channel") or {"fading": network.trained_for["fading"]}
    differing = [difference.keys[0] for difference in differences(trained, channel)]
    if "fading" in differing:
        notify(f"{name} was trained with {trained['fading'] or 'no'} fading, unlike this run.")
    elif other := [key for key in differing if key not in ("modulation", "gains_sample")]:
        notify(f"{name} was trained on a channel that differs from this run's in {' and '.join(other)}.")


def notify_of_other_fading(network: STPGDetector, has_gains: bool) -> None:
    """For received frames, where all that is known of the fading is whether there are gains."""
    if network.trained_for and bool(fading := network.trained_for["fading"]) != has_gains:
        notify(f"The model was trained with {fading or 'no'} fading, unlike this run.")


def notify_of_other_signature(network: STPGDetector, system: System) -> None:
    forms = (fingerprint(system.to(dtype)) for dtype in (torch.float32, torch.float64))
    if network.trained_for and network.trained_for["signature"] not in forms:
        notify("The model was trained on another signature, and may do worse on this one.")
