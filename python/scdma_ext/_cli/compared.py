"""The systems and models that `scdma simulate` compares, and their labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import torch

from .._detector import STPGDetector
from .._detector.interface import DetectorFunction
from .._system import System, fingerprint
from .._training import load_model
from .messages import UsageError
from .snr_lists import parse_snr_list
from .system_options import SystemOptions, in_precision


@dataclass(frozen=True)
class Compared:
    labels: list[str]  # empty for a lone system that was given none
    loaded: list[System]
    networks: list[STPGDetector]  # one for each system, or none
    origin: dict[str, Any]

    @classmethod
    def load(
        cls,
        source: SystemOptions,
        folders: Sequence[Path],
        labels: list[str],
        seed: int,
        precision: str | None,
        begun: Mapping[str, Any] | None,
        device: torch.device,
    ) -> Self:
        sources = source.each()
        networks: list[STPGDetector] = []
        systems: list[System]
        if folders:
            labels = _labels(labels, folders, [folder.resolve().name for folder in folders])
            pairs = [load_model(folder) for folder in folders]
            networks, systems = [network.to(device) for network, _ in pairs], [system for _, system in pairs]
            origins: list[dict[str, Any]] = [{"model": str(folder)} for folder in folders]
            _refuse_other_systems(source, seed, systems)
        else:
            stems = [Path(file.name.removesuffix(".gz")).stem for file in source.files]
            labels = _labels(labels, source.files, stems, [(one.variable or [""])[-1] for one in sources])
            systems, origins = [one.load(seed) for one in sources], [one.origin(seed) for one in sources]
        origin = dict(zip(labels, origins, strict=True)) if len(origins) > 1 else origins[0]
        return cls(labels, [in_precision(system, precision, begun).to(device) for system in systems], networks, origin)

    @property
    def systems(self) -> System | dict[str, System]:
        return dict(zip(self.labels, self.loaded, strict=True)) if self.labels else self.loaded[0]

    def detectors(self, allow_half: bool) -> list[tuple[str, DetectorFunction]]:
        """The models, each labelled as its system, so that it runs on no other."""
        pairs = zip(self.labels or ["model"], self.networks, strict=False)
        return [(label, partial(network, allow_half=allow_half)) for label, network in pairs]

    def modulation(self, given: str | None) -> str:
        modulations = {model_modulation(network, given) for network in self.networks}
        if len(modulations) > 1:
            raise UsageError(
                f"the models are for {' and '.join(sorted(modulations))}, but a run has one modulation; "
                "give each its own --output, and join the curves with `scdma plot`"
            )
        return modulations.pop()

    def trained_snrs(self) -> list[float]:
        spans = filter(None, (network._trained_span() for network in self.networks))
        return sorted({snr_db for low, high in spans for snr_db in parse_snr_list(f"{low}:{high},{high}")})


def model_modulation(network: STPGDetector, given: str | None) -> str:
    if given not in (None, network.modulation):
        raise UsageError(f"--modulation is {given}, but the model was trained for {network.modulation}")
    return network.modulation


def _labels(given: list[str], paths: Sequence[Path], stems: list[str], variables: Sequence[str] = ()) -> list[str]:
    """The user's labels, or the shortest names that tell the files apart."""
    count = max(len(paths), 1)
    if given and len(given) != count:
        raise UsageError(f"give --label once for each file or model ({count}), not {len(given)} times")
    if given:
        choices = [given]
    elif count == 1:
        return []
    else:
        arrays = [f" {variable}".rstrip() for variable in variables or [""] * count]
        names = (stems, [path.name for path in paths], list(map(str, paths)))
        choices = [stems, *([name + array for name, array in zip(kind, arrays, strict=True)] for kind in names)]
    for labels in choices:
        if len(set(labels)) == count:
            return labels
    twice = next(label for label in labels if labels.count(label) > 1)
    raise UsageError(f"two curves would be called {twice!r}; give each file or model a --label of its own")


def _refuse_other_systems(source: SystemOptions, seed: int, saved: Sequence[System]) -> None:
    if not source.given():
        return
    systems = [*saved, *(one.load(seed) for one in source.each())]
    if len({fingerprint(in_precision(system, "single")) for system in systems}) > 1:
        raise UsageError(
            f"--model brings its own signature, which differs from that of {' and '.join(source.given())}; "
            "leave those out"
        )
