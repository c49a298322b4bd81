"""How speed and memory scale: with threads, with the system's size, and inside a sweep."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import torch

import scdma_ext as sx

from .harness import SNR_DB, Bench, Work

_SPAWN = multiprocessing.get_context("spawn")


def _stpg_work(bench: Bench, frames: int, users: int = 1200) -> Work:
    signature, y = bench.paper_system(frames, users)
    return partial(sx.stpg_detect, y, signature, *bench.steps(), snr_db=SNR_DB)


def _calls_a_second(bench: Bench, threads: int, start: float) -> float:
    torch.set_num_threads(threads)
    work, calls = _stpg_work(bench, 200), 0
    work()
    time.sleep(max(0.0, start - time.time()))
    begin = time.perf_counter()
    while time.perf_counter() - begin < 0.5:
        work()
        calls += 1
    return calls / (time.perf_counter() - begin)


def threads(bench: Bench) -> None:
    if bench.device.type != "cpu":
        return
    rates: dict[tuple[int, int], float] = {}
    with ProcessPoolExecutor(2, _SPAWN) as pool:
        for _ in range(bench.rounds + 2):
            for processes, count in ((2, 1), (1, 1), (1, 2)):
                start = time.time() + (0.2 if rates else 10)  # the workers first have to import torch
                rate = sum(pool.map(_calls_a_second, [bench] * processes, [count] * processes, [start] * processes))
                rates[processes, count] = max(rate, rates.get((processes, count), 0))
    print(
        f"\n200 frames: two threads gain {rates[1, 2] / rates[1, 1]:.2f}, two processes {rates[2, 1] / rates[1, 1]:.2f}"
    )
    bench.target("two threads over two processes", rates[1, 2] / rates[2, 1], 0.9)


def sizes(bench: Bench) -> None:
    frames = {1200: 208, 12_000: 208, 120_000: 64}
    entries = {f"{users} users": _stpg_work(bench, count, users) for users, count in frames.items()}
    speed = bench.race(
        "STPG against the size", {f"{users} users": users * count for users, count in frames.items()}, entries
    )
    for name in list(speed)[1:]:
        bench.target(f"time per edge at {name} over 1200", speed["1200 users"] / speed[name], at_most=2.5)


def resident_megabytes(field: str) -> float:
    """Linux only. VmHWM is the peak and VmRSS the present size."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def _peak_of_detection(bench: Bench, users: int, detector: Any) -> tuple[float, float]:
    torch.set_num_threads(bench.threads)
    before = resident_megabytes("VmHWM")
    signature, y = bench.paper_system(16, users)
    detector(y, signature, snr_db=SNR_DB)
    return before, resident_megabytes("VmHWM")


def memory(bench: Bench) -> None:
    if bench.device.type != "cpu":
        return
    print("\nPeak memory of a process that makes the signature, sends 16 frames and detects them")
    for name, detector in (("STPG", sx.STPGDetector().requires_grad_(False)), ("BP", sx.bp_detect)):
        for users in (12_000, 120_000, 1_200_000):
            with ProcessPoolExecutor(1, _SPAWN) as pool:
                before, peak = pool.submit(_peak_of_detection, bench, users, detector).result()
            print(f"  {name}, {users} users: {peak:.0f} MB, {(peak - before) * 1e6 / (5 * users):.0f} bytes an edge")
        bench.target(f"{name}, GB for 1.2 million users", peak / 1e3, at_most=2)


@torch.no_grad()
def sweep(bench: Bench) -> None:
    signature, y = bench.paper_system(1024)
    detectors: dict[str, tuple[Any, int]] = {
        "STPG": (sx.STPGDetector().to(bench.device), 16),
        "layered STPG": (sx.STPGDetector(10, "layered").to(bench.device), 48),
        "BP": (sx.bp_detect, 4),
    }
    for name, (detector, batches) in detectors.items():
        bits = batches * y.shape[0] * signature.users

        def bare(detector: Any = detector, batches: int = batches) -> None:
            for _ in range(batches):
                detector(y, signature, snr_db=SNR_DB)

        whole = partial(sx.simulate, signature, detector, SNR_DB, min_errors=bits, max_bits=bits, progress=False)
        speed = bench.race(f"A sweep with {name}", bits, {"bare detector": bare, "simulate": whole})
        bench.target(f"share of {name}'s throughput in a sweep", speed["simulate"] / speed["bare detector"], 0.7)
