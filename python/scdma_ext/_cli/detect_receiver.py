"""The system and the detector that `scdma detect` is asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import torch

from .._detector import STPGDetector
from .._simulation.built_ins import BUILT_INS, Plain, Trained
from .._simulation.detectors import Tuning, entry_of, tuned, untrained
from .._system import Channel, Signature, System, fingerprint
from .._system.link import bits_per_symbol
from .._system.modulation import modulation_named, to_bits
from .detect_inputs import Batch
from .messages import UsageError, say
from .model import load_model
from .options import TUNING_FLAGS
from .system_options import SystemOptions, in_precision

DETECTORS = [name for name, entry in BUILT_INS.items() if isinstance(entry, Plain) or not entry.learn_signature]
_DEPENDABLE = ("bp", None), ("bp", 0.5), ("stpg-layered", None)
_QUICK_BITS_PER_CHIP = 12


@dataclass(frozen=True)
class Receiver:
    """A detector with its settings. It gives LLRs, or else soft symbols."""

    system: System
    detector: Callable[..., torch.Tensor]
    gives_llrs: bool

    @classmethod
    def of(cls, chosen: STPGDetector | str, system: System, channel: Channel, tuning: Tuning, llr: bool) -> "Receiver":
        if isinstance(chosen, str):
            entry = entry_of(chosen, system)
            if isinstance(entry, Plain):
                return cls(system, tuned(entry, tuning), entry.gives_llrs)
            assert isinstance(system, Signature)
            chosen = untrained(entry, system, channel, tuning)
        network = chosen.to(system.device)
        return cls(system, partial(network.llr if llr else network, allow_half=tuning.allow_half), llr)

    def soft(self, batch: Batch) -> torch.Tensor:
        return self.detector(batch.y, self.system, **batch.keywords)

    def decide(self, batch: Batch) -> torch.Tensor:
        return self.bits(self.soft(batch).nan_to_num(), batch)

    def bits(self, soft: torch.Tensor, batch: Batch) -> torch.Tensor:
        return (soft < 0).to(torch.uint8) if self.gives_llrs else to_bits(soft, batch.keywords["modulation"])


def other_detectors(system: System, channel: Channel) -> Iterator[tuple[str, Receiver]]:
    """The detectors that seldom fail, with their flags, if they take this system and are quick on it."""
    is_light = system._mask.max_degree * bits_per_symbol(system, channel.modulation) <= _QUICK_BITS_PER_CHIP
    for name, damping in _DEPENDABLE:
        entry = BUILT_INS[name]
        is_linear = isinstance(system, Signature) and modulation_named(channel.modulation).separable
        if (is_linear or not isinstance(entry, Trained)) and (is_light or not name.startswith("bp")):
            receiver = Receiver.of(name, system, channel, Tuning(damping=damping), llr=False)
            yield f"--detector {name}{f' --damping {damping}' if damping else ''}", receiver


def refuse_idle_options(name: str | None, tuning: Tuning, flags: list[str], *, has_model: bool) -> None:
    """`flags` are those of --llr, --code and --passes that are given."""
    if has_model:
        idle = ["--detector"] * (name is not None)
        idle += [TUNING_FLAGS[setting] for setting in tuning.idle([]) if setting != "allow_half"]
    else:
        idle = [TUNING_FLAGS[setting] for setting in tuning.idle([name or "bp"])]
        entry = BUILT_INS[name or "bp"]
        idle += [flag for flag in flags if not (entry.takes_prior if flag == "--passes" else entry.gives_llrs)]
    if idle:
        raise UsageError(f"{idle[0]} cannot be used with {'--model' if has_model else name or 'bp'}")


def load_system(model: Path | None, source: SystemOptions, seed: int) -> tuple[STPGDetector | None, System]:
    if model is not None and not model.is_file():
        if model.is_dir() and source.given():
            raise UsageError(
                f"the folder of --model brings its own signature; leave out {' and '.join(source.given())}, "
                "or give the detector's file as --model"
            )
        return load_model(model)
    if model is not None and source.signature is None:
        raise UsageError("a detector's file as --model needs --signature; a folder brings its own")
    if not source.files:
        raise UsageError("give the system as --signature FILE, --codebook FILE or --model DIR")
    system = source.load(seed)
    if model is None:
        return None, system
    network = STPGDetector.load(model)
    fingerprints = (fingerprint(in_precision(system, precision)) for precision in ("single", "double"))
    if network.trained_for and network.trained_for["signature"] not in fingerprints:
        say("The model was trained on another signature, and may do worse on this one.")
    return network, system
