"""What is sent to the detectors of a sweep."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch

from .._checks import valid_seed
from .._ops.frames import Frames, draw_frames
from .._system import Channel, Signature, System, fingerprint
from .._system.link import bits_per_symbol
from .built_ins import BuiltIn
from .outputs import as_margins, refuse_unsigned

Detector = Callable[..., Any]

# The chunk sizes decide where points stop: changing them needs a new version of ber.json.
CHUNK_NUMBERS = {"cpu": 2**20, "cuda": 2**23}
_CHUNK_FRAMES = (64, 2**18)
_MOST_CHUNK_NUMBERS = 2**25
_TILE = 16


@dataclass(frozen=True)
class Scenario:
    """Uncoded frames over a channel.

    The engine knows a frame only as an independent sample in which each user sends some bits. A subclass may put
    another unit in its place.
    """

    channel: Channel = field(default_factory=Channel)
    seed: int = 0
    is_coded: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", valid_seed(self.seed))

    def check(self, system: System) -> None:
        """Raise unless it can run on this system."""
        self.channel._check(system)
        if system.device.type not in CHUNK_NUMBERS:
            raise ValueError(f"a simulation runs on a CPU or a CUDA device, not on {system.device}")
        with torch.no_grad():
            self.draw(system, 0.0, range(1))

    def check_built_in(self, name: str, entry: BuiltIn) -> None:
        """Raise unless this detector can serve it."""

    def user_bits(self, system: System) -> int:
        """What each user sends in a frame."""
        return bits_per_symbol(system, self.channel.modulation)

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
        alphabet = (self.channel.modulation or "bpsk").upper() if isinstance(system, Signature) else "codebook"
        sparsity = system.indices.shape[1] / system.chips
        return [f"{system.users} users", f"{system.chips} chips", f"k = {sparsity:.3g}", alphabet, str(self.channel)]

    def single_user_ber(self, system: System, snr_db: float) -> float | None:
        return self.channel.single_user_ber(system, snr_db)

    def draw(self, system: System, snr_db: float, frames: range) -> Frames:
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

    def keywords(self, snr_db: float, drawn: Frames) -> dict[str, Any]:
        """What a detector is told about these frames."""
        modulation = {} if self.channel.modulation is None else {"modulation": self.channel.modulation}
        return {"snr_db": snr_db, **modulation, **drawn.gains}

    def adopt(self, detector: Detector) -> Detector:
        """The form in which `run` takes this detector."""
        return detector

    def check_supplied(self, label: str, detector: Detector, system: System, snr_db: float) -> None:
        """Raise if a user's adopted detector would give a curve, but a wrong one."""

    def run(
        self, label: str, detector: Detector, system: System, snr_db: float, frames: range
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Numbers that are negative where the receiver decides on a one, and the bits that were sent."""
        drawn = self.draw(system, snr_db, frames)
        output = detector(drawn.y, system, **self.keywords(snr_db, drawn))
        margins = as_margins(label, output, drawn.bits, self.channel.modulation)
        if frames.start == 0:
            refuse_unsigned(label, output, drawn.bits)
        return margins, drawn.bits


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
