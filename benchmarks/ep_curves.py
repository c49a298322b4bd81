"""How far EP's error-rate curves lie from those of another release, on the same frames. docs/ep.md has the table.

    python -m benchmarks.ep_curves PYTHON [REGEX]

PYTHON is the interpreter that has the other release, and REGEX picks cases by name. Both releases run this file, so it
uses only the interface of 0.2.0.
"""

import json
import math
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import torch

import scdma_ext as sx

_MOST_LOSS_DB = 0.05
_BLOCK_BITS = 300_000
_LEAST_SLOPE = 0.1  # of ln BER for each dB. A flatter curve is a floor, on which a shift in dB means nothing.


class Case(NamedTuple):
    system: Callable[[], sx.Signature | sx.Codebook]
    channel: sx.Channel
    megabits: dict[float, float]  # for each SNR
    options: dict[str, Any] | None = None


def _gallager(users: int, chips: int, sparsity: int, weights: str = "phases") -> Callable[[], sx.Signature]:
    return partial(sx.Signature.gallager, users, chips, sparsity, weights=weights)


_QPSK, _QAM = partial(sx.Channel, modulation="qpsk"), partial(sx.Channel, modulation="16qam")
_PHASES, _SIGNS, _ONES = (_gallager(1200, 1000, 6, weights) for weights in ("phases", "signs", "ones"))
_SCMA = partial(sx.Codebook.built_in, "4x6-uplink")
CASES = {
    "QPSK, phases": Case(_PHASES, _QPSK(), {8: 0.6, 9: 1.2, 10: 1.8, 11: 3, 12: 6, 13: 12}),
    "QPSK, signs": Case(_SIGNS, _QPSK(), {8: 0.6, 9: 1.2, 10: 1.8, 11: 3, 12: 6, 13: 12}),
    "QPSK, ones": Case(_ONES, _QPSK(), {9: 1.2, 11: 3}),
    "QPSK, 30 iterations": Case(_PHASES, _QPSK(), {9: 1.2, 11: 3}, {"iterations": 30}),
    "QPSK, flooding": Case(_PHASES, _QPSK(), {9: 1.2, 11: 2.4}, {"schedule": "flooding"}),
    "QPSK, beta = 1.5, signs": Case(_gallager(1200, 800, 6, "signs"), _QPSK(), {11: 3, 12: 6, 13: 6}),
    "QPSK, beta = 1.8": Case(_gallager(1080, 600, 9), _QPSK(), {13: 3, 14: 6, 15: 6}),
    "QPSK, 12000 users": Case(_gallager(12000, 10000, 6), _QPSK(), {9: 1.2, 12: 3}),
    "QPSK, 48 users": Case(_gallager(48, 40, 6), _QPSK(), {10: 1.2, 12: 3}),
    "QPSK, powers 20 dB apart": Case(_gallager(600, 500, 6), _QPSK(powers_db=[0, -20]), {24: 1.2, 28: 3}),
    "QPSK, Rayleigh": Case(_PHASES, _QPSK("rayleigh"), {10: 1.2, 14: 3, 18: 6}),
    "QPSK, Rayleigh, 2 antennas": Case(_PHASES, _QPSK("rayleigh", 2), {5: 0.6, 9: 2.4}),
    "16-QAM, phases": Case(_PHASES, _QAM(), {17: 1.2, 18: 6, 19: 12, 20: 24, 21: 24}),
    "16-QAM, signs": Case(_SIGNS, _QAM(), {18: 3, 20: 6, 22: 12, 24: 12}),
    "16-QAM, ones": Case(_ONES, _QAM(), {19: 3, 21: 6}),
    "16-QAM, k = 3, beta = 1": Case(_gallager(1200, 1200, 3), _QAM(), {16: 1.8, 17: 3, 19: 9}),
    "16-QAM, 600 users": Case(_gallager(600, 500, 6), _QAM(), {19: 6, 21: 12}),
    "16-QAM, 48 users": Case(_gallager(48, 48, 4), _QAM(), {17: 1.2, 20: 3}),
    "16-QAM, Rayleigh": Case(_PHASES, _QAM("rayleigh"), {19: 3, 22: 3, 25: 6}),
    "16-QAM, Rayleigh, 2 antennas": Case(_PHASES, _QAM("rayleigh", 2), {11: 0.6, 15: 2.4}),
    "SCMA, Rayleigh": Case(_SCMA, sx.Channel("rayleigh"), {14: 1.2, 20: 3}),
    "SCMA, Rayleigh, 4 antennas": Case(_SCMA, sx.Channel("rayleigh", 4), {4: 0.6, 8: 3}),
}


def _errors(case: Case) -> Iterator[list[int]]:
    """For each SNR, the bit errors of each frame."""
    system, channel = case.system(), case.channel
    labels = system if isinstance(system, sx.Codebook) else channel.modulation
    frames = (
        _BLOCK_BITS // sx.to_bits(sx.transmit(system, 1, snr_db=0, **channel.draw(system, 1)[0])[0], labels).numel()
    )
    for snr_db, megabits in case.megabits.items():
        errors = []
        for seed in range(round(megabits * 1e6 / _BLOCK_BITS)):
            actual, known = channel.draw(system, frames, seed=seed)
            x, y = sx.transmit(system, frames, snr_db=snr_db, seed=seed, **actual)
            llr = sx.ep_detect(y, system, snr_db=snr_db, **known, **case.options or {})
            errors += ((llr < 0) != sx.to_bits(x, labels)).flatten(1).sum(dim=1).tolist()
        yield errors


def _report(name: str, case: Case, ours: list[torch.Tensor], theirs: list[torch.Tensor]) -> list[float]:
    """Prints a line for each SNR. Returns the losses in dB, each from the curve's slope between its neighbours."""
    snrs, losses = list(case.megabits), []
    logs = [math.log(max(errors.sum().item(), 1) / len(errors)) for errors in theirs]
    for i, (new, old) in enumerate(zip(ours, theirs, strict=True)):
        low, high = max(i - 1, 0), min(i + 1, len(snrs) - 1)
        slope = (logs[low] - logs[high]) / (snrs[high] - snrs[low])
        line = f"  {name:30} {snrs[i]:3g} dB {len(old):7} frames {old.sum():8.0f} errors, now {new.sum():8.0f}"
        if old.sum() and new.sum() and slope > _LEAST_SLOPE:
            ratio = (new.sum() / old.sum()).item()
            margin = 1.96 * (new - ratio * old).std().item() * math.sqrt(len(old)) / new.sum().item()
            losses.append(math.log(ratio) / slope)
            line += f"  loss {losses[-1]:+.3f} +- {margin / slope:.3f} dB"
        print(line, flush=True)
    return losses


def main(python: str, pattern: str = "") -> None:
    torch.set_num_threads(1)
    cases = {name: case for name, case in CASES.items() if re.search(pattern, name)}
    if python == "--serve":
        for case in cases.values():
            print(json.dumps(list(_errors(case))), flush=True)
        return
    elsewhere = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    losses = []
    with subprocess.Popen([python, "-P", __file__, "--serve", pattern], stdout=subprocess.PIPE, env=elsewhere) as other:
        assert other.stdout
        for name, case in cases.items():
            ours = list(_errors(case))
            if not (line := other.stdout.readline()):
                raise SystemExit(f"the worker under {python} ended with the error above")
            both = ([torch.tensor(errors, dtype=torch.float64) for errors in each] for each in (ours, json.loads(line)))
            losses += _report(name, case, *both)
    print(f"The largest loss is {max(losses, default=math.nan):.3f} dB; the target is at most {_MOST_LOSS_DB} dB.")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
