"""The calls that made the files in `0.1.0/`. The tests make them again, in a copy of that folder."""

from functools import partial

import torch

import scdma_ext as sx
from release import program
from release.stored import by_command, signature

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


def save_systems():
    program.tiny("phases").save("systems/signature.safetensors")
    program.codebook().save("systems/codebook.safetensors")
    program.codebook(torch.float64).save("systems/codebook.mat")
    sx.Signature.gallager(24, 20, 6, weights="ones").save("systems/mask.alist")


def matched_filter(y, system, snr_db):
    return y @ system.to_dense()


def _in_python(detectors, output, snrs):
    sx.simulate(signature(), detectors(), snrs, min_errors=10**6, max_bits=24 * 500, output=output, progress=False)


_BRIEFLY = "--users 24 --iterations 3 --train-batches 2"
RUNS = {
    "bp": partial(_in_python, lambda: "bp"),
    "bp-mask": partial(by_command, "--signature systems/mask.alist --detector bp"),
    "pg-fading": partial(by_command, "--users 24 --detector pg --modulation qpsk --fading rayleigh-user --seed 3"),
    "stpg": partial(by_command, f"{_BRIEFLY} --detector stpg"),
    "stpg-layered": partial(by_command, f"{_BRIEFLY} --detector stpg-layered"),
    "codebook": partial(by_command, "--codebook systems/codebook.mat --fading rayleigh --iterations 4"),
    "function": partial(_in_python, lambda: matched_filter),
    "partial": partial(_in_python, lambda: partial(sx.bp_detect, iterations=4, damping=0.5)),
    "module": partial(_in_python, lambda: sx.STPGDetector.load("detectors/layered.safetensors")),
    "model": partial(by_command, "--model models/layered-finished"),
}
TRAINED = {"stpg", "stpg-layered"}
MAY_IMPROVE = {"stpg-layered"}
counts = program.counts
