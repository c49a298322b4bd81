"""Cutting a point's frames into chunks, and running chunks in this process."""

import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch

from .._detector import Detector
from .._detector.interface import DetectorFunction
from .._measures import BitErrors, Tally
from .._measures.tally import observe, on_host
from .._system import System
from .scenario import Scenario

BATCH_SECONDS = 0.5
_MOST_CHUNKS_IN_BATCH = 2048


class Chunk(NamedTuple):
    """The counts of a chunk. `nan_frame` is the first frame for which the detector gave a NaN."""

    tally: Tally
    detector_seconds: float
    nan_frame: int | None


Batches = Generator[list[Chunk], None, None]


@dataclass(frozen=True)
class Job:
    """One detector at one SNR: all that a worker needs to run any of its chunks."""

    system: System
    detector: Detector
    snr_db: float
    scenario: Scenario
    max_frames: int = 2**62

    @property
    def label(self) -> str:
        return self.detector.label

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        return self.scenario.chunk_sizes(self.system)

    def chunk_size(self, first: int) -> int:
        """The full size of the chunk that starts at frame `first`. Sizes double, so easy points end soon."""
        smallest, largest = self._sizes
        return min(largest, max(smallest, first))

    def batch(self, first: int, frames: float) -> list[range]:
        """The chunks from frame `first` on that hold about `frames` frames; one at least."""
        chunks: list[range] = []
        end = min(first + max(frames, 1), self.max_frames)
        while first < end and len(chunks) < _MOST_CHUNKS_IN_BATCH:
            chunks.append(range(first, min(first + self.chunk_size(first), self.max_frames)))
            first = chunks[-1].stop
        return chunks


@torch.no_grad()
def run_batch(job: Job, batch: list[range]) -> list[Chunk]:
    """Run some chunks, and read their counts back from the device once, at the end."""
    observed, watches = [], [_Stopwatch(job.detector.function, job.system.device) for _ in batch]
    for frames, watch in zip(batch, watches, strict=True):
        observed.append(
            observe(job.scenario.run(replace(job.detector, function=watch), job.system, job.snr_db, frames))
        )
    if job.system.device.type != "cpu":
        observed = on_host(observed)
    chunks = []
    for frames, numbers, watch in zip(batch, observed, watches, strict=True):
        bit_errors = numbers[BitErrors][0].numpy()
        nan_frame = frames[int(np.argmin(bit_errors))] if bit_errors.min() < 0 else None
        chunks.append(Chunk(Tally.of(numbers), watch.seconds(), nan_frame))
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


class _Stopwatch:
    """Wraps a detector's function and times its calls. A GPU uses events, since the host's clock would have to wait."""

    def __init__(self, function: DetectorFunction, device: torch.device) -> None:
        self._function, self._device = function, device
        self._calls: list[tuple[Any, Any]] = []

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        start = self._now()
        output = self._function(*arguments, **keywords)
        self._calls.append((start, self._now()))
        return output

    def seconds(self) -> float:
        if self._device.type == "cpu":
            return sum(end - start for start, end in self._calls)
        return sum(start.elapsed_time(end) for start, end in self._calls) / 1000

    def _now(self) -> float | torch.cuda.Event:
        if self._device.type == "cpu":
            return time.perf_counter()
        event = torch.cuda.Event(enable_timing=True)
        event.record(torch.cuda.current_stream(self._device))
        return event
