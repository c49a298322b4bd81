"""A coded link as a scenario. Its frame is a block: one codeword of every user."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from .._checks import whole_number
from .._coding import LDPC, Code, CodedLink, draw_blocks
from .._coding.adapter import CodeAdapter
from .._coding.coder import allowing_half, require_code_for
from .._detector import Detector
from .._detector.llr_check import check_llrs
from .._measures import FrameSize, Outcome
from .._messages import ConflictingArguments, argument
from .._system import Channel, System
from .._system.system import bits_per_symbol
from .scenario import CHUNK_NUMBERS, Scenario, stream_of

_FIRST_BLOCKS = 8  # like all chunk sizes, part of ber.json's format


@dataclass(frozen=True, kw_only=True)
class CodedScenario(Scenario):
    code: Code
    passes: int = 1
    hold_fading: bool = False
    interleave: bool = True
    scramble: bool = False
    is_coded: ClassVar[bool] = True
    _links: dict[tuple[Any, ...], CodedLink] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    def gives_priors(self) -> bool:
        return self.passes > 1

    @property
    def takes_half(self) -> bool:
        return isinstance(self.code, LDPC)

    def link(self, system: System) -> CodedLink:
        """Made once for each size of system, since making it tests the code."""
        size = system.users, bits_per_symbol(system, self.channel._modulation), system.device
        if size not in self._links:
            self._links[size] = CodedLink(
                system, self.code, self.channel.modulation, interleave=self.interleave, scramble=self.scramble
            )
        return self._links[size].with_system(system)

    def check(self, system: System) -> None:
        super().check(system)
        self.link(system)._check_passes(self.passes)

    def frame_size(self, system: System) -> FrameSize:
        return FrameSize(system.users, self.link(system).k)

    def ebn0_offset(self, system: System) -> float:
        return self.channel.ebn0_db(system, 0.0, self.link(system).rate)

    def chunk_sizes(self, system: System) -> tuple[int, int]:
        per_antenna = system._mask.edges if self.channel._has_gains() else system.chips
        numbers = self.link(system).frames * max(self.channel._frame_bits(system), self.channel.antennas * per_antenna)
        return _FIRST_BLOCKS, 2 ** max(round(math.log2(CHUNK_NUMBERS[system.device.type] / numbers)), 0)

    def record(self, system: System) -> dict[str, Any]:
        coding = {"code": self.link(system).record(), "passes": self.passes, "hold_fading": self.hold_fading}
        return super().record(system) | coding

    def describe(self, system: System) -> list[str]:
        passes = f"{self.passes} pass{'es' * (self.passes > 1)}"
        held = ["held for a codeword"] * self.hold_fading
        layout = ["not interleaved"] * (not self.interleave) + ["scrambled"] * self.scramble
        return [*super().describe(system), *held, self.link(system).description, *layout, passes]

    def single_user_ber(self, system: System, snr_db: float) -> None:
        return None

    def custom_parts(self, system: System) -> dict[str, Any]:
        coder = self.link(system)._coder
        if not isinstance(coder, CodeAdapter):
            return super().custom_parts(system)
        # The decoder's outputs also show settings that Python cannot see, such as those inside a C library.
        return super().custom_parts(system) | {"the code": (self.code, coder.sample_outputs())}

    def adapt(self, detector: Detector) -> Detector:
        return detector.for_decoder(self.passes)

    def check_custom(self, detector: Detector, system: System, snr_db: float) -> None:
        check_llrs(detector, system, self.channel, snr_db, with_prior=self.gives_priors)

    def run(self, detector: Detector, system: System, snr_db: float, frames: range) -> Outcome:
        link = self.link(system)
        blocks = draw_blocks(
            link,
            len(frames),
            channel=self.channel,
            snr_db=snr_db,
            seed=self.seed,
            stream=stream_of(snr_db),
            first_block=frames.start,
            hold=self.hold_fading,
        )
        checked = replace(detector, returns="llrs")  # by `check_custom`, so no chunk needs to look again
        first_pass = blocks.observation.y.real.new_empty(blocks.bits.shape) if self.passes > 1 else None
        llr = link._receive(blocks.observation, checked, self.passes, first_pass=first_pass).llr
        return Outcome(llr, blocks.bits, is_coded=True, first_pass=first_pass)


def scenario_of(
    channel: Channel,
    seed: int,
    code: Code | None,
    *,
    passes: int = 1,
    hold_fading: bool = False,
    interleave: bool = True,
    scramble: bool = False,
    allow_half: bool = False,
) -> Scenario:
    """Coded if there is a code. Settings that would have no effect are refused."""
    passes = whole_number("passes", passes)
    if code is None:
        require_code_for(passes=passes > 1, hold_fading=hold_fading, interleave=not interleave, scramble=scramble)
        return Scenario(channel, seed)
    if hold_fading and channel.fading is None:
        raise ConflictingArguments(argument("hold_fading") + " needs a " + argument("fading"))
    if allow_half:
        code = allowing_half(code)
    link = {"hold_fading": bool(hold_fading), "interleave": bool(interleave), "scramble": bool(scramble)}
    return CodedScenario(channel, seed, code=code, passes=passes, **link)
