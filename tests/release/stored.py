"""The calls that made the files in `0.1.0/`. The tests make them again, in a copy of that folder."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import scdma_ext as sx
from release.program import scdma
from scdma_ext._paper.catalogue import PRESETS

FOLDER = Path(__file__).parent / "0.1.0"
SNRS, MORE_SNRS = (4, 6), (4, 6, 8)

DETECTORS = {
    "paper": {"iterations": 3},
    "layered": {"iterations": 3, "schedule": "layered"},
    "ranged": {"iterations": 3, "modulation": "qpsk", "snr_range": (4, 12)},
}
TRAININGS = {
    "paper": ("paper", {"snr_db": 8}),
    "joint": ("paper", {"snr_db": 8, "learn_signature": "paper"}),
    "layered": ("layered", {"snr_db": 8}),
    "ranged": ("ranged", {"fading": "rayleigh"}),
    "design": ("layered", {"snr_db": 8, "learn_signature": "design"}),
}
MODELS = {"paper": "--detector stpg", "layered": "--detector stpg-layered"}


def signature():
    return sx.Signature.gallager(24, 20, 6)


def matched_filter(y, system, snr_db):
    return y @ system.to_dense()


def _in_python(detectors, output, snrs):
    sx.simulate(signature(), detectors(), snrs, min_errors=10**6, max_bits=24 * 500, output=output, progress=False)


def _by_command(options, output, snrs):
    points = ",".join(map(str, snrs))
    scdma(f"simulate {options} --snr {points} --min-errors 1e6 --max-bits 12000 --output {output} --quiet")


_BRIEFLY = "--users 24 --iterations 3 --train-batches 2"
RUNS = {
    "bp": partial(_in_python, lambda: "bp"),
    "bp-mask": partial(_by_command, "--signature systems/mask.alist --detector bp"),
    "pg-fading": partial(_by_command, "--users 24 --detector pg --modulation qpsk --fading rayleigh-user --seed 3"),
    "stpg": partial(_by_command, f"{_BRIEFLY} --detector stpg"),
    "stpg-layered": partial(_by_command, f"{_BRIEFLY} --detector stpg-layered"),
    "codebook": partial(_by_command, "--codebook systems/codebook.mat --fading rayleigh --iterations 4"),
    "function": partial(_in_python, lambda: matched_filter),
    "partial": partial(_in_python, lambda: partial(sx.bp_detect, iterations=4, damping=0.5)),
    "module": partial(_in_python, lambda: sx.STPGDetector.load("detectors/layered.safetensors")),
    "model": partial(_by_command, "--model models/layered-finished"),
}


def train(name, **extras):
    kind, settings = TRAININGS[name]
    detector = sx.STPGDetector(**DETECTORS[kind])
    return detector, sx.train(detector, signature(), batches=2, batch_size=16, **settings, **extras)


def train_model(name, output):
    return scdma(f"train --users 24 {MODELS[name]} --snr 6 --iterations 3 --batches 2 --output {output} --quiet")


def answers(detector, sig):
    _, y = sx.transmit(sig, 1, snr_db=8, seed=0, modulation=detector.modulation)
    return [detector(y, sig, snr_db=8)[0, :8], detector.llr(y, sig, snr_db=8)[0, :8]]


def reproduce():
    small = replace(PRESETS["quick"], users=24, snrs=(6,), other_batches=1, min_errors=100, max_bits=10**4)
    with patch.dict(PRESETS, quick=small):
        scdma("reproduce load --output reproduction --quiet")
