"""Makes the folder of the installed release. Run it from `tests/`: python -m release.record

It reaches into that release only to copy a folder in the middle of a run, which is what `kill -9` would leave.
"""

import json
import os
import pickle
import pkgutil
import shutil
import tempfile
from contextlib import chdir, contextmanager
from itertools import count
from pathlib import Path
from unittest.mock import patch

import safetensors.torch

import scdma_ext as sx
from release import program, stored
from release.releases import HERE, Release
from release.results import interface, plain

# What writes a step of work to disk in 0.1.0 and 0.2.0. Each is imported only when it is patched.
LOG_CHUNK = "scdma_ext._simulation.store.Store.log"
SAVE_TRAINING = "scdma_ext._training.checkpoint.Checkpoint.save"
SAVE_DESIGN = "scdma_ext._design.run.save_tensors"


@contextmanager
def copied_midway(function, is_time, source, target):
    original = pkgutil.resolve_name(function)

    def call_and_copy(*arguments):
        original(*arguments)
        if is_time(*arguments) and not Path(target).exists():
            shutil.copytree(source, target)

    with patch(function, call_and_copy):
        yield
    if not Path(target).exists():
        raise SystemExit(f"the work ended before {target} could be copied")


def copied_after_saves(function, saves, source, target):
    number = count(1)
    return copied_midway(function, lambda *_: next(number) == saves, source, target)


def systems(release):
    Path("systems").mkdir()
    release.calls.save_systems()
    yield "signature", program.tiny("phases").to_dense()
    yield "codebook", program.codebook().to_dense()


def trainings(release):
    calls = release.calls
    Path("detectors").mkdir()
    for name in calls.TRAININGS:
        saves = 12 if name == "design" else 2  # design's second stage
        with (
            tempfile.TemporaryDirectory() as scratch,
            copied_after_saves(SAVE_TRAINING, saves, scratch, f"checkpoints/{name}"),
        ):
            detector, learned = stored.train(calls, name, checkpoint=f"{scratch}/checkpoint.safetensors")
        yield f"training {name}", stored.answers(detector, learned)
        if name in calls.DETECTORS:
            detector.save(f"detectors/{name}.safetensors")
            safetensors.torch.save_file(detector.state_dict(), f"detectors/{name}-state.safetensors")
    for name in calls.MODELS:
        folder = f"models/{name}-finished"
        with copied_after_saves(SAVE_TRAINING, 2, folder, f"models/{name}-unfinished"):
            stored.train_model(calls, name, folder)
        detector = sx.STPGDetector.load(f"{folder}/detector.safetensors")
        yield f"model {name}", stored.answers(detector, sx.Signature.load(f"{folder}/signature.safetensors"))


def runs(release):
    def in_last_point(_, key, state):
        return key[1] == stored.SNRS[-1] and state.counts.frames >= 128

    def run(name, folder, snrs):
        if name in release.names("BEGUN"):
            shutil.copytree(HERE / release.calls.BEGUN[name], folder)
        release.calls.RUNS[name](folder, snrs)

    for name in release.calls.RUNS:
        folder = f"runs/{name}-finished"
        with copied_midway(LOG_CHUNK, in_last_point, folder, f"runs/{name}-unfinished"):
            run(name, folder, stored.SNRS)
        with tempfile.TemporaryDirectory() as scratch, patch.dict(os.environ, SCDMA_CACHE=f"{scratch}/cache"):
            run(name, f"{scratch}/more", stored.MORE_SNRS)
            yield f"run {name}", [release.calls.counts(point) for point in program.saved_points(f"{scratch}/more")]
    with tempfile.TemporaryDirectory() as scratch, patch.dict(os.environ, SCDMA_CACHE=scratch):
        stored.reproduce()


def designs(release):
    @contextmanager
    def copied(name):
        with tempfile.TemporaryDirectory() as scratch, copied_after_saves(SAVE_DESIGN, 1, scratch, f"designs/{name}"):
            yield scratch

    for name in release.names("DESIGNS"):
        with copied(name) as scratch:
            book = release.calls.design(name, checkpoint=f"{scratch}/checkpoint.safetensors", progress=False)
        yield f"design {name}", book.minimum_distance()
    if hasattr(release.calls, "design_by_command"):
        with copied("command") as scratch:
            program.scdma(release.calls.design_by_command(scratch))
            yield "design command", sx.Codebook.load(f"{scratch}/book.cb").minimum_distance()


def pickles(release):
    if hasattr(release.calls, "to_pickle"):
        objects = release.calls.to_pickle()
        Path("objects.pickle").write_bytes(pickle.dumps(objects))
        yield "pickle", release.calls.use_pickled(objects)


def write(release, name, results):
    lines = [f"{json.dumps(key)}:{json.dumps(plain(value), separators=(',', ':'))}" for key, value in results]
    (release.folder / "results" / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    release = Release(sx.__version__)
    if release.folder.exists():  # later code has the same version until the next release
        raise SystemExit(f"release {release.version} is recorded already; delete its folder to record it again")
    (release.folder / "results").mkdir(parents=True)
    write(release, "interface", interface().items())
    for name, (part, _) in release.program.PARTS.items():
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch), patch.dict(os.environ, SCDMA_CACHE="cache"):
            write(release, name, part())
    with chdir(release.folder), patch.dict(os.environ, SCDMA_CACHE="cache"):
        steps = (systems, trainings, runs, designs, pickles)
        write(release, "stored", [result for step in steps for result in step(release)])
        for pattern in ("*.png", "*.pdf", "*lock"):
            for file in list(Path().rglob(pattern)):
                file.unlink()


if __name__ == "__main__":
    main()
