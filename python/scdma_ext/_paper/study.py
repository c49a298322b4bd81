"""What the figures share: the systems, and measurements that resume."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import torch

from .._detector import STPGDetector
from .._detector.adapter import from_callable
from .._detector.built_ins import Settings
from .._detector.interface import DetectorFunction
from .._extension import build_info
from .._ops.stpg import stpg_detect
from .._progress import Progress
from .._simulation import Point
from .._simulation.budget import Budget
from .._simulation.curve import Curve, Prepared
from .._simulation.grid import Grid
from .._simulation.lineup import built_in_curve
from .._simulation.scenario import Scenario
from .._simulation.sweep import run_sweep
from .._storage import RecordFormat, folder_record, locked_folder, require_same, save_json
from .._system import Channel, Signature, System, fingerprint
from .._timing import time_call
from .._training.cache import trained
from .._training.recipe import make_recipe
from .catalogue import FIGURES, Preset

Key = TypeVar("Key")
Prepare = Callable[[float], tuple[System, DetectorFunction]]

AWGN = Channel()

_RECORD = RecordFormat("scdma_ext reproduction", 1)


@contextmanager
def reproduction_folder(path: Path, preset: str, seed: int) -> Iterator[Path]:
    """Locks the folder, and refuses it if it belongs to another preset or seed."""
    with locked_folder(path) as folder:
        file, configuration = folder / "reproduction.json", {"preset": preset, "seed": seed}
        if content := folder_record(file, _RECORD, [f"{name}.csv" for name in FIGURES]):
            require_same(folder, content["configuration"], configuration)
        else:
            save_json(file, _RECORD, {"configuration": configuration})
        yield folder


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

    def built_in(self, name: str, system: System, scenario: Scenario | None = None, **settings: Any) -> Curve:
        """A detector of `scdma simulate`, trained as long as the preset says. BP is undamped, as in the paper."""
        batches = self.preset.joint_batches if name == "stpg-joint" else self.preset.other_batches
        defaults = Settings(damping=0.0 if name in ("bp", "bp-layered") else None, train_batches=batches)
        return built_in_curve(name, system, scenario or self.over(AWGN), replace(defaults, **settings), self.progress)

    def over(self, channel: Channel) -> Scenario:
        return Scenario(channel, self.seed)

    def trained(
        self, detector: STPGDetector, signature: Signature, snr_db: float, channel: Channel = AWGN
    ) -> STPGDetector:
        report = self.progress.callback(f"training for {snr_db:g} dB")
        recipe = make_recipe(detector, snr_db, seed=self.seed, batches=self.preset.other_batches, channel=channel)
        return trained(detector.to(self.device), signature, recipe, report).detector

    def curve(
        self, name: str, signature: Signature, snrs: Sequence[float] | None = None, **settings: Any
    ) -> list[Point]:
        return self.measure(self.built_in(name, signature, **settings), snrs)

    def measure(
        self, curve: Curve, snrs: Sequence[float] | None = None, effort: float = 1.0, *, is_ebn0: bool = False
    ) -> list[Point]:
        """Simulates a curve. `effort` scales the budget, for slow detectors. Figures share the runs of equal curves."""
        grid = Grid.of(Grid.of(snrs or self.preset.snrs, is_ebn0).snrs(curve.ebn0_offset))
        budget = Budget(max(100, round(self.preset.min_errors * effort)), round(self.preset.max_bits * effort))
        system, scenario = curve.system, curve.scenario
        what: list[Any] = [curve.label, curve.settings, fingerprint(system), grid.values]
        what += [scenario.channel.modulation, self.seed, repr(budget), self.device.type]
        if scenario != self.over(Channel(modulation=scenario.channel.modulation)):
            what.append(scenario.record(system))
        folder = self.folder / "runs" / hashlib.sha256(json.dumps(what).encode()).hexdigest()[:16]
        return run_sweep([curve], grid, budget, output=folder, scheduler=self.scheduler, progress=self.progress)

    def measure_own(
        self, label: str, prepare: Prepare, signature: Signature, snrs: Sequence[float] | None = None
    ) -> list[Point]:
        """Simulates a variant of STPG that `scdma simulate` lacks. Runs are cached by label, so each needs its own."""
        settings = {"batches": [self.preset.other_batches, self.preset.joint_batches]}

        def prepared(snr_db: float) -> Prepared:
            system, function = prepare(snr_db)
            return system, from_callable(function, label)

        return self.measure(
            Curve(signature, from_callable(stpg_detect, label), self.over(AWGN), settings, prepared), snrs
        )

    @torch.no_grad()
    def seconds(self, works: Mapping[Key, Callable[[], Any]]) -> dict[Key, float]:
        """The shortest time of each function over two or more calls. Calls alternate, as machine speed drifts."""
        fastest, rounds, spent = dict.fromkeys(works, math.inf), 0, 0.0
        while rounds < 2 or spent < self.preset.timing_seconds * len(works):
            for key, work in works.items():
                seconds = time_call(work, self.device)
                fastest[key], spent = min(fastest[key], seconds), spent + seconds
            rounds += 1
        return fastest

    def throughput(self, curves: Sequence[Curve], snr_db: float, tiles: int = 16) -> list[float]:
        """The throughput of each detector in Mbit/s, without the rest of the simulation."""
        frames = 16 * tiles * torch.get_num_threads() if self.device.type == "cpu" else 8192
        works, bits = {}, []
        for place, curve in enumerate(curves):
            job = curve.job(snr_db)
            drawn = job.scenario.draw(job.system, snr_db, range(frames))
            works[place] = partial(
                job.detector.function, drawn.observation.y, job.system, **drawn.observation.channel.keywords()
            )
            bits.append(drawn.bits.numel())
        return [bits[place] / seconds / 1e6 for place, seconds in self.seconds(works).items()]

    def hardware(self) -> str:
        if self.device.type == "cuda":
            return torch.cuda.get_device_name(self.device)
        threads = torch.get_num_threads()
        return f"{build_info()['instruction_set']}, {threads} thread{'s' * (threads > 1)}"
