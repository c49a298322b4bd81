"""Noticing that a detector, or its passes with a decoder, have failed, from the errors alone."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch

from .._coding.pass_check import remedy_for_passes
from .._detector import Detector
from .._detector.adapter import from_callable
from .._measures import BitErrors, FirstAndLastPass, PairedErrors, Tally
from .._messages import Message, argument
from .._system import Codebook, System
from .._system.arithmetic import squared_magnitude
from .._system.link import receive
from .._system.modulation import bits_of_index, signs_of
from .._system.spread import sum_by_user
from .coded import CodedScenario
from .curve import Curve
from .point import Point
from .scenario import Scenario
from .store import Key

# Up to this BER, a point is not compared with the matched filter, which can be nearly free of errors.
_BER_ALLOWANCE = 0.02
_TIMES_MATCHED = 1.5
_TIMES_LOWER_SNR = 4
_DB_LOWER = 4
_TIMES_FIRST_PASS = 1.2  # where no codeword decodes, sound passes can add a few errors too
_SAMPLE_BITS, _LEAST_FRAMES, _MOST_NUMBERS = 4096, 32, 2**21
# What the default damping can miss: mild oscillations in small systems, and any in few iterations.
_SMALL_FRAME_BITS, _FEW_ITERATIONS = 512, 5
_MORE_DAMPING, _TIMES_DAMPED = 0.4, 1.2
_LEAST_DAMPED_BER, _SAMPLE_ERRORS, _MOST_SAMPLE_BITS = 1e-3, 1000, 2**17
_INVERTED = "Most bits are inverted: LLRs must be ln P(0)/P(1), the opposite of Sionna's, and bit 0 is the symbol +1"


def failures(
    curves: Sequence[Curve], points: Sequence[Point], tallies: Mapping[Key, Tally] | None = None
) -> Iterator[str]:
    """Messages for curves that are worse than a matched filter, a lower SNR, their own first pass or more damping."""
    for curve in curves:
        own = sorted((p for p in points if p.detector == curve.label and p.bits), key=lambda p: p.snr_db)
        harmed = _harmed_by_passes(curve, tallies or {})
        if harmed:
            yield _passes_message(curve, harmed)
        failed = []
        for place, point in enumerate(own):
            lower = [] if point.snr_db in harmed else own[:place]  # if the passes explain a rise, the detector is clear
            if evidence := _against_lower_snrs(curve, point, lower) or _against_matched(curve, point):
                failed.append((point, evidence))
        if failed:
            worst, evidence = max(failed, key=lambda pair: pair[0].ber)
            places = _listed([point.snr_db for point, _ in failed])
            remedy = _INVERTED if worst.ber_low > 0.6 else curve.detector.remedy
            at = f" at {worst.snr_db:g} dB" * (len(failed) > 1)
            yield f"{curve.label} fails at an SNR of {places} dB:{at} {evidence}. {remedy}".rstrip(". ")
        elif doubt := _against_more_damping(curve, own):
            yield doubt


def _listed(values: Sequence[float]) -> str:
    snrs = [f"{snr_db:g}" for snr_db in values]
    return ", ".join(snrs if len(snrs) <= 8 else [*snrs[:3], "...", snrs[-1]])


def _harmed_by_passes(curve: Curve, tallies: Mapping[Key, Tally]) -> dict[float, FirstAndLastPass]:
    """By SNR. Frames that an earlier release counted are not among these sums."""
    return {
        snr_db: errors
        for (label, snr_db), tally in tallies.items()
        if label == curve.label
        and isinstance(errors := tally.measures.get(FirstAndLastPass.name), FirstAndLastPass)
        and errors.second_is_worse(_TIMES_FIRST_PASS)
    }


def _passes_message(curve: Curve, harmed: Mapping[float, FirstAndLastPass]) -> str:
    scenario = curve.scenario
    assert isinstance(scenario, CodedScenario)
    snr_db, worst = max(harmed.items(), key=lambda pair: (pair[1].second - pair[1].first) / pair[1].frames)
    at, bits = f" at {snr_db:g} dB" * (len(harmed) > 1), worst.frames * curve.frame_size.bits
    return (
        f"the passes make {curve.label} worse at an SNR of {_listed(sorted(harmed))} dB:{at} its BER is "
        f"{worst.second / bits:.2g} after {scenario.passes} passes, but {worst.first / bits:.2g} after the first. "
        + remedy_for_passes(scenario.scramble)
    )


def _against_lower_snrs(curve: Curve, point: Point, lower: Sequence[Point]) -> str | None:
    # With channel estimation errors, a working detector can get worse as the noise falls.
    if not lower or curve.scenario.channel.estimate_error:
        return None
    best = min(lower, key=lambda other: other.ber_high)
    if point.ber_low <= _TIMES_LOWER_SNR * best.ber_high:
        return None
    rate = f"{best.ber:.2g}" if best.bit_errors else f"below {best.ber_high:.1g}"
    return f"its BER is {point.ber:.2g}, but {rate} at {best.snr_db:g} dB"


def _sample_frames(curve: Curve, bits: float) -> int:
    channel, system = curve.scenario.channel, curve.system
    frames = max(_LEAST_FRAMES, int(bits) // channel._frame_bits(system))
    return max(min(frames, _MOST_NUMBERS // (channel.antennas * system._mask.edges)), 1)


@torch.no_grad()
def _against_more_damping(curve: Curve, points: Sequence[Point]) -> Message | None:
    """Tries more damping than the default on uncoded frames, at the highest SNR at which errors are common."""
    system, uncoded = curve.system, Scenario(curve.scenario.channel, curve.scenario.seed)
    common = [point for point in points if point.ber >= _LEAST_DAMPED_BER]
    if not common or not curve.has_default_damping or system._mask.edges <= 2 * system.users:
        return None
    has_few_iterations = 1 < (curve.settings["iterations"] or math.inf) <= _FEW_ITERATIONS
    if uncoded.channel._frame_bits(system) > _SMALL_FRAME_BITS and not has_few_iterations:
        return None
    point = common[-1]
    frames = range(_sample_frames(curve, min(_SAMPLE_ERRORS / point.ber, _MOST_SAMPLE_BITS, point.bits)))
    damped = curve.detector.with_keywords(damping=_MORE_DAMPING)
    outcomes = [uncoded.run(detector, system, point.snr_db, frames) for detector in (damped, curve.detector)]
    errors, bits = PairedErrors.measure(outcomes), outcomes[0].bits.numel()
    if not errors.second_is_worse(_TIMES_DAMPED):
        return None
    return (
        f"{curve.label} oscillates at an SNR of {point.snr_db:g} dB: on a sample of uncoded frames its BER is "
        f"{errors.second / bits:.2g}, but {errors.first / bits:.2g} with more damping. Give "
        + argument("damping", _MORE_DAMPING)
    )


@torch.no_grad()
def _against_matched(curve: Curve, point: Point) -> str | None:
    if point.ber_low <= _BER_ALLOWANCE:
        return None
    system, uncoded = curve.system, Scenario(curve.scenario.channel, curve.scenario.seed)
    frames = _sample_frames(curve, _SAMPLE_BITS)

    def measure(detector: Detector, sent_over: System, snr_db: float) -> tuple[float, float]:
        """The BER, and three times its standard error."""
        outcome = uncoded.run(detector, sent_over, snr_db, range(frames))
        sums, bits = BitErrors.measure(outcome), outcome.bits.numel()
        spread = sums.standard_error * math.sqrt(frames / (frames - 1)) if frames > 1 else math.sqrt(bits) / 2
        return sums.errors / bits, 3 * spread / bits

    def own(snr_db: float) -> tuple[float, float]:
        job = curve.job(point.snr_db)
        return measure(job.detector, job.system, snr_db)

    ber, low, what = point.ber, point.ber_low, "its BER"
    if curve.scenario.is_coded:  # compare before decoding, since a failing decoder can make any number of errors
        ber, margin = own(point.snr_db)
        low, what = ber - margin, "its BER before decoding"
    matched, margin = measure(_MATCHED_FILTER, system, point.snr_db)
    high = matched + margin
    if low > max(high, min(_TIMES_MATCHED * high + _BER_ALLOWANCE, (high + 0.5) / 2)):
        return f"{what} is {ber:.2g}, where even a matched filter gives {matched:.2g}"
    # The point is suspect, so compare with a lower SNR. Skip custom detectors, which may support only the sweep's SNRs.
    if low > matched and not curve.is_custom and not uncoded.channel.estimate_error:
        noisier, margin = own(point.snr_db - _DB_LOWER)
        if low > _TIMES_LOWER_SNR * (noisier + margin):
            return f"{what} is {ber:.2g}, but about {noisier:.1g} at {point.snr_db - _DB_LOWER:g} dB"
    return None


def _matched_filter(y: torch.Tensor, system: System, **keywords: Any) -> torch.Tensor:
    """Each user's nearest codeword, as if there were no other users; bits as +-1."""
    y, link = receive(y, system, **keywords)
    codewords = link.values
    if not isinstance(system, Codebook):
        codewords = codewords[:, None] * link.modulation.points(link.dtype, y.device)
    samples = y[:, link.stacked.indices[0]]
    gains = torch.ones_like(samples) if link.gains is None else link.gains
    combined, power = (
        part.unflatten(1, (link.antennas, -1)).sum(dim=1) for part in (samples * gains.conj(), squared_magnitude(gains))
    )
    fits = [
        sum_by_user(link.mask, 2 * (combined * codeword.conj()).real - power * squared_magnitude(codeword))
        for codeword in codewords.T
    ]
    return signs_of(bits_of_index(torch.stack(fits, dim=-1).argmax(dim=-1), link.bits), link.dtype).squeeze(-1)


_MATCHED_FILTER = from_callable(_matched_filter, "matched filter")
