"""What the calls behind all releases' stored files share. Those files depend on it, so only add to it."""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import scdma_ext as sx
from release.program import scdma
from scdma_ext._paper.catalogue import PRESETS

FOLDER = Path(__file__).parent / "0.1.0"  # for tests elsewhere that need the first release's files
SNRS, MORE_SNRS = (4, 6), (4, 6, 8)


def signature():
    return sx.Signature.gallager(24, 20, 6)


def by_command(options, output, snrs, max_bits=12000):
    points = ",".join(map(str, snrs))
    scdma(f"simulate {options} --snr {points} --min-errors 1e6 --max-bits {max_bits} --output {output} --quiet")


def train(calls, name, **extras):
    kind, settings = calls.TRAININGS[name]
    detector = sx.STPGDetector(**calls.DETECTORS[kind])
    return detector, sx.train(detector, signature(), batches=2, batch_size=16, **settings, **extras)


def train_model(calls, name, output):
    return scdma(f"train --users 24 {calls.MODELS[name]} --snr 6 --iterations 3 --batches 2 --output {output} --quiet")


def answers(detector, sig):
    _, y = sx.transmit(sig, 1, snr_db=8, seed=0, modulation=detector.modulation)
    return [detector(y, sig, snr_db=8)[0, :8], detector.llr(y, sig, snr_db=8)[0, :8]]


def reproduce():
    small = replace(PRESETS["quick"], users=24, snrs=(6,), other_batches=1, min_errors=100, max_bits=10**4)
    with patch.dict(PRESETS, quick=small):
        scdma("reproduce load --output reproduction --quiet")
