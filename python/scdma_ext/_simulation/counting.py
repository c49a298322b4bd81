"""Adding chunks to a point's counts until its budget stops it."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from .budget import Budget
from .chunks import Chunk, Job
from .cluster import Runner
from .counts import Counts


def count(job: Job, counts: Counts, budget: Budget, runner: Runner) -> Generator[Counts, None, None]:
    """Yield the counts after each batch of chunks. Chunks are added in order, whatever ran them."""
    frame_bits = job.scenario.frame_size(job.system).bits
    job = replace(job, max_frames=budget.max_frames(frame_bits))

    def frames_left() -> float:
        share = budget.share_done(counts, frame_bits)
        return counts.whole.frames * (1.1 / share - 1) if share else 0.0

    with closing(runner(job, counts.whole.frames, frames_left)) as batches:
        clock = time.perf_counter()
        for chunks in batches:
            now = time.perf_counter()
            elapsed, clock = now - clock, now
            for chunk in chunks:
                counts = _with_chunk(job, counts, chunk, elapsed / len(chunks))
                if budget.status(counts, frame_bits) != "unfinished":
                    yield counts
                    return
            if chunks:  # waiting for workers is no work on the point
                yield counts


def _with_chunk(job: Job, counts: Counts, chunk: Chunk, seconds: float) -> Counts:
    if chunk.nan_frame is not None:
        raise ValueError(f"detector {job.label!r} returned NaN for frame {chunk.nan_frame} at {job.snr_db:g} dB")
    seconds += counts.seconds
    if chunk.tally.frames < job.chunk_size(counts.whole.frames):
        return replace(counts, tail=chunk.tally, tail_detector_seconds=chunk.detector_seconds, seconds=seconds)
    return Counts(
        whole=counts.whole + chunk.tally,
        seconds=seconds,
        whole_detector_seconds=counts.whole_detector_seconds + chunk.detector_seconds,
    )
