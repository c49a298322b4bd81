"""The engine: every detector at every SNR, chunk by chunk, until each point's budget stops it."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import torch

from .._native import VERSION
from .._storage import StrPath
from .._system import System, fingerprint
from .._system.link import ebn0_db
from . import identity
from .budget import Budget
from .chunks import Channel, Chunk, Detector, Job, largest_chunk, run_here
from .cluster import Runner, cluster_runner
from .folder import locked_folder, refusal
from .point import Counts, Point, make_point
from .progress import Progress
from .store import Key, State, Store

MOST_POINTS = 1000
_SNR_DECIMALS = 6
_LARGEST_SNR_DB = 150
_SECONDS_BETWEEN_SAVES = 30.0
_REST_PER_SAVE = 20  # so that a sweep of many quick points spends a twentieth of its time on saving


@dataclass(frozen=True)
class Contender:
    """A detector in a sweep.

    `prepare(snr_db)` gives the system to send over, which may have learned weights, and the detector
    `f(y, system, snr_db=..., ...)`. It is called only for points that have work left, and may raise
    FloatingPointError to skip one. `settings` is JSON that names all that `prepare` depends on.

    A `foreign` detector is one whose settings we cannot know. Its `prepare` must be quick, because
    it is compared with every saved point before a run resumes.
    """

    label: str
    prepare: Callable[[float], tuple[System, Detector]]
    settings: Mapping[str, Any] = field(default_factory=dict)
    foreign: bool = False


def run_sweep(
    system: System,
    contenders: Sequence[Contender],
    snr_db: float | Iterable[float],
    *,
    channel: Channel,
    budget: Budget,
    output: StrPath | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    plot: Callable[[Path, list[Point]], None] | None = None,
    origin: Mapping[str, Any] | None = None,
) -> list[Point]:
    """Measure every contender at every SNR; the points come detector by detector, in the order given.

    `plot` writes ber.png in the output folder when the run ends, also if it is interrupted.
    `origin` is JSON that tells readers of ber.json how the system was made; it is never compared.
    """
    sweep = _Sweep(system, contenders, snr_values(snr_db), channel, budget, progress or Progress())
    with ExitStack() as stack:
        runner: Runner = run_here
        if scheduler is not None:
            runner = stack.enter_context(cluster_runner(scheduler, sweep.progress))
        if output is not None:
            folder = stack.enter_context(locked_folder(output))
            sweep.resume(Store(folder, sweep.configuration(), budget, origin))
            stack.callback(sweep.close, plot)
        sweep.run(runner)
    return sweep.points()


def snr_values(snr_db: float | Iterable[float]) -> list[float]:
    """Distinct SNRs, rounded so that 0.1 + 0.2 and 0.3 are one point with the same frames."""
    given: Any = snr_db.tolist() if isinstance(snr_db, torch.Tensor | np.ndarray) else snr_db
    values: dict[float, None] = {}
    for value in given if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]:
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"snr_db must be a number or a sequence of numbers, but holds {value!r}")
        if not abs(float(value)) <= _LARGEST_SNR_DB:
            raise ValueError(f"an SNR must lie within +-{_LARGEST_SNR_DB} dB, not at {value}")
        values[round(float(value), _SNR_DECIMALS) + 0.0] = None
        if len(values) > MOST_POINTS:
            raise ValueError(f"a sweep takes at most {MOST_POINTS} SNRs")
    if not values:
        raise ValueError("snr_db is empty")
    return list(values)


class _Sweep:
    def __init__(
        self,
        system: System,
        contenders: Sequence[Contender],
        snrs: list[float],
        channel: Channel,
        budget: Budget,
        progress: Progress,
    ) -> None:
        _check_labels([contender.label for contender in contenders])
        self.system = system
        self.contenders = {contender.label: contender for contender in contenders}
        self.snrs = snrs
        self.channel = channel
        self.budget = budget
        self.progress = progress
        self.frame_bits = channel.frame_bits(system)
        self.ebn0_offset = ebn0_db(system, 0.0, channel.modulation, channel.fading)
        self.states = {(label, snr_db): State() for label in self.contenders for snr_db in snrs}
        self.diverged: set[Key] = set()
        self.store: Store | None = None
        self.saved_at = -math.inf
        self.save_seconds = 0.0

    def configuration(self) -> dict[str, Any]:
        return {
            "system": describe_system(self.system),
            **asdict(self.channel),
            "device": self.system.device.type,
            "release": VERSION,
            "detectors": {label: dict(contender.settings) for label, contender in self.contenders.items()},
            "snr_db": self.snrs,
        }

    def resume(self, store: Store) -> None:
        saved = store.load()
        self.states.update(saved)
        self.store = store
        for key in saved:
            if self.contenders[key[0]].foreign:
                self._identify(self._job(key))
        if saved:
            done = sum(self._finished(key) for key in saved)
            self.progress.note(f"Resuming {store.folder}: {done} of {len(self.states)} points are done.")

    def run(self, runner: Runner) -> None:
        _keep_freed_memory()
        self._save_after(0)
        keys = [(label, snr_db) for snr_db in self.snrs for label in self.contenders]
        for number, key in enumerate(keys, 1):
            if self._finished(key):
                continue
            task = f"[{number}/{len(keys)}] {key[0]} at {key[1]:g} dB"
            try:
                job = self._job(key)
            except FloatingPointError as error:
                self.diverged.add(key)
                self.progress.note(f"{task}: skipped: {error}")
                continue
            self._identify(job)
            self._count(job, runner, task)
            self._save_after(_REST_PER_SAVE * self.save_seconds)
            self.progress.note(f"{task}: {_summary(self._point(key))}")

    def close(self, plot: Callable[[Path, list[Point]], None] | None) -> None:
        assert self.store is not None
        self._save_after(0)
        self.store.close()
        if plot is not None and any(state.counts.frames for state in self.states.values()):
            plot(self.store.folder / "ber.png", self.points())

    def points(self) -> list[Point]:
        return [self._point(key) for key in self.states]

    def _point(self, key: Key) -> Point:
        counts = self.states[key].counts
        status = "diverged" if key in self.diverged else self.budget.status(counts, self.frame_bits)
        ebn0 = round(key[1] + self.ebn0_offset, _SNR_DECIMALS - 1) + 0.0
        return make_point(*key, ebn0, self.frame_bits, counts, status)

    def _finished(self, key: Key) -> bool:
        return self.budget.status(self.states[key].counts, self.frame_bits) != "unfinished"

    def _job(self, key: Key) -> Job:
        label, snr_db = key
        system, detector = self.contenders[label].prepare(snr_db)
        if (system.chips, self.channel.frame_bits(system)) != (self.system.chips, self.frame_bits):
            raise ValueError(f"the system of detector {label!r} differs in size from that of the sweep")
        max_frames = self.budget.max_frames(self.frame_bits)
        chunk = largest_chunk(self.system, self.channel)
        return Job(label, system, detector, snr_db, self.channel, max_frames, chunk)

    def _identify(self, job: Job) -> None:
        """Note what identifies the detector, or refuse it if the saved counts came from another."""
        if self.store is None:
            return
        state = self.states[job.label, job.snr_db]
        foreign = self.contenders[job.label].foreign
        digest = identity.digest(job)
        if not state.counts.frames:
            state.digest, state.probe = digest, None
            if foreign and identity.same_answers(answers := identity.probe(job), identity.probe(job)):
                state.probe = answers  # a detector that draws random numbers cannot be known by its answers
            return
        changed = None
        if digest != state.digest:
            changed = "code, arguments or weights" if foreign else "trained parameters"
        elif state.probe is not None and not identity.same_answers(state.probe, identity.probe(job)):
            changed = "answers"
        if changed:
            cause = f"detector {job.label!r} has changed since its counts at {job.snr_db:g} dB were made"
            raise refusal(self.store.folder, f"{cause} (its {changed} differ)")

    def _count(self, job: Job, runner: Runner, task: str) -> None:
        key = (job.label, job.snr_db)
        state = self.states[key]

        def frames_left() -> float:
            share = self.budget.share_done(state.counts, self.frame_bits)
            return state.counts.whole.frames * (1.1 / share - 1) if share else 0.0

        self.progress.update(task, self.budget.share_done(state.counts, self.frame_bits))
        with closing(runner(job, state.counts.whole.frames, frames_left)) as batches:
            clock = time.perf_counter()
            for chunks in batches:
                now = time.perf_counter()
                elapsed, clock = now - clock, now
                if not chunks:
                    continue  # waiting for workers is no work on the point
                for chunk in chunks:
                    state.counts = _with_chunk(job, state.counts, chunk, elapsed / len(chunks))
                    if finished := self._finished(key):
                        break
                if self.store is not None:
                    self.store.log(key, state)
                if finished:
                    return
                self._save_after(_SECONDS_BETWEEN_SAVES)
                tally = state.counts.whole
                detail = f"{tally.bit_errors} errors in {tally.frames * self.frame_bits:.3g} bits"
                self.progress.update(task, self.budget.share_done(state.counts, self.frame_bits), detail)

    def _save_after(self, seconds: float) -> None:
        """Rewrite the files if they are older than this."""
        started = time.monotonic()
        if self.store is not None and started - self.saved_at >= seconds:
            self.store.save(self.points(), self.states)
            self.saved_at = time.monotonic()
            self.save_seconds = min(self.saved_at - started, _SECONDS_BETWEEN_SAVES / _REST_PER_SAVE)


def describe_system(system: System) -> dict[str, Any]:
    return {
        "kind": type(system).__name__,
        "users": system.users,
        "chips": system.chips,
        "edges": system.indices.shape[1],
        "dtype": str(system.values.dtype).removeprefix("torch."),
        "fingerprint": fingerprint(system),
    }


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


def _check_labels(labels: list[str]) -> None:
    if not labels:
        raise ValueError("no detector was given")
    for label in labels:
        if not isinstance(label, str) or not label.strip() or not label.isprintable():
            raise ValueError(f"a detector's label must be printable text, not {label!r}")
        if labels.count(label) > 1:
            raise ValueError(f"two detectors are called {label!r}; pass a dict that gives each its own label")


def _summary(point: Point) -> str:
    rate = f"BER {point.ber:.2e}" if point.bit_errors else f"BER < {point.ber_high:.1e}"
    return f"{rate}, {point.bit_errors} errors in {point.bits:.3g} bits"


def _keep_freed_memory() -> None:
    """Stop glibc from handing each chunk's arrays back to the system, to be faulted in again.

    It keeps twice the largest block (up to 32 MiB) that it has seen freed. This one is never touched.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)
