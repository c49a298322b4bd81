"""Every contender at every SNR, one point after another."""

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import torch

from .._storage import StrPath
from . import identity
from .budget import LARGEST_BUDGET, Budget
from .chunks import Job, run_here
from .cluster import Runner, cluster_runner
from .configuration import configuration_of
from .contender import Contender
from .counting import count
from .folder import locked_folder, refusal
from .grid import Grid, ebn0_of
from .point import Counts, Point, make_point
from .progress import Progress
from .store import Key, State, Store

_SECONDS_BETWEEN_SAVES = 30.0
_REST_PER_SAVE = 20  # so that a sweep of many quick points spends a twentieth of its time on saving

Plot = Callable[[Path, list[Point]], None]


def run_sweep(
    contenders: Sequence[Contender],
    grid: Grid,
    budget: Budget,
    *,
    output: StrPath | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    plot: Plot | None = None,
    origin: Mapping[str, Any] | None = None,
) -> list[Point]:
    """Measure every contender at every SNR; the points come contender by contender, in the order given.

    `plot` writes ber.png in the output folder when the run ends, also if it is interrupted.
    `origin` is JSON that tells readers of ber.json how the system was made; it is never compared.
    """
    sweep = _Sweep(contenders, grid, budget, progress or Progress())
    with ExitStack() as stack:
        runner: Runner = run_here
        if scheduler is not None:
            runner = stack.enter_context(cluster_runner(scheduler, sweep.progress))
        if output is not None:
            folder = stack.enter_context(locked_folder(output))
            sweep.resume(Store(folder, configuration_of(contenders, sweep.snrs), budget, origin))
            stack.callback(sweep.close, plot)
        sweep.run(runner)
    return sweep.points()


class _Sweep:
    def __init__(self, contenders: Sequence[Contender], grid: Grid, budget: Budget, progress: Progress) -> None:
        self.contenders = _by_label(contenders)
        self.is_ebn0 = grid.is_ebn0
        self.budget = budget
        self.progress = progress
        self.snrs = {contender.label: grid.snrs(contender.ebn0_offset) for contender in contenders}
        self.states = {(label, snr_db): State() for label, snrs in self.snrs.items() for snr_db in snrs}
        self.diverged: set[Key] = set()
        self.store: Store | None = None
        self.saved_at = -math.inf
        self.save_seconds = 0.0

    def resume(self, store: Store) -> None:
        saved = store.load(self.states.keys())
        self.states.update(saved)
        self.store = store
        changed: dict[str, str] = {}
        for (label, snr_db), state in saved.items():
            contender = self.contenders[label]
            if contender.known_by == "answers" and self._doubt(job := contender.job(snr_db)):
                assert state.identity is not None
                if identity.plainly_differs(state.identity, job):
                    changed[label] = identity.what_moved(state.identity)
        for label, moved in changed.items():
            _warn(f"{label} answers differently than when its counts were made {moved}; its finished points are kept")
        if saved:
            done = sum(self._finished(key) for key in saved)
            self.progress.note(f"Resuming {store.folder}: {done} of {len(self.states)} points are done.")

    def run(self, runner: Runner) -> None:
        _keep_freed_memory()
        self._save_after(0)
        keys = sorted(self.states, key=lambda key: self.snrs[key[0]].index(key[1]))
        for number, key in enumerate(keys, 1):
            if self._finished(key):
                continue
            task = f"[{number}/{len(keys)}] {key[0]} at {self._place(key)}"
            try:
                job = self._job(key)
            except FloatingPointError as error:
                self.diverged.add(key)
                self.progress.note(f"{task}: skipped: {error}")
                continue
            if self._may_go_on(job, runner, task):
                self._count(job, runner, task)
                self._save_after(_REST_PER_SAVE * self.save_seconds)
                self.progress.note(f"{task}: {_summary(self._point(key))}")

    def close(self, plot: Plot | None) -> None:
        assert self.store is not None
        self._save_after(0)
        self.store.close()
        if plot is not None and any(state.counts.frames for state in self.states.values()):
            plot(self.store.folder / "ber.png", self.points())

    def points(self) -> list[Point]:
        return [self._point(key) for key in self.states]

    def _point(self, key: Key) -> Point:
        contender, counts = self.contenders[key[0]], self.states[key].counts
        status = "diverged" if key in self.diverged else self.budget.status(counts, contender.frame_bits)
        ebn0_db = ebn0_of(key[1], contender.ebn0_offset)
        return make_point(
            *key, ebn0_db, contender.frame_bits, counts, status, contender.system.users, contender.scenario.is_coded
        )

    def _place(self, key: Key) -> str:
        """In the measure that the user gave."""
        if self.is_ebn0:
            return f"Eb/N0 {ebn0_of(key[1], self.contenders[key[0]].ebn0_offset):g} dB"
        return f"{key[1]:g} dB"

    def _finished(self, key: Key) -> bool:
        return self.budget.status(self.states[key].counts, self.contenders[key[0]].frame_bits) != "unfinished"

    def _job(self, key: Key) -> Job:
        """A point goes on with the parameters that it began with, even if training has changed since."""
        contender, known = self.contenders[key[0]], self.states[key].identity
        return contender.job(key[1], contender.released(key[1]) if known and known.release == "0.1.0" else None)

    def _doubt(self, job: Job) -> str | None:
        known = self.states[job.label, job.snr_db].identity
        assert self.store is not None
        assert known is not None
        difference = identity.compare(known, self.contenders[job.label], job)
        if difference and difference.certain:
            cause = f"detector {job.label!r} has changed since its counts at {job.snr_db:g} dB were made"
            raise refusal(self.store.folder, f"{cause} (its {difference.what} differ)")
        return difference and f"its {difference.what} differ from those that it had {identity.what_moved(known)}"

    def _may_go_on(self, job: Job, runner: Runner, task: str) -> bool:
        """Counts of two detectors must not be added. Where they may differ by rounding alone, counting again tells."""
        contender, state = self.contenders[job.label], self.states[job.label, job.snr_db]
        if self.store is None:
            return True
        if state.counts.frames:
            if (doubt := self._doubt(job)) is None:
                return True
            self.progress.note(f"{task}: {doubt}; counting its frames again, to see whether that matters.")
            again, limit = Counts(), Budget(LARGEST_BUDGET, state.counts.frames * contender.frame_bits)
            for again in count(job, Counts(), limit, runner):
                self.progress.update(task, again.frames / state.counts.frames, "counting again")
            old, new = state.counts.total, again.total
            if not old.agrees_with(new):
                _warn(
                    f"{job.label} at {job.snr_db:g} dB cannot go on: {doubt}, and it makes {new.errors} errors where "
                    f"it made {old.errors}. Its counts are kept; run this point in another output folder"
                )
                return False
            state.counts = again
        state.identity = identity.identify(contender, job)
        return True

    def _count(self, job: Job, runner: Runner, task: str) -> None:
        key = (job.label, job.snr_db)
        state, frame_bits = self.states[key], self.contenders[job.label].frame_bits
        if self._finished(key):
            return
        self.progress.update(task, self.budget.share_done(state.counts, frame_bits))
        with closing(count(job, state.counts, self.budget, runner)) as steps:
            for state.counts in steps:
                if self.store is not None:
                    self.store.log(key, state)
                self._save_after(_SECONDS_BETWEEN_SAVES)
                detail = f"{state.counts.whole.errors} errors in {state.counts.whole.frames * frame_bits:.3g} bits"
                self.progress.update(task, self.budget.share_done(state.counts, frame_bits), detail)

    def _save_after(self, seconds: float) -> None:
        """Rewrite the files if they are older than this."""
        started = time.monotonic()
        if self.store is not None and started - self.saved_at >= seconds:
            self.store.save(self.points(), self.states)
            self.saved_at = time.monotonic()
            self.save_seconds = min(self.saved_at - started, _SECONDS_BETWEEN_SAVES / _REST_PER_SAVE)


def _by_label(contenders: Sequence[Contender]) -> dict[str, Contender]:
    labelled: dict[str, Contender] = {}
    for contender in contenders:
        if labelled.setdefault(contender.label, contender) is not contender:
            raise ValueError(f"two detectors are called {contender.label!r}; pass a dict that gives each its own label")
    return labelled


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def _summary(point: Point) -> str:
    rate = f"BER {point.ber:.2e}" if point.bit_errors else f"BER < {point.ber_high:.1e}"
    blocks = f", BLER {point.bler:.2e}" if point.bler else ""
    return f"{rate}{blocks}, {point.bit_errors} errors in {point.bits:.3g} bits"


def _keep_freed_memory() -> None:
    """Stop glibc from handing each chunk's arrays back to the system, to be faulted in again.

    It keeps twice the largest block (up to 32 MiB) that it has seen freed. This one is never touched.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)
