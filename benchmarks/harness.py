"""Timing and reporting."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch

import scdma_ext as sx
from scdma_ext._timing import time_call

SNR_DB, ITERATIONS = 11, 30
_TURN_SECONDS = 0.25
Work = Callable[[], Any]


@dataclass
class Bench:
    device: torch.device
    threads: int
    rounds: int
    against: str | None = None  # the Python of another release
    cases: str = ""  # a pattern for the names of the cases to compare with it
    throughputs: dict[str, dict[str, float]] = field(default_factory=dict)
    missed: list[str] = field(default_factory=list)

    def paper_system(self, frames: int, users: int = 1200) -> tuple[sx.Signature, torch.Tensor]:
        signature = sx.Signature.gallager(users, users * 5 // 6, 6).to(self.device)
        return signature, sx.transmit(signature, frames, snr_db=SNR_DB, seed=0)[1]

    def steps(self) -> tuple[torch.Tensor, torch.Tensor]:
        """The time does not depend on their values. These are stable, so results can be compared."""
        return torch.full((ITERATIONS,), 0.04, device=self.device), torch.tensor(1.5, device=self.device)

    def race(
        self, title: str, bits: int | Mapping[str, int], entries: Mapping[str, Work | list[Work]]
    ) -> dict[str, float]:
        """Mbit/s of each entry's fastest call. The entries take turns, so that all meet the same noise.

        An entry that is a list holds variants, such as block sizes, of which the best counts.
        """
        variants = [
            (name, work) for name, entry in entries.items() for work in (entry if isinstance(entry, list) else [entry])
        ]
        best = dict.fromkeys(entries, float("inf"))
        for _ in range(self.rounds):
            for name, work in variants:
                best[name] = min(best[name], self._turn(name, work))
        speeds = {name: (bits if isinstance(bits, int) else bits[name]) / best[name] / 1e6 for name in best}
        print(f"\n{title}")
        for name, speed in speeds.items():
            print(f"  {name:34} {speed:9.3f} Mbit/s {best[name] * 1e3:11.3f} ms", flush=True)
        self.throughputs[title] = speeds
        return speeds

    def _turn(self, name: str, work: Work) -> float:
        """The seconds of the fastest call. A library that takes more cores than it was given voids the race."""
        fastest, spent, processor_start = float("inf"), 0.0, time.process_time()
        while spent < _TURN_SECONDS:
            seconds = time_call(work, self.device)
            fastest, spent = min(fastest, seconds), spent + seconds
        cores = (time.process_time() - processor_start) / spent
        if self.device.type == "cpu" and cores > 1.3 * self.threads:
            raise AssertionError(f"{name} kept {cores:.1f} cores busy, but --threads is {self.threads}")
        return fastest

    def target(self, name: str, value: float, at_least: float | None = None, at_most: float | None = None) -> None:
        met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
        goal = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
        print(f"  * {name}: {value:.3g} (target {goal}: {'met' if met else 'MISSED'})", flush=True)
        if not met:
            self.missed.append(name)


def require_equal(results: Mapping[str, torch.Tensor], tolerance: float = 2e-3) -> None:
    """A baseline that computes something else is no baseline."""
    (_, expected), *others = results.items()
    for name, result in others:
        difference = (result - expected).abs().mean() / expected.abs().mean()
        if not difference < tolerance:
            raise AssertionError(f"{name} differs from our kernel by {difference:.2g}")
