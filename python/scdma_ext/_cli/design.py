"""`scdma design`."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from .._design import design_codebook
from .._design.api import OBJECTIVES
from .._design.masks import spread_mask
from .._design.report import save_report
from .._storage import locked_file
from .._system import Channel, Codebook, System
from . import options
from .channel_options import ChannelOptions
from .groups import with_groups
from .messages import UsageError, say
from .system_options import SystemOptions, in_precision

_USERS, _CHIPS, _DEGREE = 6, 4, 2


@with_groups(without=("sparsity", "mask", "weights", "system_seed", "random_signs", "modulation", "users", "chips"))
def design(
    source: SystemOptions,
    link: ChannelOptions,
    objective: Annotated[str, options.choice("--objective", OBJECTIVES, "What to improve.")] = "distance",
    output: Annotated[
        Path, typer.Option(metavar="FILE", help="The new codebook: .cb, .mat, .npy, .npz or .safetensors.")
    ] = Path("codebook.cb"),
    users: Annotated[
        int | None, options.count(f"Users of a new mask ({_USERS} unless given), or of a 2-D codebook.")
    ] = None,
    chips: Annotated[int | None, options.count(f"Chips of a new mask. [default: {_CHIPS}]")] = None,
    degree: Annotated[int | None, options.count(f"Chips of each user in a new mask. [default: {_DEGREE}]")] = None,
    codewords: Annotated[int | None, options.count("Codewords of each user. [default: the codebook's, or 4]")] = None,
    unequal_powers: Annotated[
        bool, typer.Option("--unequal-powers", help="Let the users share the energy unequally.")
    ] = False,
    ebn0: Annotated[
        float | None, typer.Option(metavar="DB", help="The Eb/N0 to train for. [default: where the BER is 1e-4]")
    ] = None,
    iterations: Annotated[int | None, options.count("Of the BP to train through. [default: 10]")] = None,
    effort: Annotated[float, typer.Option(metavar="FACTOR", help="Scales the time taken.")] = 1.0,
    seed: options.Seed = 0,
    device: options.Device = "cpu",
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Design an SCMA codebook, on a new mask or on that of --codebook or --signature.

    The same command resumes an interrupted design.
    """
    channel = link.channel()
    if objective == "distance" and (ebn0 is not None or iterations or channel != Channel()):
        raise UsageError("--ebn0, --iterations and the channel's options need --objective ber")
    place = options.select_device(device, threads)
    system = in_precision(_system(source, users, chips, degree), None).to(place)
    _require_writable(output)
    with locked_file(output):
        if output.exists():
            raise FileExistsError(f"{output} exists already; choose another --output, or delete it")
        checkpoint = output.with_name(f"{output.name}.checkpoint")
        if checkpoint.exists():
            say(f"Resuming from {checkpoint}.")
        book = design_codebook(
            system,
            objective=objective,
            seed=seed,
            codewords=codewords,
            equal_powers=not unequal_powers,
            ebn0_db=ebn0,
            channel=None if objective == "distance" else channel,
            iterations=iterations,
            effort=effort,
            checkpoint=checkpoint,
            progress=not quiet,
        )
        designed_for = book.designed_for
        report = designed_for and save_report(designed_for, output)
        book.save(output)
        checkpoint.unlink()
    print(f"Wrote {book.users} users, {book.chips} chips and {1 << book.bits} codewords to {output}")
    if designed_for:
        lowered = f", lowered from {ebn0:g} dB" if designed_for["lowered"] else ""
        print(f"designed at Eb/N0 = {designed_for['ebn0_db']:.2f} dB{lowered}; {report} records that")
    try:
        print(f"minimum product distance {book.minimum_product_distance():.4f}")
        print(f"minimum distance {book.minimum_distance():.4f}")
    except ValueError as error:
        say(f"No minimum distance: {error}.")


def _system(source: SystemOptions, users: int | None, chips: int | None, degree: int | None) -> System:
    if not source.given():
        return spread_mask(users or _USERS, chips or _CHIPS, degree or _DEGREE)
    if chips or degree:
        raise UsageError(f"{'--chips' if chips else '--degree'} cannot be combined with {source.given()[0]}")
    return replace(source, users=users).load()


def _require_writable(output: Path) -> None:
    """Tries the format on a tiny codebook, so that a wrong suffix shows before the work and not after it."""
    if output.is_dir():
        raise IsADirectoryError(f"{output} is a folder, but --output names the new codebook's file")
    with tempfile.TemporaryDirectory() as folder:
        trial = Path(folder) / output.name
        try:
            Codebook.from_dense([[[1.0], [-1.0]]]).save(trial)
        except ValueError as error:
            raise UsageError(str(error).replace(str(trial), str(output))) from None
