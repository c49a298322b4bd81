"""What the figures share: the systems, and measurements that resume."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import torch

from .._detector import STPGDetector
from .._extension import build_info
from .._simulation import Point
from .._simulation.budget import Budget
from .._simulation.contender import Contender, Prepared
from .._simulation.detectors import Tuning, built_in
from .._simulation.grid import Grid
from .._simulation.progress import Progress
from .._simulation.scenario import Scenario
from .._simulation.sweep import run_sweep
from .._system import Channel, Signature, System, fingerprint
from .._timing import time_call
from .._training.cache import trained
from .catalogue import Preset

Key = TypeVar("Key")
Prepare = Callable[[float], Prepared]

AWGN = Channel()


@dataclass(frozen=True)
class Study:
    preset: Preset
    folder: Path
    device: torch.device
    seed: int
    scheduler: str | None
    progress: Progress

    def signature(self, load: float, sparsity: int = 6, weights: str = "signs", mask: int = 0) -> Signature:
        """Mask 0 is Gallager's, as in the paper; 1 is near-regular and 2 comes from progressive edge growth."""
        construct = (Signature.gallager, Signature.near_regular, Signature.peg)[mask]
        users = self.preset.users
        return construct(users, round(users / load), sparsity, (self.seed + mask) % 2**64, weights=weights).to(
            self.device
        )

    def contender(self, name: str, system: System, scenario: Scenario | None = None, **tuning: Any) -> Contender:
        """A detector of `scdma simulate`, trained as long as the preset says. BP is undamped, as in the paper."""
        batches = self.preset.joint_batches if name == "stpg-joint" else self.preset.other_batches
        defaults = Tuning(damping=0.0 if name in ("bp", "bp-layered") else None, train_batches=batches)
        return built_in(name, system, scenario or self.over(AWGN), replace(defaults, **tuning), self.progress)

    def over(self, channel: Channel) -> Scenario:
        return Scenario(channel, self.seed)

    def trained(
        self, detector: STPGDetector, signature: Signature, snr_db: float, channel: Channel = AWGN
    ) -> STPGDetector:
        report = self.progress.callback(f"training for {snr_db:g} dB")
        settings = {"seed": self.seed, "batches": self.preset.other_batches, "channel": channel}
        return trained(detector.to(self.device), signature, snr_db, progress=report, **settings)[0]

    def curve(self, name: str, signature: Signature, snrs: Sequence[float] | None = None, **tuning: Any) -> list[Point]:
        return self.measure(self.contender(name, signature, **tuning), snrs)

    def measure(
        self, contender: Contender, snrs: Sequence[float] | None = None, effort: float = 1.0, *, is_ebn0: bool = False
    ) -> list[Point]:
        """`effort` scales the budget, for detectors that are slow. Figures that share a curve share its run."""
        grid = Grid.of(Grid.of(snrs or self.preset.snrs, is_ebn0).snrs(contender.ebn0_offset))
        budget = Budget(max(100, round(self.preset.min_errors * effort)), round(self.preset.max_bits * effort))
        system, scenario = contender.system, contender.scenario
        what: list[Any] = [contender.label, contender.settings, fingerprint(system), grid.values]
        what += [scenario.channel.modulation, self.seed, repr(budget), self.device.type]
        if scenario != self.over(Channel(modulation=scenario.channel.modulation)):
            what.append(scenario.record(system))
        folder = self.folder / "runs" / hashlib.sha256(json.dumps(what).encode()).hexdigest()[:16]
        return run_sweep([contender], grid, budget, output=folder, scheduler=self.scheduler, progress=self.progress)

    def measure_own(
        self, label: str, prepare: Prepare, signature: Signature, snrs: Sequence[float] | None = None
    ) -> list[Point]:
        """For a detector that `scdma simulate` does not have. The label must say all that sets it apart."""
        settings = {"batches": [self.preset.other_batches, self.preset.joint_batches]}
        return self.measure(Contender(label, signature, prepare, self.over(AWGN), settings), snrs)

    @torch.no_grad()
    def seconds(self, works: Mapping[Key, Callable[[], Any]]) -> dict[Key, float]:
        """The fastest call of each, out of two at least. They take turns, since a machine's speed drifts."""
        fastest, rounds, spent = dict.fromkeys(works, math.inf), 0, 0.0
        while rounds < 2 or spent < self.preset.timing_seconds * len(works):
            for key, work in works.items():
                seconds = time_call(work, self.device)
                fastest[key], spent = min(fastest[key], seconds), spent + seconds
            rounds += 1
        return fastest

    def throughput(self, contenders: Sequence[Contender], snr_db: float, tiles: int = 16) -> list[float]:
        """Mbit/s of each bare detector."""
        frames = 16 * tiles * torch.get_num_threads() if self.device.type == "cpu" else 8192
        works, bits = {}, []
        for place, contender in enumerate(contenders):
            system, detector = contender.prepare(snr_db)
            drawn = contender.scenario.draw(system, snr_db, range(frames))
            works[place] = partial(detector, drawn.y, system, **contender.scenario.keywords(snr_db, drawn))
            bits.append(drawn.bits.numel())
        return [bits[place] / seconds / 1e6 for place, seconds in self.seconds(works).items()]

    def hardware(self) -> str:
        if self.device.type == "cuda":
            return torch.cuda.get_device_name(self.device)
        threads = torch.get_num_threads()
        return f"{build_info()['instruction_set']}, {threads} thread{'s' * (threads > 1)}"
