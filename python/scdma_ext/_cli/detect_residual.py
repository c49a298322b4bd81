"""Whether decisions explain the received samples. Without the sent bits, that is how a failed detection shows.

Right decisions leave only noise. A few wrong ones spoil a few samples, however high the SNR, so it is the share of
samples with a large residual that counts, and not the residual's mean.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import torch
from scipy.special import betainc

from .._ops.frames import without_noise
from .._ops.spread import to_chips
from .._system import Signature, System
from .._system.arithmetic import squared_magnitude
from .._system.link import Link, receive
from .detect_inputs import Batch
from .detect_receiver import Receiver

_SAMPLES_PER_BATCH, _SAMPLES_TRIED = 2**16, 2**12
# Squared residuals that real and complex noise of unit variance pass 0.27% of the time, and half of the time.
_FAR, _MEDIAN = {False: 9.0, True: 5.9}, {False: 0.455, True: 0.693}
# Working detectors stay below about half of these margins over pure noise.
_MOST_FAR, _MOST_ABOVE_MEDIAN = 0.1, 0.57
_MOST_UNEXPLAINED = 0.1  # of the signal's power
_WEAK = 6.0  # the mean residual up to which a detector is only a weak one, as plain PG is
_SAMPLES_PER_TRIAL = 8  # a wrong symbol spoils several samples at once
_CHANCE = 5e-4
_POWER_TOLERANCE_DB = 1.5
_QUIET = 0.1  # a residual this far below the noise level shows that the level is too high
_SYSTEM = "the signature or codebook (--random-signs, --seed, --transpose, --axes), --modulation or the gains"
_AS_STORED = "For y = A x + w with A as stored, give --noise-var in place of --snr."

Trial = tuple[str, Receiver]  # another detector, with its flags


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
    far: int = 0
    above_median: int = 0
    ones: int = 0
    bits: int = 0
    is_rounded: bool = False

    def add(self, batch: Batch, bits: torch.Tensor | None) -> Self:
        y, link = receive(batch.y, self.system, **batch.keywords)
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
        """Of the samples' power over what is expected; 0 if chance or bits that are not random can explain it."""
        independent = self.expected**2 / self.expected_squares
        excess = 10 * math.log10(max(self.power, 1e-300) / self.expected)
        is_biased = self.bits and abs(self.ones / self.bits - 0.5) > 0.15 and not self.is_poor
        is_chance = independent < 8 or abs(excess) < _POWER_TOLERANCE_DB + 25 / math.sqrt(independent)
        return 0.0 if is_chance or is_biased else excess


class ResidualCheck:
    """Watches a sample of each batch, and says at the end what looks wrong."""

    def __init__(self, receiver: Receiver, level_flag: str) -> None:
        self.fit, self._receiver, self._flag = Fit(receiver.system), receiver, level_flag
        self._worst: tuple[float, Batch] | None = None  # a few frames of the worst batch

    def watch(self, batch: Batch, bits: torch.Tensor | None) -> None:
        def spread(samples: int) -> Callable[[torch.Tensor], torch.Tensor]:
            return lambda tensor: tensor[:: -(-batch.y.numel() // samples)].clone()

        many, few = spread(_SAMPLES_PER_BATCH), spread(_SAMPLES_TRIED)
        far, samples = self.fit.far, self.fit.samples
        self.fit.add(batch.changed(many), None if bits is None else many(bits))
        share = (self.fit.far - far) / (self.fit.samples - samples)
        if self._worst is None or share > self._worst[0]:
            self._worst = share, batch.changed(few)

    def doubt(self, others: Iterable[Trial], *, needs_calibration: bool) -> str | None:
        """`others` are tried on a few frames if the decisions are poor, to see whether the detector is at fault."""
        fit = self.fit
        residual = fit.mean_residual
        if fit.is_poor and (cause := self._cause(others)):
            return (
                f"the decisions leave a residual {10 * math.log10(residual):.1f} dB above the noise, so they may be "
                f"wrong. {cause}"
            )
        if fit.excess_db:
            return f"the decisions may be wrong. {self._level_advice()}"
        if needs_calibration and 1e-6 < residual < _QUIET and fit.samples >= 32 and not fit.is_rounded:
            return (
                f"the residual is {-10 * math.log10(residual):.1f} dB below the stated noise, so the LLRs are too "
                f"small. {self._noise_advice(residual)}"
            )
        return None

    def _cause(self, others: Iterable[Trial]) -> str | None:
        assert self._worst is not None
        fit, (_, batch) = self.fit, self._worst
        if fit.excess_db:
            return self._level_advice()
        if self._is_only_unsure(batch):
            return None
        own, residual = Fit(fit.system).add(batch, self._receiver.decide(batch)), fit.mean_residual
        for flags, receiver in others:
            other = Fit(fit.system).add(batch, receiver.decide(batch))
            if other.is_good and other.mean_residual < 0.9 * own.mean_residual:
                if fit.mean_residual < _WEAK:
                    return None
                return f"The detector has failed; {flags} fits a sample of the frames, with no other settings."
            residual = min(residual, other.mean_residual)
        if fit.is_raised and 1 < residual < _MOST_UNEXPLAINED / 2 * fit.signal:
            return f"The noise is probably stronger than stated. {self._noise_advice(residual)} Or check {_SYSTEM}."
        return (
            f"Probably {_SYSTEM} are not those of these frames. Or {self._flag} is wrong, or the system is too "
            "heavily loaded for the detectors."
        )

    def _is_only_unsure(self, batch: Batch) -> bool:
        """Where several words fit a frame, the likeliest bits need not form any of them. Their means still fit."""
        if not (self._receiver.gives_llrs and isinstance(self.fit.system, Signature)):
            return False
        y, link = receive(batch.y, self.fit.system, **batch.keywords)
        means = link.modulation.map(torch.tanh(self._receiver.soft(batch) / 2).view(len(y), -1, link.bits))
        residual = _power(y - to_chips(link.stacked, link.faded_values(), means)) / link.noise_var
        return bool(residual.mean() < 1.1 + 4 / math.sqrt(residual.numel()))

    def _level_advice(self) -> str:
        fit = self.fit
        power, signal = fit.power / fit.samples, fit.signal
        side = "strong" if fit.excess_db > 0 else "weak"
        found = f"The samples are {abs(fit.excess_db):.1f} dB too {side} for random bits"
        if self._flag == "--noise-var":
            return f"{found}, so --noise-var is wrong, or the samples, the system or the gains have another scale."
        change = ""
        if power > 1.05 and signal > 0:
            change = f" If the noise has variance 1, change --snr by {10 * math.log10((power - 1) / signal):+.1f} dB."
        return f"{found}, so --snr or their scale is wrong.{change} {_AS_STORED}"

    def _noise_advice(self, residual: float) -> str:
        if self._flag == "--noise-var":
            return f"Multiply --noise-var by about {residual:.2g}."
        return (
            f"--snr implies a variance of 1, not {residual:.2g}, so multiply the samples by {residual**-0.5:.3g} and "
            f"change --snr by {-10 * math.log10(residual):+.1f} dB. {_AS_STORED}"
        )


def _surely_above(found: float, share: float, trials: float) -> bool:
    """By the tail of the binomial distribution."""
    return found > share and bool(betainc(found * trials, (1 - found) * trials + 1, share) < _CHANCE)


def _sent(link: Link, bits: torch.Tensor) -> torch.Tensor:
    return without_noise(link, bits)[1]


def _power(samples: torch.Tensor) -> torch.Tensor:
    return squared_magnitude(samples.to(torch.complex128 if samples.is_complex() else torch.float64))
