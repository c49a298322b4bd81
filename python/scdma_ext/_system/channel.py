"""What lies between the users' bits and the receiver, for a whole simulation or training run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch

from .._checks import MOST_ANTENNAS, one_of, real_number, whole_number
from .._constants import as_constant, warn_of_lost_gradient
from .._messages import ConflictingArguments, argument
from . import bound
from .arithmetic import Number, real_dtype
from .channel_state import SNR_LIMIT_DB, ChannelState
from .codebook import Codebook
from .fading import LAWS, CustomFading, GainFunction, Rician, Scope, gains_in
from .fading_power import PowerCheck
from .gains import GainLayout
from .gather import gather_chips, gather_users
from .modulation import Modulation, modulation_named
from .randomness import TRANSMIT_STREAM, Source, seed_or_random
from .system import System, bits_per_symbol, modulation_for
from .titles import function_title, powers_title


class Gains(NamedTuple):
    """Keyword arguments: the `actual` gains for `transmit`, and those `known` to a detector."""

    actual: dict[str, Any]
    known: dict[str, Any]


@dataclass(frozen=True)
class Channel:
    """A channel model. At antenna a, chip c receives the sum over its users u of g[a, c, u] A[c, u] x[u], and noise.

    The SNR and Eb/N0 are those of one antenna, before fading.

    Args:
        fading: None for AWGN. "rayleigh" draws a gain for each edge, "rayleigh-user" for each user, and the
            downlink's "rayleigh-chip" and "rayleigh-flat" for each chip and for the whole frame; all anew for each
            frame and antenna. Or your own `f(system, frames, antennas, seed)`, which returns the gains as
            [frames, antennas, edges] or [frames, antennas, chips, users] and draws them from the seed alone.
            A mean power that is far from 1 gets a RuntimeWarning.
        antennas: receive antennas, each with noise of its own.
        rician_k: the linear K factor. A gain is sqrt(K / (K + 1)) + sqrt(1 / (K + 1)) CN(0, 1).
        estimate_error: the variance of Gaussian noise on each gain that the detector is told, which it takes as true.
        powers_db: the users' received powers, scaled to a mean of one. A shorter list is repeated.
        modulation: "bpsk" (the default), "qpsk", "8psk", "4pam", "8pam", "16qam" or "64qam"; none for a codebook.
    """

    fading: str | GainFunction | None = None
    antennas: int = 1
    rician_k: float = 0.0
    estimate_error: float = 0.0
    powers_db: Sequence[float] | None = None
    modulation: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.fading):
            one_of("fading", self.fading, (None, *LAWS))
        checked = {
            "antennas": whole_number("antennas", self.antennas, limit=MOST_ANTENNAS + 1),
            "rician_k": real_number("rician_k", self.rician_k, 0, 1e12),
            "estimate_error": real_number("estimate_error", self.estimate_error, 0, 1e6),
            "powers_db": None if self.powers_db is None else _checked_powers(self.powers_db),
            "modulation": self._modulation.keyword,  # so that both spellings of BPSK give equal channels
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.rician_k and not isinstance(self.fading, str):
            raise ConflictingArguments(
                argument("rician_k")
                + " needs a "
                + argument("fading")
                + f" to say what shares a gain: one of {', '.join(map(repr, LAWS))}"
            )

    def ebn0_db(self, system: System, snr_db: float, rate: float = 1.0) -> float:
        """Eb/N0 at this SNR. With the `rate` of a code, Eb is the energy of an information bit."""
        # Real noise of unit variance has N0 = 2; complex noise of unit variance has N0 = 1.
        bits_per_chip = real_number("rate", rate, 1e-9, 1) * self._frame_bits(system) / system.chips
        return snr_db - 10 * math.log10((1 if self._is_complex(system) else 2) * bits_per_chip)

    def snr_db(self, system: System, ebn0_db: float, rate: float = 1.0) -> float:
        """The inverse of `ebn0_db`."""
        return ebn0_db - self.ebn0_db(system, 0.0, rate)

    def single_user_ber(self, system: System, snr_db: float) -> float | None:
        """The mean BER of users who each have the channel to themselves and know it, with maximum-ratio combining.

        None for a codebook and for a fading function, which have no closed form.
        """
        law = self._law()
        if isinstance(system, Codebook) or isinstance(law, CustomFading):
            return None
        warn_of_lost_gradient("system", system.values, "the bound is a plain number")
        return bound.single_user_ber(
            system,
            as_constant("snr_db", snr_db),
            self._modulation,
            is_complex=self._is_complex(system),
            powers=self._powers(system),
            antennas=self.antennas,
            law=law,
            rician_k=self.rician_k,
        )

    def draw(self, system: System, frames: int, *, seed: int | None = None) -> Gains:
        """Draws gains, and returns the channel's keyword arguments for `transmit` and for a detector.

            actual, known = channel.draw(system, 1000, seed=0)
            x, y = transmit(system, 1000, snr_db=8, seed=0, **actual)
            llr = bp_detect(y, system, snr_db=8, **known)

        The two differ only with an `estimate_error`. Without a `seed`, one is drawn from torch's global generator.
        """
        self._frame_bits(system)
        source = Source(system, whole_number("frames", frames, 0), seed_or_random(seed), TRANSMIT_STREAM)
        actual, known = self._states(source, None)
        if isinstance(law := self._law(), CustomFading):
            self._power_check.run(law, system, self.antennas, actual.gains)
        return Gains(actual.keywords(), known.keywords())

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # without what it has measured

    def __str__(self) -> str:
        law = self._law()
        if isinstance(law, Rician):
            parts = [law.title.format("Rician" if self.rician_k else "Rayleigh")]
            parts[0] += f" (K = {self.rician_k:g})" * bool(self.rician_k)
        else:
            parts = ["AWGN" if law is None else f"fading by {function_title(law.function)}"]
        parts += [f"{self.antennas} antennas"] * (self.antennas > 1)
        parts += [f"estimate error {self.estimate_error:g}"] * bool(self.estimate_error)
        return ", ".join(parts if self.powers_db is None else [*parts, powers_title(self.powers_db)])

    @property
    def _modulation(self) -> Modulation:
        return modulation_named(self.modulation)

    @cached_property
    def _power_check(self) -> PowerCheck:
        """Each run has its own copy of the channel, and so warns once."""
        return PowerCheck()

    def _frame_bits(self, system: System) -> int:
        return bits_per_symbol(system, modulation_for(system, self.modulation)) * system.users

    def _is_complex(self, system: System) -> bool:
        """Whether the received samples are complex."""
        return system.values.is_complex() or self._modulation.is_complex or self.fading is not None

    def _has_gains(self) -> bool:
        """Whether detectors are told gains, so that users arrive with unequal powers."""
        return self.fading is not None or self.powers_db is not None or bool(self.estimate_error)

    @torch.no_grad()
    def _record(self, system: System) -> dict[str, Any]:
        """For stored files, as JSON. What is at its default is left out, but for the two keys that all files have."""
        record = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.name in ("modulation", "fading") or getattr(self, field.name) != field.default
        }
        if self.powers_db is not None:
            record["powers_db"] = list(self.powers_db)
        if isinstance(law := self._law(), CustomFading):
            record |= {"fading": "function", **law.fingerprint(system, self.antennas)}
        return record

    @torch.no_grad()
    def _check(self, system: System) -> None:
        """Raises unless the channel can serve a run on this system. Warns of a fading function's power."""
        self._frame_bits(system)
        self._powers(system)
        if isinstance(law := self._law(), CustomFading):
            law.require_repeatable(system, self.antennas)
            self._power_check.run(law, system, self.antennas)

    def _law(self) -> Rician | CustomFading | None:
        return (
            CustomFading(self.fading) if callable(self.fading) else None if self.fading is None else LAWS[self.fading]
        )

    def _powers(self, system: System) -> Any:
        """Each user's received power, as a NumPy array with a mean of one. None if they are equal."""
        if self.powers_db is None:
            return None
        if system.users % len(self.powers_db):
            raise ValueError(
                argument("powers_db") + f" has {len(self.powers_db)} entries, but there are {system.users} users; "
                "give one for each, or a list whose length divides their number"
            )
        powers = np.resize(10 ** (np.array(self.powers_db) / 10), system.users)
        return powers / powers.mean()

    def _states(self, source: Source, snr_db: Number | None, hold: int = 1) -> tuple[ChannelState, ChannelState]:
        """Draws the channel of the source's frames: as it is, and as the receiver knows it.

        The gains are drawn anew at every multiple of `hold` frames.
        """
        axis = (self.antennas,) if self.antennas > 1 else ()
        state = partial(ChannelState, (source.frames,), self._modulation, axis, snr_db)
        if not self._has_gains():
            return (state(),) * 2
        first, skipped = divmod(source.first_frame, hold)
        spans = replace(source, first_frame=first, frames=-(-(skipped + source.frames) // hold))
        system, law = source.system, self._law()
        scope: Scope = law.scope if law else "edge" if self.estimate_error else "user"
        shape = (spans.frames, self.antennas, gains_in(scope, system))
        if law is None:
            actual = torch.ones((), dtype=real_dtype(system.values), device=system.device).expand(shape)
        else:
            actual = law.draw(spans, self.antennas, self.rician_k)

        def with_gains(gains: torch.Tensor) -> ChannelState:
            layout, gains = self._for_detectors(system, scope, gains)
            if hold > 1:
                gains = gains[:, None].expand(-1, hold, -1, -1).flatten(0, 1)[skipped : skipped + source.frames]
            return state(gains=gains if axis else gains[:, 0], gain_layout=layout)

        if not self.estimate_error:
            return (with_gains(actual),) * 2
        error = spans.normal("estimate", shape[1] * shape[2], self._is_complex(system)).reshape(shape)
        return with_gains(actual), with_gains(actual + math.sqrt(self.estimate_error) * error)

    def _for_detectors(self, system: System, scope: Scope, gains: torch.Tensor) -> tuple[GainLayout, torch.Tensor]:
        """The drawn gains as one for each user or for each edge, with the users' powers in them."""
        by_user = scope in ("user", "frame")
        if scope == "chip":
            gains = gather_chips(system._mask, gains)
        elif scope == "frame":
            gains = gains.expand(-1, -1, system.users)
        if (powers := self._powers(system)) is not None:
            amplitudes = torch.from_numpy(np.sqrt(powers)).to(system.device, real_dtype(gains))
            gains = gains * (amplitudes if by_user else gather_users(system._mask, amplitudes))
        return "user" if by_user else "edge", gains


def channel_of(channel: Channel | None, *, modulation: str | None = None, fading: Any = None) -> Channel:
    """One channel from the argument `channel` and the keywords that stand for parts of one."""
    if channel is None:
        return Channel(fading, modulation=modulation)
    if not isinstance(channel, Channel):
        raise TypeError(f"channel must be a Channel, such as Channel(fading='rayleigh'), not {channel!r}")
    merged: dict[str, Any] = {}
    for name, given in (("modulation", modulation), ("fading", fading)):
        own = getattr(channel, name)
        if given is not None and own not in (None, given):
            raise ValueError(argument(name) + f" is {given!r}, but the channel's is {own!r}; give it once")
        merged[name] = own if given is None else given
    return replace(channel, **merged)


def _checked_powers(given: Any) -> tuple[float, ...]:
    given = as_constant("powers_db", given, "a Channel holds plain numbers; train `user_gains` instead")
    values = given.tolist() if isinstance(given, torch.Tensor | np.ndarray) else given
    if not isinstance(values, list | tuple | range) or not values:
        raise TypeError(argument("powers_db") + f" must be a list of the users' powers in dB, not {given!r}")
    return tuple(real_number("powers_db", value, -SNR_LIMIT_DB / 2, SNR_LIMIT_DB / 2) for value in values)
