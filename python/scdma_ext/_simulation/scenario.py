"""What is sent to the detectors of a sweep."""

import math
import struct
from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch

from .._checks import valid_seed
from .._detector import Detector
from .._detector.outputs import refuse_unsigned
from .._measures import FrameSize, Outcome
from .._ops.frames import Transmission, draw_frames
from .._system import Channel, Observation, Signature, System, fingerprint
from .._system.system import bits_per_symbol

# The chunk sizes decide where points stop: changing them needs a new version of ber.json.
CHUNK_NUMBERS = {"cpu": 2**20, "cuda": 2**23}
_CHUNK_FRAMES = (64, 2**18)
_MOST_CHUNK_NUMBERS = 2**25
_TILE = 16


@dataclass(frozen=True)
class Scenario:
    """Uncoded frames over a channel.

    To the engine, a frame is only an independent sample in which each user sends some bits. A subclass may make it
    something larger, such as a block of codewords.
    """

    channel: Channel = field(default_factory=Channel)
    seed: int = 0
    is_coded: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", valid_seed(self.seed))

    @property
    def gives_priors(self) -> bool:
        """Whether detectors are called with `prior`."""
        return False

    @property
    def takes_half(self) -> bool:
        """Whether the setting `allow_half` applies to something besides the detectors."""
        return False

    def check(self, system: System) -> None:
        """Raise unless it can run on this system."""
        self.channel._check(system)
        if system.device.type not in CHUNK_NUMBERS:
            raise ValueError(f"a simulation runs on a CPU or a CUDA device, not on {system.device}")
        self.sample(system)

    @torch.no_grad()
    def sample(self, system: System) -> Observation:
        """One uncoded frame, to try things on."""
        return self.draw(system, 0.0, range(1)).observation

    def frame_size(self, system: System) -> FrameSize:
        return FrameSize(system.users, bits_per_symbol(system, self.channel._modulation))

    def ebn0_offset(self, system: System) -> float:
        return self.channel.ebn0_db(system, 0.0)

    def chunk_sizes(self, system: System) -> tuple[int, int]:
        """Frames in the first chunk and in a full one: enough to hide the cost of a call, few enough for the cache."""
        channel = self.channel
        few_gains = channel.antennas == 1 and channel.fading in (None, "rayleigh-user")
        gains = 0 if few_gains else channel.antennas * system._mask.edges
        numbers = max(channel._frame_bits(system), channel.antennas * system.chips, gains)
        frames = min(max(CHUNK_NUMBERS[system.device.type] / numbers, _CHUNK_FRAMES[0]), _CHUNK_FRAMES[1])
        if channel.antennas == 1:
            frames = min(frames, max(_MOST_CHUNK_NUMBERS / numbers, _TILE))
        else:  # nothing but the chunk bounds the memory of many antennas
            frames = min(frames, max(_MOST_CHUNK_NUMBERS / 8 / numbers, 1))
        return 32, 2 ** round(math.log2(frames))

    def record(self, system: System) -> dict[str, Any]:
        """All that decides the frames, as JSON."""
        return {
            "system": describe_system(system),
            "seed": self.seed,
            **self.channel._record(system),
            "device": system.device.type,
        }

    def describe(self, system: System) -> list[str]:
        """The parts of a title."""
        alphabet = self.channel._modulation.name.upper() if isinstance(system, Signature) else "codebook"
        sparsity = system.indices.shape[1] / system.chips
        return [f"{system.users} users", f"{system.chips} chips", f"k = {sparsity:.3g}", alphabet, str(self.channel)]

    def single_user_ber(self, system: System, snr_db: float) -> float | None:
        return self.channel.single_user_ber(system, snr_db)

    def draw(self, system: System, snr_db: float, frames: range) -> Transmission:
        """Uncoded frames, also in a subclass."""
        return draw_frames(
            system,
            len(frames),
            channel=self.channel,
            snr_db=snr_db,
            seed=self.seed,
            stream=stream_of(snr_db),
            first_frame=frames.start,
        )

    def custom_parts(self, system: System) -> dict[str, Any]:
        """The user's own objects that take part in making frames, by what messages call them."""
        return {"the fading function": self.channel.fading} if callable(self.channel.fading) else {}

    def adapt(self, detector: Detector) -> Detector:
        """The form in which `run` takes this detector. Raises if it has none."""
        return detector

    def check_custom(self, detector: Detector, system: System, snr_db: float) -> None:
        """Raises if a user's own detector, once adapted, would give a curve, but a wrong one."""

    def run(self, detector: Detector, system: System, snr_db: float, frames: range) -> Outcome:
        """Sends and receives these frames."""
        sent = self.draw(system, snr_db, frames)
        output = detector(sent.observation, system)
        soft_bits = detector.soft_bits(output, sent.observation, system)
        if frames.start == 0:
            refuse_unsigned(detector.label, output)
        return Outcome(soft_bits, sent.bits)


def stream_of(snr_db: float) -> int:
    """It depends on the SNR's value, not on its place in a list, so a list can grow."""
    return int.from_bytes(struct.pack(">d", snr_db)) >> 2


def describe_system(system: System) -> dict[str, Any]:
    return {
        "kind": type(system).__name__,
        "users": system.users,
        "chips": system.chips,
        "edges": system.indices.shape[1],
        "dtype": str(system.values.dtype).removeprefix("torch."),
        "fingerprint": fingerprint(system),
    }
