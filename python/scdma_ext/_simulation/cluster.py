"""Running chunks on a Dask cluster."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from .._native import VERSION
from .chunks import BATCH_SECONDS, Batches, Chunk, Job, frames_per_batch, run_batch
from .progress import Progress

# Gives the chunks of a job in order from a first frame, knowing roughly how many frames are still needed.
# An empty list means that time has passed with no worker to do the work.
Runner = Callable[[Job, int, Callable[[], float]], Batches]

_POLL_SECONDS = 1.0
_BATCHES_PER_THREAD = 3
_RESULTS_PER_SECOND = 50  # each costs this process a round trip, so large clusters get longer batches


@contextmanager
def cluster_runner(scheduler: Any, progress: Progress) -> Iterator[Runner]:
    """Run on the caller's `distributed.Client`, or on the scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('a scheduler needs Dask: pip install "scdma_ext[dask]"') from None
    if isinstance(scheduler, Client):
        yield partial(_run_on_cluster, scheduler, progress)
        return
    if not isinstance(scheduler, str):
        raise TypeError(f"scheduler must be an address or a Dask Client, not {type(scheduler).__name__}")
    if not scheduler.strip():
        raise ValueError("the scheduler's address is empty")
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield partial(_run_on_cluster, client, progress)


def _run_on_cluster(client: Any, progress: Progress, job: Job, first: int, frames_left: Callable[[], float]) -> Batches:
    from distributed import KilledWorker

    # A task and not scattered data, so that the scheduler can make it again when its worker dies.
    remote_job = client.submit(_unpack, _pack(job), VERSION, pure=False)
    pending: deque[Any] = deque()
    submitted, batch_frames, threads, counted_at = first, 0.0, 0, -_POLL_SECONDS
    try:
        while pending or submitted < job.max_frames:
            if time.monotonic() - counted_at >= _POLL_SECONDS:
                threads, counted_at = _count_threads(client, progress), time.monotonic()
            slots, needed = _BATCHES_PER_THREAD * max(threads, 1), frames_left()
            while not pending or (len(pending) < slots and submitted - first < needed):
                batch = job.batch(submitted, min(batch_frames, needed / slots))
                if not batch:
                    break
                pending.append(client.submit(_timed, remote_job, batch, pure=False, priority=-submitted))
                submitted = batch[-1].stop
            try:
                chunks, seconds = pending[0].result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if pending[0].status == "error":
                    pending[0].result()
                if not threads:
                    yield []
                continue
            pending.popleft()
            first += sum(chunk.tally.frames for chunk in chunks)
            batch_frames = frames_per_batch(chunks, seconds, max(BATCH_SECONDS, threads / _RESULTS_PER_SECOND))
            yield chunks
    except KilledWorker:
        raise RuntimeError(
            f"several Dask workers died running {job.label!r} at {job.snr_db:g} dB; see their logs"
        ) from None
    except CancelledError:
        raise ConnectionError("the Dask scheduler was lost, or it cancelled the work") from None
    finally:
        for future in (*pending, remote_job):
            future.release()


def _count_threads(client: Any, progress: Progress) -> int:
    try:
        threads = sum(client.nthreads().values())
    except (AttributeError, OSError, RuntimeError):
        raise ConnectionError("the Dask scheduler was lost") from None
    if not threads:
        progress.update("waiting for Dask workers", 0)
    return threads


def _pack(job: Job) -> bytes:
    import cloudpickle  # type: ignore[import-untyped]

    try:
        return cloudpickle.dumps(job)
    except (pickle.PicklingError, RuntimeError, TypeError) as error:
        raise TypeError(f"detector {job.label!r} cannot be sent to Dask workers: {error}") from None


def _unpack(packed: bytes, version: str) -> Job:
    if version != VERSION:
        raise RuntimeError(f"a Dask worker has scdma_ext {VERSION}, but this process {version}")
    return pickle.loads(packed)


def _timed(job: Job, batch: list[range]) -> tuple[list[Chunk], float]:
    started = time.perf_counter()
    return run_batch(job, batch), time.perf_counter() - started
