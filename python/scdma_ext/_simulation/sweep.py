"""Every curve at every SNR, one point after another."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import torch

from .._measures import Tally
from .._progress import Progress
from .._storage import StrPath, locked_folder
from .budget import Budget
from .chunks import Job, run_here
from .cluster import Runner, cluster_runner
from .configuration import configuration_of
from .counting import count
from .counts import Counts
from .curve import Curve
from .grid import Grid, ebn0_of
from .point import Point, make_point
from .resuming import Resuming
from .store import Key, State, Store

_SECONDS_BETWEEN_SAVES = 30.0
_REST_PER_SAVE = 20  # so that a sweep of many quick points spends a twentieth of its time on saving

Plot = Callable[[Path, list[Point]], None]


def run_sweep(
    curves: Sequence[Curve],
    grid: Grid,
    budget: Budget,
    *,
    output: StrPath | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    plot: Plot | None = None,
    origin: Mapping[str, Any] | None = None,
    tallies: dict[Key, Tally] | None = None,
) -> list[Point]:
    """Measure every curve at every SNR; the points come curve by curve, in the order given.

    `plot` writes ber.png in the output folder when the run ends, also if it is interrupted.
    `origin` is JSON that tells readers of ber.json how the system was made; it is never compared.
    `tallies` is filled with all that was counted, which is more than the points report.
    """
    sweep = _Sweep(curves, grid, budget, progress or Progress())
    with ExitStack() as stack:
        runner: Runner = run_here
        if scheduler is not None:
            runner = stack.enter_context(cluster_runner(scheduler, sweep.progress))
        if output is not None:
            folder = stack.enter_context(locked_folder(output))
            sweep.resume(Store(folder, configuration_of(curves, sweep.snrs), budget, origin), runner)
            stack.callback(sweep.close, plot)
        sweep.run(runner)
    if tallies is not None:
        tallies.update({key: state.counts.total for key, state in sweep.states.items()})
    return sweep.points()


class _Sweep:
    def __init__(self, curves: Sequence[Curve], grid: Grid, budget: Budget, progress: Progress) -> None:
        self.curves = _by_label(curves)
        self.is_ebn0 = grid.is_ebn0
        self.budget = budget
        self.progress = progress
        self.snrs = {curve.label: grid.snrs(curve.ebn0_offset) for curve in curves}
        self.states = {(label, snr_db): State() for label, snrs in self.snrs.items() for snr_db in snrs}
        self.diverged: set[Key] = set()
        self._last_points: dict[Key, tuple[Counts, Point]] = {}  # intervals are slow, and every save needs all points
        self.store: Store | None = None
        self.resuming: Resuming | None = None
        self.saved_at = -math.inf
        self.save_seconds = 0.0

    def resume(self, store: Store, runner: Runner) -> None:
        saved = store.load(self.states.keys())
        self.store, self.resuming = store, Resuming(store.folder, runner, self.progress)
        self.states.update(self.resuming.checked(saved, self.curves))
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
            curve, state = self.curves[key[0]], self.states[key]
            try:
                job = curve.job(key[1], state.identity.release if state.identity else None)
            except FloatingPointError as error:
                self.diverged.add(key)
                self.progress.note(f"{task}: skipped: {error}")
                continue
            if self.resuming is None or self.resuming.may_continue(curve, job, state, task):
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
        curve, counts = self.curves[key[0]], self.states[key].counts
        status = "diverged" if key in self.diverged else self.budget.status(counts, curve.frame_size.bits)
        last = self._last_points.get(key)
        if last is None or last[0] is not counts or last[1].status != status:
            point = make_point(*key, ebn0_of(key[1], curve.ebn0_offset), curve.frame_size, counts, status)
            last = self._last_points[key] = counts, point
        return last[1]

    def _place(self, key: Key) -> str:
        """The point as the user gave it: an SNR or an Eb/N0."""
        if self.is_ebn0:
            return f"Eb/N0 {ebn0_of(key[1], self.curves[key[0]].ebn0_offset):g} dB"
        return f"{key[1]:g} dB"

    def _finished(self, key: Key) -> bool:
        return self.budget.status(self.states[key].counts, self.curves[key[0]].frame_size.bits) != "unfinished"

    def _count(self, job: Job, runner: Runner, task: str) -> None:
        key = (job.label, job.snr_db)
        state, frame_bits = self.states[key], self.curves[job.label].frame_size.bits
        if self._finished(key):
            return
        self.progress.update(task, self.budget.share_done(state.counts, frame_bits))
        with closing(count(job, state.counts, self.budget, runner)) as steps:
            for state.counts in steps:
                if self.store is not None:
                    self.store.log(key, state)
                self._save_after(_SECONDS_BETWEEN_SAVES)
                detail = f"{state.counts.whole.bits.errors} errors in {state.counts.whole.frames * frame_bits:.3g} bits"
                self.progress.update(task, self.budget.share_done(state.counts, frame_bits), detail)

    def _save_after(self, seconds: float) -> None:
        """Rewrite the files if they are older than this."""
        started = time.monotonic()
        if self.store is not None and started - self.saved_at >= seconds:
            self.store.save(self.points(), self.states)
            self.saved_at = time.monotonic()
            self.save_seconds = min(self.saved_at - started, _SECONDS_BETWEEN_SAVES / _REST_PER_SAVE)


def _by_label(curves: Sequence[Curve]) -> dict[str, Curve]:
    labelled: dict[str, Curve] = {}
    for curve in curves:
        if labelled.setdefault(curve.label, curve) is not curve:
            raise ValueError(f"two detectors are called {curve.label!r}; pass a dict that gives each its own label")
    return labelled


def _summary(point: Point) -> str:
    rate = f"BER {point.ber:.2e}" if point.bit_errors else f"BER < {point.ber_high:.1e}"
    blocks = f", BLER {point.bler:.2e}" if point.bler else ""
    return f"{rate}{blocks}, {point.bit_errors} errors in {point.bits:.3g} bits"


def _keep_freed_memory() -> None:
    """Stop glibc from handing each chunk's arrays back to the system, to be faulted in again.

    glibc keeps twice the largest block that it has seen freed, up to 32 MiB. So free one such block, untouched.
    """
    torch.empty(31 * 2**20, dtype=torch.uint8)
