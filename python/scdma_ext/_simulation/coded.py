"""A coded link as a scenario. Its frame is a block: one codeword of every user."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import torch

from .._checks import whole_number
from .._coding import LDPC, Code, CodedLink, check_detector, draw_blocks
from .._detector import STPGDetector
from .._system import Channel, System
from .._system.link import bits_per_symbol
from .built_ins import BUILT_INS, BuiltIn
from .scenario import CHUNK_NUMBERS, Detector, Scenario, stream_of

_FIRST_BLOCKS = 8  # like all chunk sizes, part of ber.json's format


@dataclass(frozen=True, kw_only=True)
class CodedScenario(Scenario):
    code: Code
    passes: int = 1
    hold_fading: bool = False
    interleave: bool = True
    is_coded: ClassVar[bool] = True
    _links: dict[tuple[Any, ...], CodedLink] = field(default_factory=dict, init=False, compare=False, repr=False)

    def link(self, system: System) -> CodedLink:
        """Made once for each size of system, since that tries out the code."""
        size = system.users, bits_per_symbol(system, self.channel.modulation), system.device
        if size not in self._links:
            self._links[size] = CodedLink(system, self.code, self.channel.modulation, interleave=self.interleave)
        return self._links[size].with_system(system)

    def check(self, system: System) -> None:
        super().check(system)
        self.link(system)._check_passes(self.passes)

    def check_built_in(self, name: str, entry: BuiltIn) -> None:
        def suits(candidate: BuiltIn) -> bool:
            return candidate.gives_llrs and (candidate.takes_prior or self.passes == 1)

        if not suits(entry):
            lack = "takes no prior, so it serves one pass only" if entry.gives_llrs else "gives no LLRs for a decoder"
            others = ", ".join(other for other, candidate in BUILT_INS.items() if suits(candidate))
            raise ValueError(f"detector {name!r} {lack}; this link takes {others}")

    def user_bits(self, system: System) -> int:
        return self.link(system).k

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
        return [*super().describe(system), *held, self.link(system).description, passes]

    def single_user_ber(self, system: System, snr_db: float) -> None:
        return None

    def adopt(self, detector: Detector) -> Detector:
        """A decoder needs an STPGDetector's LLRs, not its soft symbols."""
        if isinstance(detector, partial) and isinstance(detector.func, STPGDetector):
            detector = partial(detector.func.llr, *detector.args, **detector.keywords)
        return getattr(detector, "llr", detector)

    def check_supplied(self, label: str, detector: Detector, system: System, snr_db: float) -> None:
        check_detector(self.link(system), detector, label, passes=self.passes, channel=self.channel, snr_db=snr_db)

    def run(
        self, label: str, detector: Detector, system: System, snr_db: float, frames: range
    ) -> tuple[torch.Tensor, torch.Tensor]:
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
        return link.decode(blocks.y, detector, self.passes, snr_db=snr_db, **blocks.gains), blocks.bits


def scenario_of(
    channel: Channel,
    seed: int,
    code: Code | None,
    *,
    passes: int = 1,
    hold_fading: bool = False,
    interleave: bool = True,
    allow_half: bool = False,
) -> Scenario:
    """Coded if there is a code. Settings that would have no effect are refused."""
    passes = whole_number("passes", passes)
    if code is None:
        for name, given in (("passes", passes > 1), ("hold_fading", hold_fading), ("interleave", not interleave)):
            if given:
                raise ValueError(f"{name} needs a code")
        return Scenario(channel, seed)
    if hold_fading and channel.fading is None:
        raise ValueError("hold_fading needs a fading")
    if allow_half and isinstance(code, LDPC):
        code = code.with_decoder(allow_half=True)
    return CodedScenario(
        channel, seed, code=code, passes=passes, hold_fading=bool(hold_fading), interleave=bool(interleave)
    )
