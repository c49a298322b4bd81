"""`scdma detect`."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from numpy.typing import NDArray

from .._detector import STPGDetector
from .._detector.built_ins import BUILT_INS, Settings
from .._detector.conditions import notify_of_other_signature
from .._formats import write_results
from .._messages import message_of, warn
from .._progress import Progress, show_progress
from .._storage import StrPath
from .._system import Channel, System
from .._tasks.receiver import Receiver
from .._training import load_model
from . import options
from .code_options import CodeOptions
from .compared import model_modulation
from .detect_inputs import Inputs
from .groups import with_groups
from .input_options import InputOptions
from .messages import UsageError, flag_of
from .system_options import GENERATING, Precision, StoredUsers, SystemOptions, in_precision

DETECTORS = [name for name, entry in BUILT_INS.items() if not entry.learn_signature]


@with_groups(without=GENERATING, users=StoredUsers)
def detect(
    frames: Annotated[
        Path,
        typer.Argument(metavar="FRAMES", help="Frames x chips, or one stream: .npy, .npz, .mat, CSV, .cf32 or SigMF."),
    ],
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
    code, given = coding.load(), {"iterations": iterations, "damping": damping, "allow_half": half or None}
    settings = {name: value for name, value in given.items() if value is not None}
    if model is not None:
        for name in ["detector"] * bool(detector) + Settings(iterations, damping).unused_by([]):
            raise UsageError(f"{flag_of(name)} cannot be used with --model")
        settings = {"allow_half": half}
    elif llr and not BUILT_INS[detector or "bp"].gives_llrs:
        raise UsageError(f"--llr cannot be used with {detector}")
    _refuse_overwriting(
        output, [frames, *source.files, *received.files, model, Path(coding.code) if coding.code else None]
    )
    place = options.select_device(device, threads)
    network, system = _load_system(model, source, seed)
    system = in_precision(system, precision).to(place)
    if network is not None:
        network, modulation = network.to(place), model_modulation(network, modulation)
    inputs = Inputs(frames, received, system, Channel(modulation=modulation))
    channel = next(inputs.batches(1)).channel
    receiver = Receiver(
        system,
        network or detector or "bp",
        channel,
        code,
        coding.passes,
        not coding.no_interleave,
        coding.scramble,
        wants_llrs=llr,
        keywords=settings,
    )
    with show_progress(not quiet) as progress:
        results = _results(receiver, inputs, llr, receiver.batch_size(channel), progress)
        count = write_results(
            output, results, "llr" if llr else "bits", receiver.leading_shape(inputs.samples.leading_shape)
        )
    what, unit = "LLRs" if llr else "bits", "frame" if code is None else "block"
    print(f"Wrote the {'information ' * (code is not None)}{what} of {count:,} {unit}{'s' * (count != 1)} to {output}")
    for doubt in receiver.doubts():
        warn(f"{frames}: " + doubt)


def _results(receiver: Receiver, inputs: Inputs, llr: bool, size: int, progress: Progress) -> Iterator[NDArray[Any]]:
    shape, done = inputs.samples.leading_shape, 0
    total = None if shape is None else math.prod(shape)
    with _naming(inputs.samples.path):
        receiver.require_whole_blocks(total or 0)
    for observation in inputs.batches(size):
        with _naming(inputs.samples.path):
            result = receiver.receive(observation)
        done += len(observation)
        progress.update("detecting", done / total if total else 0, f"{done:,} frames")
        yield (result.llr if llr and result.llr is not None else result.bits).cpu().numpy()


@contextmanager
def _naming(path: StrPath) -> Iterator[None]:
    """The receiver does not know which file its frames come from."""
    try:
        yield
    except (FloatingPointError, ValueError) as error:
        error.args = (f"{path}: " + message_of(error),)
        raise


def _load_system(model: Path | None, source: SystemOptions, seed: int) -> tuple[STPGDetector | None, System]:
    if model is not None and not model.is_file():
        if model.is_dir() and source.given():
            raise UsageError(
                f"the folder of --model brings its own signature; leave out {' and '.join(source.given())}, "
                "or give the detector's file as --model"
            )
        return load_model(model)
    if model is not None and source.signature is None:
        raise UsageError("a detector's file as --model needs --signature; a folder brings its own")
    if not source.files:
        raise UsageError("give the system as --signature FILE, --codebook FILE or --model DIR")
    system = source.load(seed)
    if model is None:
        return None, system
    network = STPGDetector.load(model)
    notify_of_other_signature(network, system)
    return network, system


def _refuse_overwriting(output: Path, inputs: Iterable[Path | None]) -> None:
    for path in filter(None, inputs):
        for file in path.iterdir() if path.is_dir() else [path]:
            if output.exists() and file.exists() and output.samefile(file):
                raise UsageError(f"--output would overwrite the input {file}")
