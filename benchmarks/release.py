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

# How many times as fast as in release 0.1.0. Other cases, and all against a later release, must be no slower.
_TARGETS = {
    "BP, SCMA": 8,
    "BP, SCMA, Rayleigh": 6,
    "simulate, SCMA": 5,
    "BP, QPSK with phases": 12,
    "BP, 18 dB": 2.5,
    "BP, Rayleigh": 3,
    "det.llr": 4,
    "layered STPG, QPSK, Rayleigh": 2,
    "module, QPSK, Rayleigh": 2,
    "module, QPSK with phases, Rayleigh by user": 2,
    "module, one frame, layered": 2.5,
    "module, one frame, flooding": 2.5,
}
# These must be twice as fast as the case without "16 bits", in both releases.
_AGAINST_FLOAT32 = ("STPG, 16 bits", "layered STPG, 16 bits", "module, normal weights, 16 bits")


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
        is_first_release = old.startswith("0.1.0")
        targets = _TARGETS if is_first_release else {}
        codebook = "CS1" if release_cases.CS1.exists() else "a generated codebook of CS1's shape"
        print(f"\n{new} against {old}, in Mbit/s of processor time; SCMA is {codebook}")
        for case in release_cases.CASES | ({} if is_first_release else release_cases.LATER_CASES):
            if not re.search(bench.cases, case):
                continue
            if case not in _AGAINST_FLOAT32 or not is_first_release:
                speed, before = _race(bench, [(ours, case), (theirs, case)])
                bench.target(f"{case}, {speed:.3g} / {before:.3g}", speed / before, targets.get(case, _NO_SLOWER))
                continue
            single = case.removesuffix(", 16 bits")
            speed, *in_float32 = _race(bench, [(ours, case), (theirs, single), (ours, single)])
            for release, before in zip(("its", "our"), in_float32, strict=True):
                bench.target(f"{case} over {release} float32, {speed:.3g} / {before:.3g}", speed / before, 2)


def _race(bench: Bench, entries: list[tuple[_Worker, str]]) -> list[float]:
    rounds = [[worker.time(case) for worker, case in entries]]  # the first also prepares the cases
    end = time.monotonic() + bench.rounds * _ROUND_SECONDS
    while len(rounds) < bench.rounds or time.monotonic() < end:
        rounds.append([worker.time(case) for worker, case in entries])
    ours, theirs = (reply["error_rate"] for reply in rounds[0][:2])
    if ours is not None and not ours <= 1.1 * theirs + 0.002:
        raise AssertionError(f"{entries[0][1]}: our BER is {ours:.3g}, but the other release's is {theirs:.3g}")
    # The machine's speed drifts, so only turns of one round compare. The round with the median ratio stands for all.
    speeds = sorted(([reply["speed"] for reply in replies] for replies in rounds), key=lambda row: row[0] / row[1])
    return speeds[len(speeds) // 2]
