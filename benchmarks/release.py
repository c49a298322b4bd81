"""This release against another installed one: a worker process for each, on one thread, timed in turns."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from . import release_cases
from .harness import Bench

_ROUND_SECONDS = 0.5
_NO_SLOWER = 0.95  # runs of one release differ by about this much

# How many times as fast as in release 0.2.0. Other cases, and all against another release, must be no slower.
_TARGETS = {
    "STPG": 1.35,
    "STPG, normal weights": 1.1,
    "layered STPG": 1.2,
    "STPG's gradients": 1.5,
    "STPG's gradients, with the signature's": 1.5,
    "train, the paper's detector": 1.6,
    "EP, QPSK": 3,
    "EP, QPSK with phases": 3,
    "EP, 16-QAM": 3,
    "EP, 16-QAM with phases": 3,
    "BP, max-log": 3,
    "BP, SCMA, 20 dB": 1.5,
    "BP, SCMA, Rayleigh, 25 dB": 2,
    "BP, QPSK with phases, 16 frames": 2,
    "simulate, layered STPG, 16 bits": 1.4,
}


@dataclass
class _Worker:
    python: str
    process: subprocess.Popen[str]

    def reply(self) -> Any:
        assert self.process.stdout
        if not (line := self.process.stdout.readline()):
            raise SystemExit(f"the worker under {self.python} ended with the error above")
        return json.loads(line)

    def time(self, case: str) -> Any:
        print(case, file=self.process.stdin, flush=True)
        return self.reply()


@contextmanager
def _worker(python: str, environment: dict[str, str]) -> Iterator[_Worker]:
    command = [python, "-P", "-W", "ignore", release_cases.__file__]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    ) as process:
        yield _Worker(python, process)


def compare(bench: Bench) -> None:
    assert bench.against
    elsewhere = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with _worker(sys.executable, dict(os.environ)) as ours, _worker(bench.against, elsewhere) as theirs:
        new, old = (f"{info['version']} ({info['instruction_set']})" for info in (ours.reply(), theirs.reply()))
        targets = _TARGETS if old.startswith("0.2.0") else {}
        codebook = "CS1" if release_cases.CS1.exists() else "a generated codebook of CS1's shape"
        print(f"\n{new} against {old}, in Mbit/s of processor time; SCMA is {codebook}")
        for case in release_cases.CASES | ({} if old.startswith("0.1.0") else release_cases.LATER_CASES):
            if re.search(bench.cases, case):
                speed, before = _race(bench, case, ours, theirs)
                bench.target(f"{case}, {speed:.3g} / {before:.3g}", speed / before, targets.get(case, _NO_SLOWER))


def _race(bench: Bench, case: str, *workers: _Worker) -> list[float]:
    rounds = [[worker.time(case) for worker in workers]]  # the first also prepares the cases
    end = time.monotonic() + bench.rounds * _ROUND_SECONDS
    while len(rounds) < bench.rounds or time.monotonic() < end:
        rounds.append([worker.time(case) for worker in workers])
    ours, theirs = (reply["error_rate"] for reply in rounds[0])
    if ours is not None and not ours <= 1.1 * theirs + 0.002:
        raise AssertionError(f"{case}: our BER is {ours:.3g}, but the other release's is {theirs:.3g}")
    # The machine's speed drifts, so only turns of one round compare. The round with the median ratio stands for all.
    speeds = sorted(([reply["speed"] for reply in replies] for replies in rounds), key=lambda row: row[0] / row[1])
    return speeds[len(speeds) // 2]
