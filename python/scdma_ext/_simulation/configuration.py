"""The configuration in ber.json, and whether a run extends the one that a folder holds."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from .contender import Contender
from .folder import as_json, refusal, require_same

Configuration = Mapping[str, Any]

_BY_CURVE = ("detectors", "others", "snr_db")


def configuration_of(contenders: Sequence[Contender], snrs: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    """The first curve's frames are described at the top; `others` holds what differs for another curve."""
    systems = {id(contender.system): contender for contender in contenders}
    records = {key: contender.scenario.record(contender.system) for key, contender in systems.items()}
    first = records[id(contenders[0].system)]
    others = {
        contender.label: {key: value for key, value in records[id(contender.system)].items() if value != first[key]}
        for contender in contenders
    }
    return as_json(
        {
            **first,
            "detectors": {contender.label: dict(contender.settings) for contender in contenders},
            "others": {label: own for label, own in others.items() if own},
            "snr_db": list(dict.fromkeys(snr_db for values in snrs.values() for snr_db in values)),
        }
    )


def continued_as(folder: Path, saved: Configuration, wanted: Configuration, labels: Collection[str]) -> dict[str, str]:
    """The label under which each saved curve goes on. Refuse the folder if a curve's configuration has changed.

    A curve's label grows when a second system joins it, and the curve is then found by its configuration.
    """
    continued: dict[str, str] = {}
    for label in labels:
        if label in wanted["detectors"]:
            require_same(folder, frames_of(saved, label), frames_of(wanted, label))
            require_same(folder, saved["detectors"][label], wanted["detectors"][label], f"{label} ")
            continued[label] = label
            continue
        for heir, settings in wanted["detectors"].items():
            is_free = heir not in labels and heir not in continued.values()
            is_same = (settings, frames_of(wanted, heir)) == (saved["detectors"][label], frames_of(saved, label))
            if is_free and is_same and (label == "model" or heir.endswith(f": {label}")):
                continued[label] = heir
                break
    return continued


def would_drop(folder: Path, label: str, snr_db: float) -> ValueError:
    return refusal(folder, f"it holds counts for {label} at {snr_db:g} dB, which this run would drop")


def frames_of(configuration: Configuration, label: str) -> dict[str, Any]:
    shared = {key: value for key, value in configuration.items() if key not in _BY_CURVE}
    return shared | configuration["others"].get(label, {})
