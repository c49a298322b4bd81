"""Whether a user's fading function has unit mean power, on which the SNR and Eb/N0 rest.

The gains of one call may all be alike, as under slow fading, so the independent samples are whole calls.
"""

import math
import random
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np
import torch

from .._messages import warn
from .fading import CustomFading, block_size
from .randomness import TRANSMIT_STREAM, Source
from .system import System

_CLOSE_DB, _FAR_DB = 0.1, 1.0  # the first call settles it if it is that close
_FEW_CALLS, _CALLS_IF_HIGH = 8, 48
_LEAST_CALLS, _MOST_CALLS, _MOST_GAINS = 16, 256, 2**24
_STANDARD_ERRORS = 5
_TIMES_LARGEST = 20  # a heavy tail hides power in calls that were not drawn; the largest call shows how heavy it is


class _Sample(NamedTuple):
    power: float
    silent: float  # the share of gains that are zero


class PowerCheck:
    """Measures once for each size of system, and warns at most once."""

    def __init__(self) -> None:
        self._measured: set[tuple[int, int, int]] = set()
        self._has_warned = False

    def run(self, law: CustomFading, system: System, antennas: int, drawn: torch.Tensor | None = None) -> None:
        """`drawn` are gains that the function has just given. If they are many, they may spare further calls."""
        size = system.users, system.chips, system._mask.edges
        if self._has_warned or size in self._measured:
            return
        self._measured.add(size)
        if drawn is not None and len(drawn) >= block_size(system, antennas) and _is_within(_power(drawn), _CLOSE_DB):
            return
        samples: list[_Sample] = []
        # A function that fails for one of these seeds still serves the draws that do not need it.
        with suppress(Exception), _keeping_global_generators():
            samples = _samples_if_far(law, system, antennas)
        if samples and _is_surely_far(samples):
            self._has_warned = True
            warn(_message(*np.mean(samples, axis=0)))


def _samples_if_far(law: CustomFading, system: System, antennas: int) -> list[_Sample]:
    """A sample for each call. Empty as soon as the power looks right, so that a sound function is called little."""
    frames = block_size(system, antennas)
    gains = frames * antennas * system._mask.edges
    samples = []
    for calls in range(1, min(max(_MOST_GAINS // gains, _LEAST_CALLS), _MOST_CALLS) + 1):
        power = silent = 0.0
        for piece in law.pieces(Source(system, frames, calls, TRANSMIT_STREAM), antennas):
            power += _power(piece) * len(piece) / frames
            silent += int((piece == 0).count_nonzero()) / gains
        samples.append(_Sample(power, silent))
        mean = sum(sample.power for sample in samples) / calls
        if (calls == 1 and _is_within(mean, _CLOSE_DB)) or (calls % _FEW_CALLS == 0 and _is_within(mean, _FAR_DB / 2)):
            return []
        # Rare strong calls can still make up for a low mean, but not for a high one.
        if calls >= _CALLS_IF_HIGH and mean > 1 and _is_surely_far(samples):
            break
    return samples


def _power(gains: torch.Tensor) -> float:
    # NumPy's sum needs no copy in double precision, and does not overflow.
    parts = torch.view_as_real(gains).cpu().numpy().ravel()
    return float(np.einsum("i,i->", parts, parts, dtype=np.float64)) / max(gains.numel(), 1)


def _is_within(power: float, decibels: float) -> bool:
    return 10 ** (-decibels / 10) <= power <= 10 ** (decibels / 10)


def _is_surely_far(samples: list[_Sample]) -> bool:
    powers = np.array([sample.power for sample in samples])
    if not (mean := float(powers.mean())):
        return True
    # The margins are natural logarithms of factors.
    margin = _STANDARD_ERRORS * float((powers / mean).std(ddof=1)) / math.sqrt(len(powers))
    if mean < 1:
        margin += _TIMES_LARGEST * (float(powers.max()) / mean - 1) / len(powers)
    return abs(math.log(mean)) - margin > math.log(10) * _FAR_DB / 10


def _message(power: float, silent: float) -> str:
    if not power:
        return (
            "the fading function's gains have a mean power of 0, not 1, so no signal arrives at any SNR and half of "
            "all bits count as errors. Have it return gains of unit mean power"
        )
    side, errors = ("lower", "more") if power < 1 else ("higher", "fewer")
    text = (
        f"the fading function's gains have a mean power of {power:.3g}, not 1, so the received SNR and Eb/N0 are "
        f"{abs(10 * math.log10(power)):.1f} dB {side} than those stated. Curves are shifted by that much, with "
        f"{errors} errors at each point. Multiply the gains by {power**-0.5:.3g}"
    )
    if silent < 0.01:
        return text
    return (
        f"{text}. Also, {silent:.0%} of the gains are zero: a silent user's bits are still counted, and half of them "
        "as errors, whatever the scale. To measure the others, leave such users out of the system"
    )


@contextmanager
def _keeping_global_generators() -> Iterator[None]:
    """The function may seed them or draw from them, and the user's later frames may come from them too."""
    states = random.getstate(), np.random.get_state()
    devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    with CustomFading._lock, torch.random.fork_rng(devices):
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
