"""Every detector's errors and speed on the paper's system: the table in docs/guide.md."""

from functools import partial
from typing import Any

import torch

import scdma_ext as sx
from scdma_ext._detector.built_ins import Settings
from scdma_ext._progress import Progress
from scdma_ext._simulation.lineup import built_in_curve
from scdma_ext._simulation.scenario import Scenario

from .harness import Bench, Work

_SNR_DB, _TIMED_FRAMES, _COUNTED_FRAMES = 9, 512, 4096
_DETECTORS: dict[str, tuple[str, dict[str, Any]]] = {
    "bp": ("bp", {}),
    "bp-layered, 15 iterations": ("bp-layered", {"iterations": 15}),
    "bp-max-log": ("bp-max-log", {}),
    "ep": ("ep", {}),
    "stpg-layered": ("stpg-layered", {}),
    "stpg-layered, 16 bits": ("stpg-layered", {"allow_half": True}),
    "stpg": ("stpg", {}),
    "pg": ("pg", {}),
    "lmmse": ("lmmse", {}),
}


def detectors(bench: Bench) -> None:
    signature, _ = bench.paper_system(1)
    _, y = sx.transmit(signature, _TIMED_FRAMES, snr_db=_SNR_DB, seed=0)
    bits = _COUNTED_FRAMES * signature.users
    works: dict[str, Work] = {}
    points = {}
    for label, (name, settings) in _DETECTORS.items():
        (points[label],) = sx.simulate(
            signature, name, _SNR_DB, min_errors=bits, max_bits=bits, progress=False, **settings
        )
        detector = built_in_curve(name, signature, Scenario(), Settings(**settings), Progress()).job(_SNR_DB).detector
        works[label] = partial(detector.function, y, signature, snr_db=_SNR_DB)
    with torch.no_grad():
        speeds = bench.race(f"Every detector at {_SNR_DB} dB", _TIMED_FRAMES * signature.users, works)
    print(f"\nBER on the same {_COUNTED_FRAMES} frames, with its 95% margin; BER over BP's; speed over BP's")
    for label, point in points.items():
        margin = (point.ber_high - point.ber_low) / 2 / point.ber
        errors, speed = point.ber / points["bp"].ber, speeds[label] / speeds["bp"]
        print(f"  {label:34} {point.ber:.2e} +- {margin:4.1%} {errors:7.2f} {speed:7.2f}")
