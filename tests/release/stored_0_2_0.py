"""The calls that made the files in `0.2.0/`. The tests make them again, in a copy of that folder.

A stored run knows a user's function by its bytecode or its answers, so the functions here must stay as they are.
"""

from functools import partial

import numpy as np
import torch

import scdma_ext as sx
from release import program
from release.program import sketch, wave
from release.program_0_2_0 import Repetition, all_counts, blocked, small_mask
from release.stored import answers, by_command, signature

DETECTORS = {
    "paper": {"iterations": 3},
    "layered": {"iterations": 3, "schedule": "layered"},
    "ranged": {"iterations": 3, "modulation": "qpsk", "snr_range": (4, 12)},
    "balanced": {"iterations": 3, "balance": True},
}
TRAININGS = {
    "paper": ("paper", {"snr_db": 8}),
    "joint": ("paper", {"snr_db": 8, "learn_signature": "paper"}),
    "layered": ("layered", {"snr_db": 8}),
    "ranged": ("ranged", {"channel": sx.Channel("rayleigh", 2, 1.0, 0.01, [0, -3], "qpsk")}),
    "balanced": ("balanced", {"snr_db": 8, "channel": sx.Channel(blocked(0.1))}),
    "design": ("layered", {"snr_db": 8, "learn_signature": "design"}),
}
MODELS = {
    "paper": "--detector stpg --precision double",
    "layered": "--detector stpg-layered",
    "channel": "--detector stpg-layered --modulation qpsk --fading rayleigh-user --antennas 2 --powers-db 0,-3",
}


def save_systems():
    program.tiny("phases").save("systems/signature.safetensors")
    program.codebook().save("systems/codebook.safetensors")
    program.codebook(torch.float64).save("systems/codebook.mat")
    sx.Signature.peg(24, 12, 6, weights="ones").save("systems/code.alist")


def scaled_filter(scale):
    def detect(y, system, snr_db):
        return scale * (y @ system.to_dense())

    return detect


def _in_python(detectors, output, snrs, system=signature, max_bits=12000, **settings):
    budget = {"min_errors": 10**6, "max_bits": max_bits}
    sx.simulate(system(), detectors(), snrs, **settings, **budget, output=output, progress=False)


def _coded(detectors, output, snrs, code=lambda: sx.LDPC.generate(24, 0.75), **settings):
    _in_python(detectors, output, snrs, max_bits=24 * code().k * 150, code=code(), passes=2, **settings)


def _layered():
    return sx.STPGDetector.load("detectors/layered.safetensors")


def _two_systems():
    return {"signature": signature(), "codebook": program.codebook()}


_BP = {"iterations": 3, "damping": 0.25}
_TRAINING = {"iterations": 3, "train_batches": 2}
_BY_BP = "--detector bp --iterations 3 --damping 0.25"
_CODE = "--code systems/code.alist --passes 3 --code-rule min-sum --code-iterations 5 --no-interleave --hold-fading"
_CHANNEL = "--fading rayleigh-chip --antennas 2 --rician-k 1.5 --estimate-error 0.02 --powers-db 0,-3"
RUNS = {
    "stpg": partial(by_command, "--users 24 --iterations 3 --train-batches 2 --detector stpg"),
    "default-damping": partial(_in_python, lambda: ["bp", "ep"], iterations=3),
    "coded": partial(_coded, lambda: "bp", **_BP),
    "coded-command": partial(by_command, f"--codebook 4x6 --fading rayleigh {_BY_BP} {_CODE}"),
    "coded-trained": partial(_coded, lambda: "stpg-layered", **_TRAINING),
    "coded-module": partial(_coded, _layered),
    "coded-partial": partial(_coded, lambda: partial(_layered(), allow_half=False)),
    "own-code": partial(_coded, lambda: "bp", code=lambda: Repetition(iterations=5), **_BP),
    "compared": partial(_in_python, lambda: {"BP": "bp"}, system=_two_systems, **_BP),
    "compared-command": partial(by_command, f"--codebook 4x6 --codebook systems/codebook.mat {_BY_BP}"),
    "own-fading": partial(_in_python, lambda: "bp", channel=sx.Channel(blocked(0.1)), **_BP),
    "own-fading-trained": partial(
        _in_python, lambda: "stpg-layered", channel=sx.Channel(blocked(0.1)), train_snr_db=6, **_TRAINING
    ),
    "channel": partial(by_command, f"--users 24 {_CHANNEL} --detector ep --damping 0.1 --precision double"),
    "8psk": partial(_in_python, lambda: "lmmse", system=lambda: program.tiny("phases"), modulation="8psk"),
    "closure": partial(_in_python, lambda: scaled_filter(0.5)),
    "partial": partial(_in_python, lambda: partial(sx.ep_detect, **_BP)),
    "model": partial(by_command, "--model models/layered-finished"),
    "extended": partial(_in_python, lambda: "bp", max_bits=30000),
}
BEGUN = {"extended": "0.1.0/runs/bp-finished"}  # its curve keeps the undamped BP of 0.1.0
TRAINED = {"stpg", "coded-trained", "own-fading-trained"}
MAY_IMPROVE = {"coded-trained", "own-fading-trained", "default-damping"}
NEW_DEFAULTS = {"default-damping"}
counts = all_counts

_FOR_BER = {"objective": "ber", "ebn0_db": 4, "iterations": 2, "effort": 0.001}
DESIGNS = {
    "distance": {"effort": 0.002},
    "ber": _FOR_BER,
    "own-fading": {**_FOR_BER, "channel": sx.Channel(blocked(0.1))},
}


def design(name, **extras):
    return sx.design_codebook(small_mask(), codewords=2, seed=1, **DESIGNS[name], **extras)


def design_by_command(folder):
    return f"design --users 3 --chips 3 --degree 2 --codewords 2 --effort 0.002 --output {folder}/book.cb --quiet"


def to_pickle():
    """A user pickles objects that have been in use, and so hold whatever they remember."""
    matrix = sx.LDPC.generate(24).matrix
    objects = {
        "signature": signature(),
        "codebook": program.codebook(),
        "paper": sx.STPGDetector.load("detectors/paper.safetensors"),
        "ranged": sx.STPGDetector.load("detectors/ranged.safetensors"),
        "channel": sx.Channel("rayleigh", 2, 1.0, 0.01, [0, -3], "qpsk"),
        "code": sx.LDPC(matrix, punctured=[23]).with_decoder(3, rule="min-sum"),
        "points": sx.load_results("runs/8psk-finished") + sx.load_results("runs/coded-finished"),
    }
    use_pickled(objects)
    return objects


def use_pickled(objects):
    sig, book, channel, code = (objects[name] for name in ("signature", "codebook", "channel", "code"))
    actual, known = channel.draw(sig, 2, seed=1)
    _, y = sx.transmit(sig, 2, snr_db=8, seed=1, **actual)
    _, z = sx.transmit(book, 2, snr_db=8, seed=1)
    return {
        "signature and channel": sketch(sx.bp_detect(y, sig, snr_db=8, **_BP, **known)),
        "codebook": [sketch(sx.bp_detect(z, book, snr_db=8, **_BP)), book.minimum_distance()],
        "detectors": [answers(objects[name], sig) for name in ("paper", "ranged")],
        "trained_for": objects["ranged"].trained_for["batch_size"],
        "code": [program.hashed(code.encode(wave(3, code.k) < 0)), sketch(code.decode(2 * wave(3, code.n)))],
        "points": [[*all_counts(point), point.ber_high, float(np.mean(point.user_ber))] for point in objects["points"]],
    }
