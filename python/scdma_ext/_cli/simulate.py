"""`scdma simulate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from .._detector.built_ins import BUILT_INS, Settings
from .._messages import warn
from .._simulation import Point
from .._simulation.budget import DEFAULT_MAX_BITS, DEFAULT_MIN_ERRORS, Budget
from .._simulation.coded import scenario_of
from .._simulation.grid import Grid
from .._simulation.lineup import LabelledDetectors
from .._simulation.record import stored_run
from .._tasks.simulate import run_simulation
from . import options
from .channel_options import ChannelOptions
from .code_options import CodeOptions
from .compared import Compared
from .groups import with_groups
from .messages import UsageError, as_usage_error
from .snr_lists import parse_snr_list, parse_training_snr
from .system_options import Precision, SystemOptions
from .table import format_points

_DEFAULT_SNR = "6:12:1"
_LIST_HELP = "values and START:STOP:STEP ranges, separated by commas"


@with_groups()
def simulate(
    *,
    detector: Annotated[
        list[str] | None,
        options.choice(
            "--detector",
            BUILT_INS,
            "Repeat it to compare; by default pg, stpg and bp, or bp alone with a codebook or a code.",
        ),
    ] = None,
    snr: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help=f"SNRs in dB: {_LIST_HELP}. [default: {_DEFAULT_SNR}]"),
    ] = None,
    ebn0: Annotated[list[str] | None, typer.Option(metavar="LIST", help="The points as Eb/N0 instead.")] = None,
    min_errors: Annotated[
        float, typer.Option(metavar="N", help="Stop a point at this many bit errors.")
    ] = DEFAULT_MIN_ERRORS,
    max_bits: Annotated[
        float, typer.Option(metavar="N", help="Stop a point at this many bits, such as 1e9.")
    ] = DEFAULT_MAX_BITS,
    max_seconds: Annotated[float | None, typer.Option(metavar="S", help="Stop a point after this time.")] = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")] = Path("results"),
    source: SystemOptions,
    model: Annotated[list[Path] | None, typer.Option(metavar="DIR", help="A folder that `scdma train` saved.")] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="Name each of the files or models that are compared, in their order."),
    ] = None,
    medium: ChannelOptions,
    coding: CodeOptions,
    hold_fading: Annotated[bool, typer.Option("--hold-fading", help="Keep the gains for a whole codeword.")] = False,
    iterations: options.Iterations = None,
    damping: options.Damping = None,
    half: options.Half = False,
    train_snr: Annotated[
        str | None,
        typer.Option(metavar="DB", help="Train once, at this SNR or over LOW:HIGH, not for each point."),
    ] = None,
    train_batches: Annotated[int | None, options.count("Mini-batches a generation of training.")] = None,
    seed: options.Seed = 0,
    precision: Precision = None,
    device: options.Device = "cpu",
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Measure error rates, and write ber.csv, ber.json and ber.png.

    Repeat --signature, --codebook or --model to compare them. The same command resumes an interrupted run. Larger
    budgets, or more SNRs, detectors or systems, extend one.
    """
    if snr and ebn0:
        raise UsageError("give the points as --snr or as --ebn0, not both")
    values = parse_snr_list(ebn0 or snr or _DEFAULT_SNR, "--ebn0" if ebn0 else "--snr")
    with as_usage_error():
        budget = Budget(min_errors, max_bits, max_seconds)
    target = None if train_snr is None else parse_training_snr(train_snr, "--train-snr")
    settings, channel = Settings(iterations, damping, half, target, train_batches), medium.channel()
    place = options.select_device(device, threads)
    begun = (stored_run(output) or {}).get("configuration")
    compared = Compared.load(source, model or [], label or [], seed, precision, begun, place)
    if model:
        channel = replace(channel, modulation=compared.modulation(medium.modulation))
        if not (snr or ebn0):
            values = compared.trained_snrs() or values
    grid, code = Grid(values, is_ebn0=bool(ebn0)), coding.load()
    with as_usage_error():
        link = {"hold_fading": hold_fading, "interleave": not coding.no_interleave, "scramble": coding.scramble}
        scenario = scenario_of(channel, seed, code, passes=coding.passes, allow_half=half, **link)
    usual = [] if model else ["bp"] if source.codebook or code else ["pg", "stpg", "bp"]
    detectors: LabelledDetectors = [
        *compared.detectors(half),
        *((None, name) for name in dict.fromkeys(detector or usual)),
    ]
    report = run_simulation(
        compared.systems,
        detectors,
        scenario,
        settings,
        grid,
        budget,
        output=output,
        scheduler=scheduler,
        progress=not quiet,
        origin=compared.origin,
    )
    written = "ber.csv and ber.json" if report.plot_problem else "ber.csv, ber.json and ber.png"
    print(f"{report.title}\n{format_points(report.points)}\n\nWrote {written} to {output}", flush=True)
    for message in report.failures:
        warn(message)
    if problems := [*_left_undone(report.points), *filter(None, [report.plot_problem])]:
        raise RuntimeError("; ".join(problems))


def _left_undone(points: list[Point]) -> list[str]:
    causes = {"diverged": "training diverged, so these points were skipped", "unfinished": "these points cannot go on"}
    return [
        f"{cause}: {listed}"
        for status, cause in causes.items()
        if (listed := ", ".join(f"{p.detector} at {p.snr_db:g} dB" for p in points if p.status == status))
    ]
