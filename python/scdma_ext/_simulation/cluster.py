"""Running chunks on a Dask cluster."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

from .._native import VERSION
from .._progress import Progress
from .chunks import BATCH_SECONDS, Batches, Chunk, Job, frames_per_batch, run_batch

# Yields a job's chunks in order, given the first frame and a function that estimates how many frames are still needed.
# It yields an empty list while it waits for workers.
Runner = Callable[[Job, int, Callable[[], float]], Batches]

_POLL_SECONDS = 1.0
_TRANSFER_SECONDS = 60.0  # without a timeout, the death of the only worker allowed to run a task means a hang
_CALM_POLLS = 4
_DEATHS_TO_BLAME = 3
_BATCHES_PER_THREAD = 3
_RESULTS_PER_SECOND = 50  # each result costs a round trip to this process, so large clusters get longer batches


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
    packed = _pack(job)
    try:
        while suspect := (yield from _stream(client, progress, job, packed, first, frames_left)):
            yield from _try_alone(client, progress, job, packed, suspect)
            first = suspect[-1].stop
    except CancelledError:
        raise ConnectionError("the Dask scheduler was lost, or it cancelled the work") from None


def _stream(
    client: Any, progress: Progress, job: Job, packed: bytes, first: int, frames_left: Callable[[], float]
) -> Generator[list[Chunk], None, list[range] | None]:
    """Keep all workers busy until the frames run out. If Dask gives up on a batch as workers die, return that batch."""
    from distributed import KilledWorker

    # Submit the job as a task, not as scattered data, so that the scheduler can recompute it if its worker dies.
    remote_job = client.submit(_unpack, packed, VERSION, pure=False)
    pending: deque[tuple[list[range], Any]] = deque()
    submitted, batch_frames, threads, counted_at = first, 0.0, 0, -_POLL_SECONDS
    try:
        while pending or submitted < job.max_frames:
            if time.monotonic() - counted_at >= _POLL_SECONDS:
                threads, counted_at = sum(_threads_by_worker(client, progress).values()), time.monotonic()
            slots, needed = _BATCHES_PER_THREAD * max(threads, 1), frames_left()
            while not pending or (len(pending) < slots and submitted - first < needed):
                batch = job.batch(submitted, min(batch_frames, needed / slots))
                if not batch:
                    break
                pending.append((batch, client.submit(_timed, remote_job, batch, pure=False, priority=-submitted)))
                submitted = batch[-1].stop
            if (result := _poll(pending[0][1])) is None:
                if not threads:
                    yield []
                continue
            chunks, seconds = result
            first = pending.popleft()[0][-1].stop
            batch_frames = frames_per_batch(chunks, seconds, max(BATCH_SECONDS, threads / _RESULTS_PER_SECOND))
            yield chunks
    except KilledWorker:
        return pending[0][0]
    finally:
        for future in (*(future for _, future in pending), remote_job):
            future.release()
    return None


def _try_alone(client: Any, progress: Progress, job: Job, packed: bytes, batch: list[range]) -> Batches:
    """Retry a batch that Dask gave up on, and raise if the batch itself kills the workers.

    Dask counts a worker's death against every task that it had queued, so a harmless task gets the blame if workers
    shut down one after another. Here nothing runs until workers have stopped leaving. Then the batch runs on one of
    them, and is blamed only if that one dies and no other does.
    """
    from distributed import KilledWorker

    what = f"frames {batch[0].start} to {batch[-1].stop - 1} of {job.label!r} at {job.snr_db:g} dB"
    progress.note(f"Several Dask workers have ended while they held {what}; these will be tried again, alone.")
    killed: set[str] = set()
    deaths = 0
    workers = set(_threads_by_worker(client, progress))
    while deaths < _DEATHS_TO_BLAME:
        workers, left = yield from _await_calm(client, progress, workers)
        deaths = 0 if left - killed else deaths
        chosen = min(workers)
        future = client.submit(_unpack_and_time, packed, VERSION, batch, pure=False, workers=[chosen])
        try:
            while chosen in _threads_by_worker(client, progress):
                if (result := _poll(future)) is not None:
                    yield result[0]
                    return
        except KilledWorker:
            pass  # the worker restarted at the same address, and died again
        finally:
            future.release()
        killed.add(chosen)
        deaths += 1
    raise RuntimeError(f"several Dask workers died running {what}, even with nothing else to do; see their logs")


def _await_calm(
    client: Any, progress: Progress, workers: set[str]
) -> Generator[list[Chunk], None, tuple[set[str], set[str]]]:
    """Wait until there are workers and none has left for a while. Return them, and those that have left."""
    left: set[str] = set()
    calm_from = time.monotonic()
    while not workers or time.monotonic() - calm_from < _CALM_POLLS * _POLL_SECONDS:
        time.sleep(_POLL_SECONDS)
        yield []
        before, workers = workers, set(_threads_by_worker(client, progress))
        if before - workers:
            left |= before - workers
            calm_from = time.monotonic()
    return workers, left


def _poll(future: Any) -> tuple[list[Chunk], float] | None:
    try:
        # A short timeout on result() can expire during the transfer, which breaks the client permanently.
        if future.exception(timeout=_POLL_SECONDS) is None:
            return future.result(timeout=_TRANSFER_SECONDS)
    except TimeoutError:
        return None
    return future.result()  # raises the task's error, which may be a TimeoutError too


def _threads_by_worker(client: Any, progress: Progress) -> dict[str, int]:
    try:
        threads = client.nthreads()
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


def _unpack_and_time(packed: bytes, version: str, batch: list[range]) -> tuple[list[Chunk], float]:
    return _timed(_unpack(packed, version), batch)
