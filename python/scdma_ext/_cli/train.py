"""`scdma train`."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import _training
from .._native import VERSION
from .._simulation.built_ins import BUILT_INS, Trained
from .._simulation.chunks import Channel
from .._simulation.detectors import Tuning, describe_snr, untrained
from .._simulation.folder import locked_folder, read_record, require_same, write_record
from .._simulation.sweep import describe_system
from .._system import Signature
from . import model, options

_KIND = "scdma_ext training"
_RECORD_VERSION = 1
_TRAINABLE = {name: entry for name, entry in BUILT_INS.items() if isinstance(entry, Trained)}
_RESULTS = (model.DETECTOR, model.SIGNATURE, model.CHECKPOINT)


def train(
    detector: Annotated[str, options.choice("--detector", _TRAINABLE, "What to train.")] = "stpg",
    snr: Annotated[str, typer.Option(metavar="DB", help="The SNR to train for, or a range LOW:HIGH.")] = "11",
    output: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the model.")] = Path("model"),
    users: options.Users = None,
    chips: options.Chips = None,
    sparsity: options.Sparsity = None,
    mask: options.Mask = None,
    weights: options.Weights = None,
    signature: options.SignatureFile = None,
    variable: options.Variable = None,
    transpose: options.Transpose = False,
    random_signs: options.RandomSigns = False,
    modulation: options.Modulation = None,
    fading: options.Fading = None,
    iterations: options.Iterations = None,
    batches: Annotated[int | None, typer.Option(min=1, metavar="N", help="Mini-batches a generation.")] = None,
    batch_size: Annotated[int | None, typer.Option(min=1, metavar="N", help="Frames a mini-batch.")] = None,
    learning_rate: Annotated[float | None, typer.Option(metavar="RATE", help="Adam's learning rate.")] = None,
    seed: options.Seed = 0,
    system_seed: options.SystemSeed = None,
    device: options.Device = "cpu",
    threads: options.Threads = None,
    quiet: options.Quiet = False,
) -> None:
    """Train a detector, and save it with its signature.

    The same command resumes interrupted training. Settings that are not given are the method's own.
    """
    target = options.parse_training_snr(snr, "--snr")
    if learning_rate is not None and not 0 < learning_rate < float("inf"):
        raise options.UsageError(f"--learning-rate must be above 0 and finite, not {learning_rate}")
    place = options.select_device(device, threads)
    system = options.SystemOptions(
        users=users,
        chips=chips,
        sparsity=sparsity,
        mask=mask,
        weights=weights,
        signature=signature,
        variable=variable,
        transpose=transpose,
        random_signs=random_signs,
        system_seed=system_seed,
    ).load(seed)
    assert isinstance(system, Signature)
    system = system.to(place)
    channel = Channel.checked(system, seed, modulation, fading)
    entry = _TRAINABLE[detector]
    network = untrained(entry, system, channel, Tuning(iterations, train_snr_db=target))
    settings: dict[str, Any] = {
        "snr_db": None if isinstance(target, tuple) else target,
        "seed": seed,
        "learn_signature": entry.learn_signature,
        "fading": fading,
        "batches": batches,
        "batch_size": batch_size,
        "learning_rate": learning_rate,
    }
    configuration = {"system": describe_system(system), "detector": network.config(), **settings}
    what = f"{detector} for {describe_snr(target)}"
    with locked_folder(output) as folder:
        _claim(folder, configuration)
        if (folder / model.DETECTOR).exists() and (folder / model.SIGNATURE).exists():
            model.load_model(folder)
            print(f"{folder} already holds {what}, trained with these settings.")
            return
        if (folder / model.CHECKPOINT).exists():
            options.say(f"Resuming from {folder / model.CHECKPOINT}.")
        started = time.monotonic()
        with options.show_progress(not quiet) as progress:
            report = progress.callback(f"training {what}")
            learned = _training.train(
                network, system, checkpoint=folder / model.CHECKPOINT, progress=report, **settings
            )
        learned.save(folder / model.SIGNATURE)
        network.save(folder / model.DETECTOR)
        for unfinished in folder.glob(f"{model.CHECKPOINT}*"):
            unfinished.unlink()
    print(f"Trained {what} in {time.monotonic() - started:.0f} s.")
    print(f"Wrote {model.DETECTOR} and {model.SIGNATURE} to {folder}")


def _claim(folder: Path, configuration: dict[str, Any]) -> None:
    """Record the configuration, or refuse a folder that holds the work of another."""
    record = read_record(folder / model.RECORD, _KIND, _RECORD_VERSION, _RESULTS)
    if record is not None and any((folder / name).exists() for name in _RESULTS):
        require_same(folder, record["configuration"], configuration)
    else:
        content = {"configuration": configuration, "release": VERSION}
        write_record(folder / model.RECORD, _KIND, _RECORD_VERSION, content)
