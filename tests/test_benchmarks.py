"""The benchmarks give every contestant the same threads. Nothing here judges a speed."""

import importlib.util
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(("threads", "fair"), [(1, False), (2, True)])
def test_a_contestant_that_takes_more_cores_stops_the_race(monkeypatch, threads, fair):
    monkeypatch.syspath_prepend(ROOT)
    harness = importlib.import_module("benchmarks.harness")
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(time, "process_time", lambda: 2 * now[0])

    def a_second_on_two_cores():
        now[0] += 1

    bench, entries = harness.Bench(torch.device("cpu"), threads, rounds=1), {"greedy": a_second_on_two_cores}
    if fair:
        assert bench.race("race", 10**6, entries) == {"greedy": 1}
    else:
        with pytest.raises(AssertionError, match=r"greedy kept 2\.0 cores busy, but --threads is 1"):
            bench.race("race", 10**6, entries)


@pytest.mark.slow
@pytest.mark.skipif(importlib.util.find_spec("numba") is None, reason="Numba is not installed")
def test_numba_leaves_torch_its_threads():
    program = (
        "import torch, scdma_ext as sx; from benchmarks.baselines import numba_stpg; torch.set_num_threads(1);"
        "signature = sx.Signature.gallager(12, 10, 6); numba_stpg.make(signature, signature.values, 16);"
        "print(torch.get_num_threads())"
    )
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=environment, text=True) == "1\n"
