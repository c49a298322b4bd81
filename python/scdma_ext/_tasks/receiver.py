"""A receiver for a stream of frames, batch by batch. `detect` gives it an array, and `scdma detect` a file."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import torch

from .._checks import whole_number
from .._coding import LDPC, Code, CodedLink
from .._coding.coder import allowing_half, require_code_for
from .._coding.message_columns import doubt_of_message_columns
from .._detector import Detector, as_detector
from .._detector.adapter import GivenDetector, takes_half
from .._detector.conditions import notify_of_other_fading, notify_of_other_snrs
from .._detector.llr_check import check_prior
from .._detector.outputs import refuse_unsigned
from .._detector.steps import PaperSteps
from .._messages import Message, argument, notify
from .._system import ChannelState, Observation, Signature, System
from .._system.system import bit_shape, bits_per_symbol
from .residual_check import ResidualCheck

_NUMBERS_AT_ONCE = 2**22
_TILE = 32  # the most frames that a kernel takes at once
_DEPENDABLE: tuple[tuple[str, dict[str, Any]], ...] = (("bp", {}), ("bp", {"damping": 0.5}), ("stpg-layered", {}))
_QUICK_BITS_PER_CHIP = 12


class Detection(NamedTuple):
    """The result of `detect`."""

    llr: torch.Tensor | None
    bits: torch.Tensor


class Receiver:
    """Detects, decodes if there is a code, and keeps watch for `doubts`.

    Args:
        channel: that of the frames, or of some of them.
        wants_llrs: without it, an `STPGDetector` decides from its soft symbols, and the size of LLRs is not checked.
        keywords: the detector's own.
    """

    def __init__(
        self,
        system: System,
        detector: GivenDetector,
        channel: ChannelState,
        code: Code | None,
        passes: int,
        interleave: bool,
        scramble: bool,
        *,
        wants_llrs: bool,
        keywords: Mapping[str, Any],
    ) -> None:
        self._system, self._channel, self._wants_llrs = system, channel, wants_llrs
        self._passes, self._code, self._link = whole_number("passes", passes), code, None
        if code is None:
            require_code_for(passes=self._passes > 1, interleave=not interleave, scramble=scramble)
        else:
            if keywords.get("allow_half") and isinstance(code, LDPC):
                code = allowing_half(code)
                if not takes_half(detector):
                    keywords = {name: value for name, value in keywords.items() if name != "allow_half"}
            self._link = CodedLink(system, code, channel.modulation.keyword, interleave=interleave, scramble=scramble)
            self._link._check_passes(passes)
        chosen = as_detector(detector, system, channel, **keywords)
        self.detector = chosen.for_decoder(passes) if self._link else chosen.preferring_llrs() if wants_llrs else chosen
        self._check = ResidualCheck(system, self.detector)
        self._pass_check = self._link._pass_check(self.detector) if self._link else None
        self._frames_done = self._words = self._invalid_words = 0
        self._snr_span: list[float] = []
        self._gives_llrs = False

    def batch_size(self, channel: ChannelState) -> int:
        """The frames to `receive` at a time. With gains, a batch holds a few numbers for each edge of each frame."""
        system = self._system
        stored = system.chips * system.users if channel.gains is not None and channel.gain_layout == "matrix" else 0
        most = _NUMBERS_AT_ONCE // (channel.antennas * max(system._mask.edges, system.users, system.chips, stored))
        if self._link:
            return max(most // self._link.frames, 1) * self._link.frames
        return most // _TILE * _TILE or max(most, 1)

    def leading_shape(self, frames: tuple[int, ...] | None) -> tuple[int, ...] | None:
        """The dimensions that count the results, given those that count the frames. None stands for one dimension."""
        if self._link is None:
            return frames
        return frames[:-1] if frames and len(frames) > 1 and frames[-1] == self._link.frames else None

    def require_whole_blocks(self, frames: int) -> None:
        if self._link and frames % self._link.frames:
            raise ValueError(
                f"there are {frames:,} frames, but a codeword of the {self._link.description} "
                f"takes {self._link.frames:,}, so they must be a multiple of that"
            )

    @torch.no_grad()
    def receive(self, observation: Observation, prior: torch.Tensor | None = None) -> Detection:
        """The next frames, [frames, ...]."""
        self.require_whole_blocks(self._frames_done + len(observation))
        if (snr_db := observation.channel.snr_db) is not None and self.detector.network:
            self._snr_span += map(float, snr_db.aminmax() if isinstance(snr_db, torch.Tensor) else [snr_db])
        result = self._decode(observation, self._link) if self._link else self._detect(observation, prior)
        self._frames_done += len(observation)
        return result

    def nothing(self, observation: Observation) -> Detection:
        """The result for no frames."""
        shape = (self._system.users, self._link.k) if self._link else bit_shape(self._system, self._channel.modulation)
        llr = observation.y.real.new_empty((0, *shape))
        return Detection(None if self.detector.returns == "symbols" else llr, llr.to(torch.uint8))

    @torch.no_grad()
    def doubts(self) -> list[str]:
        """What looks wrong about all that has been received. It also gives the notices about an `STPGDetector`."""
        self._notify_of_training()
        if not self._frames_done:
            return []
        misfit = self._check.doubt(self._other_detectors(), gives_llrs=self._gives_llrs, checks_size=self._wants_llrs)
        # If passes do harm, the advice for invalid codewords to try more of them would be wrong.
        decoding = (self._pass_check and self._pass_check.doubt()) or self._invalid_codewords()
        return [doubt for doubt in (misfit, decoding, doubt_of_message_columns(self._code)) if doubt]

    def _detect(self, observation: Observation, prior: torch.Tensor | None) -> Detection:
        detector = self.detector
        # A user's detector may write to its input, which the check still needs.
        given = observation.map(torch.clone) if detector.returns == "unknown" else observation
        output = detector(given, self._system, prior)
        soft_bits = detector.soft_bits(output, observation, self._system)
        self._refuse_nan(soft_bits, "frame", self._frames_done)
        if not self._frames_done:
            self._gives_llrs = detector.returns != "symbols" and soft_bits is output
            if detector.returns == "unknown":
                refuse_unsigned(detector.label, output)
                self._gives_llrs = self._gives_llrs and detector.warn_unless_llrs(output, "the result has only bits")
        bits = (soft_bits < 0).to(torch.uint8)
        self._check.watch(observation, bits)
        return Detection(output if self._gives_llrs else None, bits)

    def _decode(self, observation: Observation, link: CodedLink) -> Detection:
        if not self._frames_done and self._passes > 1 and self.detector.returns == "unknown":
            check_prior(self.detector, observation[: link.frames].map(torch.clone), self._system)
        self._check.watch(observation, None)
        blocks = observation.reshape(-1, link.frames)
        llr, valid = link._receive(blocks, self.detector, self._passes, check=self._pass_check)
        self._refuse_nan(llr, "block", self._frames_done // link.frames)
        self._words, self._invalid_words = self._words + valid.numel(), self._invalid_words + int((~valid).sum())
        return Detection(llr, (llr < 0).to(torch.uint8))

    def _refuse_nan(self, soft_bits: torch.Tensor, unit: str, done: int) -> None:
        if len(failed := soft_bits.isnan().flatten(1).any(dim=1).nonzero()):
            raise FloatingPointError(
                f"the detector gave NaN for {unit} {done + int(failed[0]) + 1} "
                "(counting from 1); check the scale of its samples and gains, and the noise level"
            )

    def _invalid_codewords(self) -> str | None:
        if not self._invalid_words or (self._link and not self._link._coder.tells_validity):
            return None
        found = (
            f"{self._invalid_words:,} of {self._words:,} decoded words are no codewords, so they probably have errors"
        )
        if 2 * self._invalid_words <= self._words:
            return found
        return (
            f"{found}. The SNR may be too low for {self._passes} pass{'es' * (self._passes > 1)}, so try more "
            + argument("passes")
            + "; or the code, "
            + argument("interleave")
            + ", "
            + argument("scramble")
            + " or the system are not those of these frames."
        )

    def _notify_of_training(self) -> None:
        if not (network := self.detector.network):
            return
        if self.detector.name:
            model = argument("model", in_python="load_model")
            notify(
                f"{self.detector.name} is untrained. `scdma train` and "
                + model
                + " give fewer errors and calibrated LLRs.",
                is_urgent=isinstance(network._steps, PaperSteps),  # which is plain PG until it is trained
            )
        elif not network.trained_for:
            notify("The model was not trained by scdma_ext, so its LLRs are not calibrated.")
        notify_of_other_snrs(network, [min(self._snr_span), max(self._snr_span)] if self._snr_span else [])
        notify_of_other_fading(network, has_gains=self._channel.gains is not None)

    def _other_detectors(self) -> Iterator[tuple[Message, Detector]]:
        """The detectors that seldom fail and are quick on this system, each with the arguments that choose it."""
        system, modulation = self._system, self._channel.modulation
        suits_bp = system._mask.max_degree * bits_per_symbol(system, modulation) <= _QUICK_BITS_PER_CHIP
        suits_stpg = isinstance(system, Signature) and modulation.separable
        for name, settings in _DEPENDABLE:
            if suits_bp if name == "bp" else suits_stpg:
                arguments = Message(argument("detector", name), *(" " + argument(*pair) for pair in settings.items()))
                yield arguments, as_detector(name, system, self._channel, **settings)
