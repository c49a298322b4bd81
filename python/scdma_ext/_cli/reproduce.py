"""`scdma reproduce`."""

import importlib
from pathlib import Path
from typing import Annotated

import typer

from .._paper.catalogue import FIGURES, PRESETS
from .._paper.study import Study, reproduction_folder
from .._progress import show_progress
from . import options
from .messages import UsageError, say

_CATALOGUE = "; ".join(f"{name} ({what})" for name, what in FIGURES.items())


def reproduce(
    figures: Annotated[
        list[str] | None, typer.Argument(metavar="FIGURE", help=f"All unless given: {_CATALOGUE}.")
    ] = None,
    preset: Annotated[str, options.choice("--preset", PRESETS, "Sizes, training and budgets.")] = "quick",
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the files. [default: reproduction/PRESET]")
    ] = None,
    seed: options.Seed = 0,
    device: options.Device = "cpu",
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Make the paper's table and figures, and some beyond it, as PNG, PDF and CSV.

    The same command resumes. Times are measured anew in every run, so make those figures on an idle machine.
    """
    for name in figures or []:
        if name not in (*FIGURES, "all"):
            raise UsageError(f"{name!r} is not one of {', '.join(FIGURES)}")
    names = list(FIGURES if not figures or "all" in figures else dict.fromkeys(figures))
    place = options.select_device(device, threads)
    with reproduction_folder(output or Path("reproduction") / preset, preset, seed) as folder:
        say(f"The {preset} preset. {PRESETS[preset].description}")
        with show_progress(not quiet) as progress:
            study = Study(PRESETS[preset], folder, place, seed, scheduler, progress)
            for name in names:
                importlib.import_module(f"scdma_ext._paper.{name}").make(study)  # Matplotlib is slow to import
                print(f"Wrote {name}.png, {name}.pdf and {name}.csv to {folder}", flush=True)
