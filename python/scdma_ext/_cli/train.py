"""`scdma train`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from .._detector.built_ins import TRAINABLE
from .._system import Signature
from .._system.decibels import describe_snr
from .._tasks.train import stored_training, train_model
from .._training import ModelFolder
from . import options
from .channel_options import ChannelOptions
from .groups import with_groups
from .messages import UsageError
from .snr_lists import parse_training_snr
from .system_options import CODEBOOKS, GeneratedUsers, Precision, SystemOptions, in_precision


@with_groups(without=CODEBOOKS, users=GeneratedUsers)
def train(
    *,
    detector: Annotated[str, options.choice("--detector", TRAINABLE, "What to train.")] = "stpg",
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
    system = in_precision(source.load(seed), precision, stored_training(output)).to(place)
    assert isinstance(system, Signature)
    what, started = f"{detector} for {describe_snr(target)}", time.monotonic()
    settings = {"batches": batches, "batch_size": batch_size, "learning_rate": learning_rate}
    if train_model(
        output,
        detector,
        system,
        target,
        channel=channel,
        iterations=iterations,
        seed=seed,
        progress=not quiet,
        **settings,
    ):
        folder = ModelFolder(output)
        print(f"Trained {what} in {time.monotonic() - started:.0f} s.")
        print(f"Wrote {folder.detector.name} and {folder.signature.name} to {output}")
    else:
        print(f"{output} already holds {what}, trained with these settings.")
