"""`scdma detect`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import torch
import typer

from .._coding import CodedLink
from .._formats import write_results
from .._simulation.built_ins import BUILT_INS, Trained
from .._simulation.detectors import Tuning
from .._simulation.progress import show_progress
from .._system import Channel
from . import options
from .code_options import CodeOptions
from .detect_inputs import Inputs
from .detect_passes import Decoding, Detection
from .detect_receiver import DETECTORS, Receiver, load_system, other_detectors, refuse_idle_options
from .detect_residual import ResidualCheck
from .groups import with_groups
from .input_options import InputOptions
from .messages import UsageError, say, warn
from .model import model_modulation, warn_of_other_conditions
from .system_options import GENERATING, Precision, StoredUsers, SystemOptions, in_precision

_EDGES_PER_BLOCK = 2**22  # with gains, a block holds a few numbers for each edge of each frame


@with_groups(without=GENERATING, users=StoredUsers)
def detect(
    frames: Annotated[Path, typer.Argument(metavar="FRAMES", help="Frames x chips: .npy, .npz, .mat or CSV.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help="Where the result goes: .npy, .mat or .csv.")],
    *,
    llr: Annotated[bool, typer.Option("--llr", help="Write LLRs, ln P(0)/P(1), in place of bits.")] = False,
    received: InputOptions,
    detector: Annotated[str | None, options.choice("--detector", DETECTORS, "bp unless given.")] = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A folder that `scdma train` saved, or a detector's file."),
    ] = None,
    source: SystemOptions,
    coding: CodeOptions,
    seed: options.Seed = 0,
    modulation: options.Modulation = None,
    iterations: options.Iterations = None,
    damping: options.Damping = None,
    half: options.Half = False,
    precision: Precision = None,
    device: options.Device = "cpu",
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Turn a file of received frames into bits or LLRs, with --code into information bits."""
    code = coding.load()
    if code is not None and half:
        code = code.with_decoder(allow_half=True)
        half = model is not None or "allow_half" in BUILT_INS[detector or "bp"].settings
    tuning = Tuning(iterations, damping, half)
    needs = {"--llr": llr, "--code": code is not None, "--passes": coding.passes > 1}
    refuse_idle_options(detector, tuning, [flag for flag in needs if needs[flag]], has_model=model is not None)
    _refuse_overwriting(
        output, [frames, *source.files, *received.files, model, Path(coding.code) if coding.code else None]
    )
    place = options.select_device(device, threads)
    network, system = load_system(model, source, seed)
    system = in_precision(system, precision).to(place)
    if network is not None:
        modulation = model_modulation(network, modulation)
    channel = Channel(modulation=modulation)
    channel._check(system)
    inputs = Inputs(frames, received, system, channel.modulation)
    if inputs.has_unequal_powers:  # which call for the same settings as fading does
        channel = Channel("rayleigh", modulation=modulation)
    receiver = Receiver.of(network or detector or "bp", system, channel, tuning, llr or code is not None)
    if network is not None:
        if not network.trained_for:
            say("The model was not trained by scdma_ext, so its LLRs are not calibrated.")
        warn_of_other_conditions(network, inputs.snrs, has_gains=bool(received.gains))
    elif isinstance(BUILT_INS[detector or "bp"], Trained):
        say(f"{detector} is untrained. `scdma train` and --model give fewer errors and calibrated LLRs.")

    check = ResidualCheck(receiver, received.level_flag)
    detection = Detection(inputs, receiver, check, llr)
    if code is not None:
        link = CodedLink(system, code, channel.modulation, interleave=not coding.no_interleave)
        detection = Decoding(inputs, receiver, check, llr, link, coding.passes)
    with torch.no_grad():
        with show_progress(not quiet) as progress:
            results = detection.results(_EDGES_PER_BLOCK // inputs.numbers_per_frame, progress)
            count = write_results(output, results, "llr" if llr else "bits", detection.leading_shape)
        print(f"Wrote the {detection.summary(count)} to {output}")
        for doubt in check.doubt(other_detectors(system, channel), needs_calibration=llr), detection.doubt():
            if doubt:
                warn(f"{frames}: {doubt}")


def _refuse_overwriting(output: Path, inputs: Iterable[Path | None]) -> None:
    for path in filter(None, inputs):
        for file in path.iterdir() if path.is_dir() else [path]:
            if output.exists() and file.exists() and output.samefile(file):
                raise UsageError(f"--output would overwrite the input {file}")
