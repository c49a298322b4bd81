"""`simulate`, and `run_simulation`, which it shares with `scdma simulate`."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch

from .._coding import Code
from .._detector.built_ins import Settings
from .._measures import Tally
from .._messages import ConflictingArguments, warn
from .._progress import show_progress
from .._simulation import Point
from .._simulation.budget import DEFAULT_MAX_BITS, DEFAULT_MIN_ERRORS, Budget
from .._simulation.coded import scenario_of
from .._simulation.curve import Curve
from .._simulation.failure import failures
from .._simulation.grid import Grid
from .._simulation.lineup import Detectors, LabelledDetectors, Systems, labelled, line_up, warn_of_doubts
from .._simulation.record import stored_run
from .._simulation.scenario import Scenario
from .._simulation.store import Key
from .._simulation.sweep import run_sweep
from .._storage import StrPath
from .._system import Channel
from .._system.channel import channel_of
from .._system.decibels import Decibels, TrainingSnr


def simulate(
    system: Systems,
    detectors: Detectors,
    snr_db: Decibels | None = None,
    *,
    ebn0_db: Decibels | None = None,
    channel: Channel | None = None,
    modulation: str | None = None,
    fading: str | None = None,
    code: Code | None = None,
    passes: int = 1,
    hold_fading: bool = False,
    interleave: bool = True,
    scramble: bool = False,
    iterations: int | None = None,
    damping: float | None = None,
    allow_half: bool = False,
    train_snr_db: TrainingSnr | None = None,
    train_batches: int | None = None,
    min_errors: int = DEFAULT_MIN_ERRORS,
    max_bits: float = DEFAULT_MAX_BITS,
    max_seconds: float | None = None,
    seed: int = 0,
    output: StrPath | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> list[Point]:
    """Measure the error rates of detectors by Monte Carlo simulation.

    All detectors see the same frames at an SNR. Unless `max_seconds` ends a point, its counts do not
    depend on threads, workers or interruptions. A detector that plainly fails gets a RuntimeWarning, and so do
    passes that make a link worse.

    Args:
        system: a `Signature` or a `Codebook`, on whose device and in whose precision the simulation runs. A list
            of them, or a dict from labels to them, compares them; the curves are then called "system: detector".
        detectors: one detector, a list, or a dict from labels to detectors. One that has the label of a system runs
            on that system alone. A detector is a name, such as "bp", "stpg" or "stpg-layered", or a callable
            `f(y, system, snr_db=...)` with `y` of shape `[frames, chips]`. It is also given `modulation=` unless
            that is BPSK, `edge_gains=` or `user_gains=` if the channel has gains, and `antennas=` if there are several.
            It returns LLRs ln P(0)/P(1) as `[frames, users, bits]`, or soft symbols as
            `[frames, users]`, which are rounded to the nearest point. With one bit a symbol the two are
            the same: `[frames, users]`, negative for bit 1. A NaN is an error.
        snr_db, ebn0_db: the points in dB, in one of these two measures.
        channel: a `Channel`; AWGN unless given.
        modulation, fading: short for those of the channel.
        code: an `LDPC`, or any object with `n`, `k`, `encode` and `decode`. Each user then sends codewords, Eb/N0
            and the BER count information bits, points have a `bler`, and a frame is a codeword of every user.
            Detectors must return LLRs; an `STPGDetector` is asked for its own.
        passes: the turns that detector and decoder take. With more than one, a callable is also given `prior=`,
            which its LLRs must include.
        hold_fading: keeps the gains for a whole codeword.
        interleave: False sends codewords without interleaving.
        scramble: inverts each user's coded bits by a fixed sequence, as IDMA needs.
        iterations, damping: for the built-in detectors that have them; None is each one's default.
        allow_half: lets PG, STPG and an LDPC decoder compute with 16-bit state.
        train_snr_db: train the built-in detectors once, at this SNR or over (low, high), and not for each point.
        train_batches: mini-batches in a generation of that training.
        min_errors: a point stops at this many bit errors, in `min(min_errors, 100)` frames at least.
        max_bits: a point stops at this many bits, rounded up to whole frames.
        max_seconds: a point stops after this much wall-clock time, training not included.
        seed: fixes the frames, and the training of the built-in detectors.
        output: a folder for ber.csv, ber.json and ber.png. The same call resumes from it, and a call with larger
            budgets, or more SNRs, detectors or systems, extends it. Any other call is refused.
        scheduler: a Dask `Client`, or the address of a Dask scheduler, to run on.
        progress: whether to show progress on stderr.

    Returns:
        A `Point` for each curve and SNR, curve by curve, in the order given.
    """
    decibels = snr_db if ebn0_db is None else ebn0_db
    if decibels is None or (snr_db is not None and ebn0_db is not None):
        raise ConflictingArguments("give exactly one of snr_db and ebn0_db")
    grid = Grid.of(decibels, is_ebn0=snr_db is None)
    channel = channel_of(channel, modulation=modulation, fading=fading)
    link = {"hold_fading": hold_fading, "interleave": interleave, "scramble": scramble, "allow_half": allow_half}
    scenario = scenario_of(channel, seed, code, passes=passes, **link)
    settings = Settings(iterations, damping, allow_half, train_snr_db, train_batches)
    budget = Budget(min_errors, max_bits, max_seconds)
    report = run_simulation(
        system,
        labelled(detectors),
        scenario,
        settings,
        grid,
        budget,
        output=output,
        scheduler=scheduler,
        progress=progress,
    )
    for point in report.points:
        if point.status == "diverged":
            warn(f"{point.detector} at {point.snr_db:g} dB was skipped, because its training diverged")
    for message in filter(None, [*report.failures, report.plot_problem]):
        warn(message)
    return report.points


class Report(NamedTuple):
    points: list[Point]
    title: str  # what all curves have in common
    failures: list[str]  # a message for each detector that has plainly failed
    plot_problem: str | None  # why ber.png could not be written


@torch.no_grad()  # it counts errors; training turns gradients on for itself
def run_simulation(
    systems: Systems,
    detectors: LabelledDetectors,
    scenario: Scenario,
    settings: Settings,
    grid: Grid,
    budget: Budget,
    *,
    output: StrPath | None,
    scheduler: Any,
    progress: bool,
    origin: Mapping[str, Any] | None = None,
) -> Report:
    """`origin` is JSON that tells readers of ber.json how the systems were made."""
    with show_progress(progress) as display:
        defaults = (stored_run(output) or {}).get("defaults", {})
        curves = line_up(systems, detectors, scenario, settings, display, defaults)
        for curve in curves:
            if curve.is_custom:
                warn_of_doubts(curve, grid.snrs(curve.ebn0_offset))
        plot = _SweepPlot(curves, grid)
        tallies: dict[Key, Tally] = {}
        points = run_sweep(
            curves,
            grid,
            budget,
            output=output,
            scheduler=scheduler,
            progress=display,
            plot=plot,
            origin=origin,
            tallies=tallies,
        )
    return Report(points, plot.title, list(failures(curves, points, tallies)), plot.problem)


class _SweepPlot:
    """Writes a sweep's plot. If it cannot, it only notes the `problem`, so that no result is lost."""

    def __init__(self, curves: Sequence[Curve], grid: Grid) -> None:
        self._curves, self._grid = curves, grid
        self.problem: str | None = None
        descriptions = [curve.scenario.describe(curve.system) for curve in curves]
        self.title = ", ".join(parts[0] for parts in zip(*descriptions, strict=True) if len(set(parts)) == 1)

    def __call__(self, path: Path, points: list[Point]) -> None:
        first = self._curves[0]
        has_one_system = all(curve.system is first.system for curve in self._curves)
        bound = partial(first.scenario.single_user_ber, first.system) if has_one_system else lambda _: None
        try:
            from .._curves import drawing  # Matplotlib is slow to import

            drawing.save_ber_plot(path, points, self.title, bound, x="ebn0" if self._grid.is_ebn0 else "snr")
        except Exception as error:
            self.problem = f"the counts are saved, but {path} could not be written: {error}"
