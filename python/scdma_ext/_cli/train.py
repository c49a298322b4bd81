"""`scdma train`."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import _training
from .._native import VERSION
from .._simulation.built_ins import BUILT_INS, Trained
from .._simulation.detectors import Tuning, describe_snr, try_out, untrained
from .._simulation.folder import locked_folder, read_record, require_same, write_record
from .._simulation.progress import show_progress
from .._simulation.scenario import Scenario, describe_system
from .._system import Signature
from . import model, options
from .channel_options import ChannelOptions
from .groups import with_groups
from .messages import UsageError, reworded, say
from .snr_lists import parse_training_snr
from .system_options import CODEBOOKS, GeneratedUsers, Precision, SystemOptions, in_precision

_KIND = "scdma_ext training"
_RECORD_VERSION = 1
_TRAINABLE = {name: entry for name, entry in BUILT_INS.items() if isinstance(entry, Trained)}
_RESULTS = (model.DETECTOR, model.SIGNATURE, model.CHECKPOINT)


@with_groups(without=CODEBOOKS, users=GeneratedUsers)
def train(
    *,
    detector: Annotated[str, options.choice("--detector", _TRAINABLE, "What to train.")] = "stpg",
    snr: Annotated[str, typer.Option(metavar="DB", help="The SNR to train for, or a range LOW:HIGH.")] = "11",
    output: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the model.")] = Path("model"),
    source: SystemOptions,
    medium: ChannelOptions,
    iterations: options.Iterations = None,
    batches: Annotated[int | None, options.count("Mini-batches a generation.")] = None,
    batch_size: Annotated[int | None, options.count("Frames a mini-batch.")] = None,
    learning_rate: Annotated[float | None, typer.Option(metavar="RATE", help="Adam's learning rate.")] = None,
    seed: options.Seed = 0,
    precision: Precision = None,
    device: options.Device = "cpu",
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Train a detector, and save it with its signature.

    The same command resumes interrupted training. Settings that are not given are the method's own.
    """
    target = parse_training_snr(snr, "--snr")
    if learning_rate is not None and not 0 < learning_rate < float("inf"):
        raise UsageError(f"--learning-rate must be above 0 and finite, not {learning_rate}")
    place = options.select_device(device, threads)
    channel = medium.channel()
    system = in_precision(source.load(seed), precision, _begun(output)).to(place)
    assert isinstance(system, Signature)
    scenario = Scenario(channel, seed)
    scenario.check(system)
    entry = _TRAINABLE[detector]
    with reworded({r"use (?=bp_detect)": "`scdma simulate` runs it without training, with "}):
        network = untrained(entry, system, channel, Tuning(iterations, train_snr_db=target))
        try_out(network, system, scenario)
    settings: dict[str, Any] = {
        "snr_db": None if isinstance(target, tuple) else target,
        "seed": seed,
        "learn_signature": entry.learn_signature,
        "batches": batches,
        "batch_size": batch_size,
        "learning_rate": learning_rate,
    }
    configuration = {"system": describe_system(system), "detector": network.config(), **settings}
    configuration |= {key: value for key, value in channel._record(system).items() if key != "modulation"}
    what = f"{detector} for {describe_snr(target)}"
    with locked_folder(output) as folder:
        _claim(folder, configuration)
        if (folder / model.DETECTOR).exists() and (folder / model.SIGNATURE).exists():
            model.load_model(folder)
            print(f"{folder} already holds {what}, trained with these settings.")
            return
        if (folder / model.CHECKPOINT).exists():
            say(f"Resuming from {folder / model.CHECKPOINT}.")
        started = time.monotonic()
        with show_progress(not quiet) as progress:
            report = progress.callback(f"training {what}")
            learned = _training.train(
                network,
                system,
                channel=channel,
                checkpoint=folder / model.CHECKPOINT,
                progress=report,
                **settings,
            )
        learned.save(folder / model.SIGNATURE)
        network.save(folder / model.DETECTOR)
        for unfinished in folder.glob(f"{model.CHECKPOINT}*"):
            unfinished.unlink()
    print(f"Trained {what} in {time.monotonic() - started:.0f} s.")
    print(f"Wrote {model.DETECTOR} and {model.SIGNATURE} to {folder}")


def _begun(folder: Path) -> dict[str, Any] | None:
    """The configuration of the work that the folder holds."""
    record = read_record(folder / model.RECORD, _KIND, _RECORD_VERSION, _RESULTS) if folder.is_dir() else None
    return record["configuration"] if record and any((folder / name).exists() for name in _RESULTS) else None


def _claim(folder: Path, configuration: dict[str, Any]) -> None:
    """Record the configuration, or refuse a folder that holds the work of another."""
    if saved := _begun(folder):
        require_same(folder, saved, configuration)
    else:
        content = {"configuration": configuration, "release": VERSION}
        write_record(folder / model.RECORD, _KIND, _RECORD_VERSION, content)
