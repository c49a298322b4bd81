"""`simulate`, the public face of the engine."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from .._storage import StrPath
from .._system import System
from .budget import DEFAULT_MAX_BITS, DEFAULT_MIN_ERRORS, Budget
from .chunks import Channel, Detector
from .detectors import Tuning, built_in, supplied
from .point import Point
from .progress import show_progress
from .sweep import run_sweep


def simulate(
    system: System,
    detectors: str | Detector | Iterable[str | Detector] | Mapping[str, str | Detector],
    snr_db: float | Iterable[float],
    *,
    min_errors: int = DEFAULT_MIN_ERRORS,
    max_bits: float = DEFAULT_MAX_BITS,
    max_seconds: float | None = None,
    seed: int = 0,
    modulation: str | None = None,
    fading: str | None = None,
    output: StrPath | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> list[Point]:
    """Measure the bit and frame error rates of detectors by Monte Carlo simulation.

    All detectors see the same frames at an SNR. Unless `max_seconds` ends a point, its counts do not
    depend on threads, workers or interruptions.

    Args:
        system: a `Signature` or a `Codebook`. The simulation runs on its device.
        detectors: one detector, a list, or a dict from labels to detectors. A detector is a name ("pg",
            "stpg", "stpg-layered", "stpg-joint", "stpg-design", "bp", "bp-layered") or a callable
            `f(y, system, snr_db=...)` with `y` of shape `[frames, chips]`. It is also given
            `modulation=` unless that is BPSK, and `edge_gains=` or `user_gains=` under fading.
            It returns LLRs ln P(0)/P(1) as `[frames, users, bits]`, or soft symbols as
            `[frames, users]`, which are rounded to the nearest point. With one bit a symbol the two are
            the same: `[frames, users]`, negative for bit 1. A NaN is an error.
        snr_db: one SNR or several, in dB.
        min_errors: a point stops at this many bit errors, in `min(min_errors, 100)` frames at least.
        max_bits: a point stops at this many bits, rounded up to whole frames.
        max_seconds: a point stops after this much wall-clock time, training not included.
        seed: fixes the frames, and the training of the built-in detectors.
        modulation: "bpsk" (the default), "qpsk", "4pam", "8pam", "16qam" or "64qam"; none for a codebook.
        fading: None, "rayleigh" (a gain for each edge and frame) or "rayleigh-user" (each user and frame).
        output: a folder for ber.csv and ber.json. The same call resumes from it, and a call with larger
            budgets, more SNRs or more detectors extends it. Any other call is refused.
        scheduler: a Dask `Client`, or the address of a Dask scheduler, to run on.
        progress: whether to show progress on stderr.

    Returns:
        A `Point` for each detector and SNR, detector by detector, in the order given.
    """
    channel = Channel.checked(system, seed, modulation, fading)
    budget = Budget(min_errors, max_bits, max_seconds)
    labelled: list[tuple[str | None, str | Detector]]
    if isinstance(detectors, Mapping):
        labelled = list(detectors.items())
    elif isinstance(detectors, str) or callable(detectors) or not isinstance(detectors, Iterable):
        labelled = [(None, detectors)]
    else:
        labelled = [(None, detector) for detector in detectors]
    with show_progress(progress) as display:
        contenders = [
            built_in(detector, system, channel, Tuning(), display, label=label)
            if isinstance(detector, str)
            else supplied(detector, system, label)
            for label, detector in labelled
        ]
        points = run_sweep(
            system,
            contenders,
            snr_db,
            channel=channel,
            budget=budget,
            output=output,
            scheduler=scheduler,
            progress=display,
        )
    for point in points:
        if point.status == "diverged":
            message = f"{point.detector} at {point.snr_db:g} dB was skipped, because its training diverged"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    return points
