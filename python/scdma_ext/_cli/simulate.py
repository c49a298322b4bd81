"""`scdma simulate`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from .._detector import STPGDetector
from .._simulation import Point
from .._simulation.budget import DEFAULT_MAX_BITS, DEFAULT_MIN_ERRORS, Budget
from .._simulation.built_ins import BUILT_INS
from .._simulation.chunks import Channel
from .._simulation.detectors import Tuning, built_in, supplied
from .._simulation.sweep import run_sweep
from .._system import Signature, System, fingerprint
from .._system.bound import single_user_ber
from .._system.link import ebn0_db
from . import options
from .model import load_model, model_modulation, trained_span, warn_of_other_conditions
from .table import format_points

_DEFAULT_SNR = "6:12:1"
_LIST_HELP = "values and START:STOP:STEP ranges, separated by commas"


def simulate(
    detector: Annotated[
        list[str] | None,
        options.choice("--detector", BUILT_INS, "Repeat it to compare; pg, stpg and bp unless given."),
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
    users: options.Users = None,
    chips: options.Chips = None,
    sparsity: options.Sparsity = None,
    mask: options.Mask = None,
    weights: options.Weights = None,
    signature: options.SignatureFile = None,
    codebook: options.CodebookFile = None,
    variable: options.Variable = None,
    transpose: options.Transpose = False,
    random_signs: options.RandomSigns = False,
    model: options.ModelFolder = None,
    modulation: options.Modulation = None,
    fading: options.Fading = None,
    iterations: options.Iterations = None,
    damping: options.Damping = None,
    half: options.Half = False,
    train_snr: Annotated[
        str | None,
        typer.Option(metavar="DB", help="Train once, at this SNR or over LOW:HIGH, not for each point."),
    ] = None,
    train_batches: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Mini-batches a generation of training.")
    ] = None,
    seed: options.Seed = 0,
    system_seed: options.SystemSeed = None,
    device: options.Device = "cpu",
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Measure bit error rates, and write ber.csv, ber.json and ber.png.

    The same command resumes an interrupted run. Larger budgets, more SNRs or more detectors extend one.
    """
    if snr and ebn0:
        raise options.UsageError("give the points as --snr or as --ebn0, not both")
    values = options.parse_snr_list(ebn0 or snr or _DEFAULT_SNR, "--ebn0" if ebn0 else "--snr")
    budget = _budget(min_errors, max_bits, max_seconds)
    names = list(dict.fromkeys(detector or ([] if model else ["bp"] if codebook else ["pg", "stpg", "bp"])))
    target = None if train_snr is None else options.parse_training_snr(train_snr, "--train-snr")
    tuning = Tuning(iterations, damping, half, target, train_batches)
    _refuse_idle_options(tuning, names, has_model=model is not None)
    place = options.select_device(device, threads)
    source = options.SystemOptions(
        users=users,
        chips=chips,
        sparsity=sparsity,
        mask=mask,
        weights=weights,
        signature=signature,
        codebook=codebook,
        variable=variable,
        transpose=transpose,
        random_signs=random_signs,
        system_seed=system_seed,
    )
    network: STPGDetector | None = None
    system: System
    if model is None:
        system = source.load(seed)
    else:
        network, system = load_model(model)
        _refuse_other_system(source, seed, system)
        modulation = model_modulation(network, modulation)
    system = system.to(place)
    channel = Channel.checked(system, seed, modulation, fading)
    if ebn0:
        values = [value - ebn0_db(system, 0.0, channel.modulation, channel.fading) for value in values]
    elif network is not None and not snr and (span := trained_span(network)):
        values = [*options.parse_snr_list(f"{span[0]}:{span[1]}"), span[1]]
    if network is not None:
        warn_of_other_conditions(network, values, same_fading=lambda trained: trained == fading)
    title = _title(system, channel)
    with options.show_progress(not quiet) as progress:
        contenders = [built_in(name, system, channel, tuning, progress) for name in names]
        if network is not None:
            contenders.insert(0, supplied(partial(network.to(place), allow_half=half), system, "model"))
        points = run_sweep(
            system,
            contenders,
            values,
            channel=channel,
            budget=budget,
            output=output,
            scheduler=scheduler,
            progress=progress,
            plot=partial(_plot, title, system, channel),
            origin=source.origin(seed) if model is None else {"model": str(model)},
        )
    print(f"{title}\n{format_points(points)}\n\nWrote ber.csv, ber.json and ber.png to {output}")
    if skipped := [f"{p.detector} at {p.snr_db:g} dB" for p in points if p.status == "diverged"]:
        raise FloatingPointError(f"training diverged, so these points were skipped: {', '.join(skipped)}")


def _budget(min_errors: float, max_bits: float, max_seconds: float | None) -> Budget:
    try:
        return Budget(min_errors, max_bits, max_seconds)
    except ValueError as error:  # its message starts with the argument's name
        raise options.UsageError(f"--{str(error).replace('_', '-', 1)}") from None


def _plot(title: str, system: System, channel: Channel, path: Path, points: list[Point]) -> None:
    from .._plots import save_ber_plot  # Matplotlib is slow to import

    save_ber_plot(path, points, title, lambda snr: single_user_ber(system, snr, channel.modulation, channel.fading))


def _refuse_idle_options(tuning: Tuning, names: list[str], *, has_model: bool) -> None:
    for setting in tuning.idle(names):
        if not (has_model and setting == "allow_half"):
            chosen = ", ".join(["the model"] * has_model + names)
            raise options.UsageError(f"{options.TUNING_FLAGS[setting]} has no effect on {chosen}")


def _refuse_other_system(source: options.SystemOptions, seed: int, saved: System) -> None:
    if source.given() and fingerprint(source.load(seed)) != fingerprint(saved):
        raise options.UsageError(
            f"--model brings its own signature, which differs from that of {' '.join(source.given())}; leave those out"
        )


def _title(system: System, channel: Channel) -> str:
    edges = system.indices.shape[1]
    alphabet = (channel.modulation or "bpsk").upper() if isinstance(system, Signature) else "codebook"
    noise = {None: "AWGN", "rayleigh": "Rayleigh", "rayleigh-user": "Rayleigh per user"}[channel.fading]
    return f"{system.users} users, {system.chips} chips, k = {edges / system.chips:.3g}, {alphabet}, {noise}"
