"""Whether decisions explain the received samples. Without the sent bits, that is how a failed detection shows.

Right decisions leave only noise. A few wrong ones spoil a few samples, however high the SNR, so it is the share of
samples with a large residual that counts, and not the residual's mean.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import torch

from .._detector import Detector
from .._messages import Message, argument
from .._ops.frames import without_noise
from .._system import Observation, Signature, System
from .._system.arithmetic import squared_magnitude
from .._system.link import Link, whitened
from .._system.spread import to_chips

_SAMPLES_PER_BATCH, _SAMPLES_TRIED = 2**16, 2**12
# Squared residuals that real and complex noise of unit variance pass 0.27% of the time, and half of the time.
_FAR, _MEDIAN = {False: 9.0, True: 5.9}, {False: 0.455, True: 0.693}
# The shares of samples that may pass those two. Working detectors exceed pure noise by at most half as much.
_MOST_FAR, _MOST_ABOVE_MEDIAN = 0.1, 0.57
_MOST_UNEXPLAINED = 0.1  # of the signal's power
_WEAK = 6.0  # the mean residual up to which a detector is only a weak one, as plain PG is
_SAMPLES_PER_TRIAL = 8  # a wrong symbol spoils several samples at once
_CHANCE = 5e-4
_POWER_TOLERANCE_DB = 1.5
_QUIET = 0.1  # a residual this far below the noise level shows that the level is too high
_SNR, _NOISE_VAR = argument("snr_db"), argument("noise_var")
_SYSTEM = Message(
    "the signature or codebook (",
    argument("random_signs"),
    ", ",
    argument("seed"),
    ", ",
    argument("transpose"),
    ", ",
    argument("axes"),
    "), ",
    argument("modulation"),
    " or the gains",
)
_AS_STORED = " For y = A x + w with A as stored, give " + _NOISE_VAR + " in place of " + _SNR + "."

Alternative = tuple[Message, Detector]  # another detector, with the arguments that choose it


@dataclass
class Fit:
    """Sums over the samples of some frames, in units of the stated noise."""

    system: System
    samples: int = 0
    trials: float = 0.0  # about how many independent events those are
    power: float = 0.0
    expected: float = 0.0  # the power that random bits give
    expected_squares: float = 0.0
    residual: float = 0.0
    far: int = 0  # samples whose residual is far above the noise
    above_median: int = 0
    ones: int = 0
    bits: int = 0
    is_rounded: bool = False  # whether the rounding of the samples is stronger than the noise

    def add(self, observation: Observation, bits: torch.Tensor | None) -> Self:
        y, link = whitened(observation, self.system)
        generator = torch.Generator().manual_seed(self.samples)
        random = torch.randint(2, (len(y), *link.bit_shape()), generator=generator, dtype=torch.uint8).to(y.device)
        expected = 1 + _power(_sent(link, random)) / link.noise_var
        self.samples += y.numel()
        self.trials += len(y) * max(1.0, self.system.chips / _SAMPLES_PER_TRIAL)
        self.power += float(_power(y).sum() / link.noise_var)
        self.expected += float(expected.sum())
        self.expected_squares += link.antennas * float(expected.square().sum())
        if bits is not None:
            # Noise is no weaker than the rounding of the samples.
            rounding = (8 * torch.finfo(link.dtype).eps) ** 2 * _power(y).mean(dim=-1, keepdim=True)
            residual = _power(y - _sent(link, bits)) / (link.noise_var + rounding)
            self.is_rounded |= bool((rounding > link.noise_var).any())
            self.residual += float(residual.sum())
            self.far += int((residual > _FAR[link.is_complex]).sum())
            self.above_median += int((residual > _MEDIAN[link.is_complex]).sum())
            self.ones, self.bits = self.ones + int(bits.sum()), self.bits + bits.numel()
        return self

    @property
    def mean_residual(self) -> float:
        return self.residual / self.samples

    @property
    def signal(self) -> float:
        return self.expected / self.samples - 1

    @property
    def is_raised(self) -> bool:
        """Whether the residual is too large in most samples, and not only in those of some frames."""
        return _surely_above(self.above_median / self.samples, _MOST_ABOVE_MEDIAN, self.samples / 2)

    @property
    def is_poor(self) -> bool:
        # At a low SNR even wrong decisions leave few large residuals, but they raise them all.
        is_unexplained = self.is_raised and self.mean_residual - 1 > _MOST_UNEXPLAINED * self.signal
        return is_unexplained or _surely_above(self.far / self.samples, _MOST_FAR, self.trials)

    @property
    def is_good(self) -> bool:
        return self.far < _MOST_FAR * self.samples and self.above_median < _MOST_ABOVE_MEDIAN * self.samples

    @property
    def excess_db(self) -> float:
        """How much stronger the samples are than expected. 0 if chance, or bits that are not random, can explain it."""
        independent = self.expected**2 / self.expected_squares
        excess = 10 * math.log10(max(self.power, 1e-300) / self.expected)
        is_biased = self.bits and abs(self.ones / self.bits - 0.5) > 0.15 and not self.is_poor
        is_chance = independent < 8 or abs(excess) < _POWER_TOLERANCE_DB + 25 / math.sqrt(independent)
        return 0.0 if is_chance or is_biased else excess


class ResidualCheck:
    """Watches a sample of each batch, and says at the end what looks wrong."""

    def __init__(self, system: System, detector: Detector) -> None:
        self._fit, self._system, self._detector = Fit(system), system, detector
        self._worst: tuple[float, Observation] | None = None  # a few frames of the batch with most large residuals

    def watch(self, observation: Observation, bits: torch.Tensor | None) -> None:
        """Without `bits`, only the power of the samples is checked."""
        many, few = (
            slice(None, None, -(-observation.y.numel() // most)) for most in (_SAMPLES_PER_BATCH, _SAMPLES_TRIED)
        )
        far, samples = self._fit.far, self._fit.samples
        self._fit.add(observation[many], None if bits is None else bits[many])
        share = (self._fit.far - far) / (self._fit.samples - samples)
        if self._worst is None or share > self._worst[0]:
            self._worst = share, observation[few].map(torch.clone)  # a view would keep the whole batch in memory

    def doubt(self, others: Iterable[Alternative], *, gives_llrs: bool, checks_size: bool) -> str | None:
        """What looks wrong, if anything.

        If the decisions are poor, `others` are tried on a few frames, to see whether the detector is at fault. With
        `checks_size`, a stated noise that is far too strong is a fault too, since it shrinks the LLRs.
        """
        fit = self._fit
        residual = fit.mean_residual
        if fit.is_poor and (cause := self._cause(others, gives_llrs)):
            level = 10 * math.log10(residual)
            return f"the decisions leave a residual {level:.1f} dB above the noise, so they may be wrong. " + cause
        if fit.excess_db:
            return "the decisions may be wrong. " + self._level_advice()
        if gives_llrs and checks_size and 1e-6 < residual < _QUIET and fit.samples >= 32 and not fit.is_rounded:
            level = -10 * math.log10(residual)
            return (
                f"the residual is {level:.1f} dB below the stated noise, so the LLRs are too small. "
                + self._noise_advice(residual)
            )
        return None

    @property
    def _sample(self) -> Observation:
        assert self._worst is not None
        return self._worst[1]

    @property
    def _has_snr(self) -> bool:
        """Whether the noise level was given as an SNR, and not as a variance."""
        return self._sample.channel.snr_db is not None

    def _cause(self, others: Iterable[Alternative], gives_llrs: bool) -> str | None:
        fit = self._fit
        if fit.excess_db:
            return self._level_advice()
        if gives_llrs and self._soft_symbols_fit():
            return None
        own, residual = self._fit_of(self._detector), fit.mean_residual
        for arguments, detector in others:
            other = self._fit_of(detector)
            if other.is_good and other.mean_residual < 0.9 * own.mean_residual:
                if fit.mean_residual < _WEAK:
                    return None
                return "The detector has failed; " + arguments + " fits a sample of the frames, with no other settings."
            residual = min(residual, other.mean_residual)
        if fit.is_raised and 1 < residual < _MOST_UNEXPLAINED / 2 * fit.signal:
            return (
                "The noise is probably stronger than stated. "
                + self._noise_advice(residual)
                + " Or check "
                + _SYSTEM
                + "."
            )
        return (
            "Probably "
            + _SYSTEM
            + " are not those of these frames. Or "
            + (_SNR if self._has_snr else _NOISE_VAR)
            + " is wrong, or the system is too heavily loaded for the detectors."
        )

    def _fit_of(self, detector: Detector) -> Fit:
        soft_bits = detector.soft_bits(self._output_of(detector), self._sample, self._system)
        return Fit(self._system).add(self._sample, (soft_bits < 0).to(torch.uint8))

    def _output_of(self, detector: Detector) -> torch.Tensor:
        return detector(self._sample.map(torch.clone), self._system)  # a detector may write to its input

    def _soft_symbols_fit(self) -> bool:
        """Where several words fit a frame, the likeliest bits may form none of them. The mean symbols still fit."""
        if not isinstance(self._system, Signature):
            return False
        y, link = whitened(self._sample, self._system)
        llr = self._output_of(self._detector).to(link.dtype)
        means = link.modulation.map(torch.tanh(llr / 2).reshape(len(y), -1, link.bits))
        residual = _power(y - to_chips(link.stacked, link.faded_values(), means)) / link.noise_var
        return bool(residual.mean() < 1.1 + 4 / math.sqrt(residual.numel()))

    def _level_advice(self) -> str:
        fit = self._fit
        power, signal = fit.power / fit.samples, fit.signal
        side = "strong" if fit.excess_db > 0 else "weak"
        found = f"The samples are {abs(fit.excess_db):.1f} dB too {side} for random bits, so "
        if not self._has_snr:
            return found + _NOISE_VAR + " is wrong, or the samples, the system or the gains have another scale."
        advice = found + _SNR + " or their scale is wrong."
        if power > 1.05 and signal > 0:
            advice += (
                " If the noise has variance 1, change " + _SNR + f" by {10 * math.log10((power - 1) / signal):+.1f} dB."
            )
        return advice + _AS_STORED

    def _noise_advice(self, residual: float) -> str:
        if not self._has_snr:
            return "Multiply " + _NOISE_VAR + f" by about {residual:.2g}."
        return (
            _SNR
            + f" implies a variance of 1, not {residual:.2g}, so multiply the samples by {residual**-0.5:.3g}"
            + " and change "
            + _SNR
            + f" by {-10 * math.log10(residual):+.1f} dB."
            + _AS_STORED
        )


def _surely_above(found: float, share: float, trials: float) -> bool:
    """Whether a share that was `found` in so many trials is above `share` by more than chance."""
    from scipy.special import betainc  # slow to import

    return found > share and bool(betainc(found * trials, (1 - found) * trials + 1, share) < _CHANCE)


def _sent(link: Link, bits: torch.Tensor) -> torch.Tensor:
    return without_noise(link, bits)[1]


def _power(samples: torch.Tensor) -> torch.Tensor:
    return squared_magnitude(samples.to(torch.complex128 if samples.is_complex() else torch.float64))
