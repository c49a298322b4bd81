"""Makes the folder `0.1.0/`. Run it from `tests/`, where release 0.1.0 is installed: python -m release.record

It reaches into that release only to copy a folder in the middle of a run, which is what `kill -9` would leave.
"""

import json
import os
import shutil
import tempfile
from contextlib import chdir, contextmanager
from itertools import count
from pathlib import Path
from unittest.mock import patch

import safetensors.torch
import torch

import scdma_ext as sx
from release import program, stored
from release.results import interface, plain
from scdma_ext._simulation.store import Store
from scdma_ext._training.checkpoint import Checkpoint


@contextmanager
def copied_midway(owner, method, is_time, source, target):
    original = getattr(owner, method)

    def call_and_copy(*arguments):
        original(*arguments)
        if is_time(*arguments) and not Path(target).exists():
            shutil.copytree(source, target)

    with patch.object(owner, method, call_and_copy):
        yield


def copied_after_saves(saves, source, target):
    number = count(1)
    return copied_midway(Checkpoint, "save", lambda *_: next(number) == saves, source, target)


def systems():
    Path("systems").mkdir()
    program.tiny("phases").save("systems/signature.safetensors")
    program.codebook().save("systems/codebook.safetensors")
    program.codebook(torch.float64).save("systems/codebook.mat")
    sx.Signature.gallager(24, 20, 6, weights="ones").save("systems/mask.alist")
    yield "signature", program.tiny("phases").to_dense()
    yield "codebook", program.codebook().to_dense()


def trainings():
    Path("detectors").mkdir()
    for name in stored.TRAININGS:
        saves = 12 if name == "design" else 2  # design's second stage
        with tempfile.TemporaryDirectory() as scratch, copied_after_saves(saves, scratch, f"checkpoints/{name}"):
            detector, learned = stored.train(name, checkpoint=f"{scratch}/checkpoint.safetensors")
        yield f"training {name}", stored.answers(detector, learned)
        if name in stored.DETECTORS:
            detector.save(f"detectors/{name}.safetensors")
            safetensors.torch.save_file(detector.state_dict(), f"detectors/{name}-state.safetensors")
    for name in stored.MODELS:
        folder = f"models/{name}-finished"
        with copied_after_saves(2, folder, f"models/{name}-unfinished"):
            stored.train_model(name, folder)
        yield (
            f"model {name}",
            stored.answers(sx.STPGDetector.load(f"{folder}/detector.safetensors"), stored.signature()),
        )


def runs():
    def in_last_point(_, key, state):
        return key[1] == stored.SNRS[-1] and state.counts.frames >= 128

    for name, run in stored.RUNS.items():
        folder = f"runs/{name}-finished"
        with copied_midway(Store, "log", in_last_point, folder, f"runs/{name}-unfinished"):
            run(folder, stored.SNRS)
        with tempfile.TemporaryDirectory() as scratch, patch.dict(os.environ, SCDMA_CACHE=f"{scratch}/cache"):
            run(f"{scratch}/more", stored.MORE_SNRS)
            yield f"run {name}", [program.counts(point) for point in program.saved_points(f"{scratch}/more")]
    with tempfile.TemporaryDirectory() as scratch, patch.dict(os.environ, SCDMA_CACHE=scratch):
        stored.reproduce()


def write(name, results):
    lines = [f"{json.dumps(key)}:{json.dumps(plain(value), separators=(',', ':'))}" for key, value in results]
    (stored.FOLDER / "results" / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    if sx.__version__ != stored.FOLDER.name:
        raise SystemExit(f"this is release {sx.__version__}, not {stored.FOLDER.name}")
    shutil.rmtree(stored.FOLDER, ignore_errors=True)
    (stored.FOLDER / "results").mkdir(parents=True)
    write("interface", interface().items())
    for name, (part, _) in program.PARTS.items():
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch), patch.dict(os.environ, SCDMA_CACHE="cache"):
            write(name, part())
    with chdir(stored.FOLDER), patch.dict(os.environ, SCDMA_CACHE="cache"):
        write("stored", [*systems(), *trainings(), *runs()])
        for pattern in ("*.png", "*.pdf", "*lock"):
            for file in list(Path().rglob(pattern)):
                file.unlink()


if __name__ == "__main__":
    main()
