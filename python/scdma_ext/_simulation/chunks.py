"""Cutting a point's frames into chunks, and running chunks in this process."""

import math
import struct
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from .._ops.frames import Frames, draw_frames
from .._system import System
from .._system.link import bits_per_symbol
from .outputs import errors_per_frame, refuse_hard_bits
from .statistics import Tally

Detector = Callable[..., Any]

# The chunk sizes decide where points stop: changing them needs a new version of ber.json.
_FIRST_CHUNK = 32
_CHUNK_NUMBERS = {"cpu": 2**20, "cuda": 2**23}
_CHUNK_FRAMES = (64, 2**18)
_MOST_CHUNK_NUMBERS = 2**25
_TILE = 16

BATCH_SECONDS = 0.5
_MOST_CHUNKS_IN_BATCH = 2048


@dataclass(frozen=True)
class Channel:
    """What all detectors of a sweep share, besides the mask."""

    seed: int = 0
    modulation: str | None = None
    fading: str | None = None

    @classmethod
    def checked(cls, system: System, seed: int, modulation: str | None, fading: str | None) -> Self:
        """A channel that works with the system. BPSK becomes None, so that both spellings are one sweep."""
        bits_per_symbol(system, modulation)
        if system.device.type not in _CHUNK_NUMBERS:
            raise ValueError(f"a simulation runs on a CPU or a CUDA device, not on {system.device}")
        with torch.no_grad():
            draw_frames(system, 1, snr_db=0.0, seed=seed, stream=0, modulation=modulation, fading=fading)
        return cls(int(seed), None if modulation == "bpsk" else modulation, fading)

    def frame_bits(self, system: System) -> int:
        return system.users * bits_per_symbol(system, self.modulation)


class Chunk(NamedTuple):
    """The outcome of a chunk. `nan_frame` is the first frame for which the detector gave a NaN."""

    tally: Tally
    detector_seconds: float
    nan_frame: int | None


Batches = Generator[list[Chunk], None, None]


@dataclass(frozen=True)
class Job:
    """One detector at one SNR: all that a worker needs to run any of its chunks."""

    label: str
    system: System
    detector: Detector
    snr_db: float
    channel: Channel
    max_frames: int
    largest_chunk: int

    def chunk_size(self, first: int) -> int:
        """The full size of the chunk that starts at frame `first`. Sizes double, so easy points end soon."""
        return min(self.largest_chunk, max(_FIRST_CHUNK, first))

    def batch(self, first: int, frames: float) -> list[range]:
        """The chunks from frame `first` on that hold about `frames` frames; one at least."""
        chunks: list[range] = []
        end = min(first + max(frames, 1), self.max_frames)
        while first < end and len(chunks) < _MOST_CHUNKS_IN_BATCH:
            chunks.append(range(first, min(first + self.chunk_size(first), self.max_frames)))
            first = chunks[-1].stop
        return chunks

    def draw(self, frames: range) -> Frames:
        # The stream depends on the SNR's value, not on its place in a list, so a list can grow.
        stream = int.from_bytes(struct.pack(">d", self.snr_db)) >> 2
        return draw_frames(
            self.system,
            len(frames),
            snr_db=self.snr_db,
            seed=self.channel.seed,
            stream=stream,
            first_frame=frames.start,
            modulation=self.channel.modulation,
            fading=self.channel.fading,
        )

    def detect(self, y: torch.Tensor, gains: dict[str, torch.Tensor]) -> Any:
        modulation = {} if self.channel.modulation is None else {"modulation": self.channel.modulation}
        return self.detector(y, self.system, snr_db=self.snr_db, **modulation, **gains)


def largest_chunk(system: System, channel: Channel) -> int:
    """Frames in a full chunk: enough to hide the cost of a call, few enough to stay in the cache."""
    gains = system.indices.shape[1] if channel.fading == "rayleigh" else 0
    numbers = max(channel.frame_bits(system), system.chips, gains)
    frames = min(max(_CHUNK_NUMBERS[system.device.type] / numbers, _CHUNK_FRAMES[0]), _CHUNK_FRAMES[1])
    frames = min(frames, max(_MOST_CHUNK_NUMBERS / numbers, _TILE))
    return 2 ** round(math.log2(frames))


@torch.no_grad()
def run_batch(job: Job, batch: list[range]) -> list[Chunk]:
    """Run some chunks, and read their counts back from the device once, at the end."""
    errors, marks = [], []
    for frames in batch:
        drawn = job.draw(frames)
        start = _mark(drawn.y.device)
        output = job.detect(drawn.y, drawn.gains)
        marks.append((start, _mark(drawn.y.device)))
        errors.append(errors_per_frame(job.label, output, drawn.bits, job.system, job.channel.modulation))
        if frames.start == 0:
            refuse_hard_bits(job.label, output, drawn.bits)
    counts = (errors[0] if len(errors) == 1 else torch.cat(errors)).cpu().numpy()
    chunks = []
    for frames, (start, end) in zip(batch, marks, strict=True):
        own = counts[frames.start - batch[0].start : frames.stop - batch[0].start]
        nan_frame = frames[int(np.argmin(own))] if own.min() < 0 else None
        chunks.append(Chunk(Tally.of(own), _seconds_between(start, end), nan_frame))
    return chunks


def frames_per_batch(last: list[Chunk], seconds: float, target: float = BATCH_SECONDS) -> float:
    """How many frames take `target` seconds, given that the `last` batch took `seconds`."""
    return sum(chunk.tally.frames for chunk in last) * min(target / max(seconds, 1e-9), 8)


def run_here(job: Job, first: int, frames_left: Callable[[], float]) -> Batches:
    """Yield the chunks from frame `first` on: singly on the CPU, in batches on a GPU."""
    frames = 0.0
    while batch := job.batch(first, frames):
        started = time.perf_counter()
        chunks = run_batch(job, batch)
        seconds = time.perf_counter() - started
        yield chunks
        first = batch[-1].stop
        if job.system.device.type != "cpu":
            frames = min(frames_per_batch(chunks, seconds), frames_left())


def _mark(device: torch.device) -> float | torch.cuda.Event:
    """The present moment, on a GPU as an event: reading the host's clock would need a synchronisation."""
    if device.type == "cpu":
        return time.perf_counter()
    event = torch.cuda.Event(enable_timing=True)
    event.record(torch.cuda.current_stream(device))
    return event


def _seconds_between(start: Any, end: Any) -> float:
    return end - start if isinstance(start, float) else start.elapsed_time(end) / 1000
