"""What the figures share: the systems, and measurements that resume."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import torch

from .._detector import STPGDetector
from .._extension import build_info
from .._ops.frames import draw_frames
from .._simulation import Point
from .._simulation.budget import Budget
from .._simulation.chunks import Channel, Detector
from .._simulation.detectors import Tuning, built_in
from .._simulation.progress import Progress
from .._simulation.sweep import Contender, run_sweep
from .._system import Signature, System, fingerprint
from .._timing import time_call
from .._training.cache import trained
from .catalogue import Preset

Key = TypeVar("Key")
Prepare = Callable[[float], tuple[System, Detector]]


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

    def contender(self, name: str, signature: Signature, modulation: str | None = None, **tuning: Any) -> Contender:
        """A detector of `scdma simulate`, trained as long as the preset says."""
        joint = name == "stpg-joint"
        batches = self.preset.joint_batches if joint else self.preset.other_batches
        channel = Channel(self.seed, modulation)
        return built_in(name, signature, channel, Tuning(train_batches=batches, **tuning), self.progress)

    def trained(
        self, detector: STPGDetector, signature: Signature, snr_db: float, fading: str | None = None
    ) -> STPGDetector:
        report = self.progress.callback(f"training for {snr_db:g} dB")
        settings = {"seed": self.seed, "batches": self.preset.other_batches, "fading": fading}
        return trained(detector.to(self.device), signature, snr_db, progress=report, **settings)[0]

    def curve(self, name: str, signature: Signature, snrs: Sequence[float] | None = None, **tuning: Any) -> list[Point]:
        return self.measure(self.contender(name, signature, **tuning), signature, snrs)

    def measure(
        self,
        contender: Contender,
        signature: Signature,
        snrs: Sequence[float] | None = None,
        modulation: str | None = None,
        effort: float = 1.0,
    ) -> list[Point]:
        """`effort` scales the budget, for detectors that are slow. Figures that share a curve share its run."""
        snrs = [float(snr) for snr in snrs or self.preset.snrs]
        budget = Budget(max(100, round(self.preset.min_errors * effort)), round(self.preset.max_bits * effort))
        what = [
            contender.label,
            contender.settings,
            fingerprint(signature),
            snrs,
            modulation,
            self.seed,
            repr(budget),
        ]
        name = hashlib.sha256(json.dumps([*what, self.device.type]).encode()).hexdigest()[:16]
        return run_sweep(
            signature,
            [contender],
            snrs,
            channel=Channel(self.seed, modulation),
            budget=budget,
            output=self.folder / "runs" / name,
            scheduler=self.scheduler,
            progress=self.progress,
        )

    def measure_own(
        self, label: str, prepare: Prepare, signature: Signature, snrs: Sequence[float] | None = None
    ) -> list[Point]:
        """For a detector that `scdma simulate` does not have. The label must say all that sets it apart."""
        settings = {"batches": [self.preset.other_batches, self.preset.joint_batches]}
        return self.measure(Contender(label, prepare, settings), signature, snrs)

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

    def throughput(
        self, contenders: Sequence[Contender], snr_db: float, modulation: str | None = None, tiles: int = 16
    ) -> list[float]:
        """Mbit/s of each bare detector."""
        frames = 16 * tiles * torch.get_num_threads() if self.device.type == "cpu" else 8192
        works, bits = {}, []
        for place, contender in enumerate(contenders):
            system, detector = contender.prepare(snr_db)
            drawn = draw_frames(system, frames, snr_db=snr_db, seed=self.seed, stream=0, modulation=modulation)
            works[place] = partial(detector, drawn.y, system, snr_db=snr_db, modulation=modulation)
            bits.append(drawn.bits.numel())
        return [bits[place] / seconds / 1e6 for place, seconds in self.seconds(works).items()]

    def hardware(self) -> str:
        if self.device.type == "cuda":
            return torch.cuda.get_device_name(self.device)
        threads = torch.get_num_threads()
        return f"{build_info()['instruction_set']}, {threads} thread{'s' * (threads > 1)}"
