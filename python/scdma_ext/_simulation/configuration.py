"""The configuration in ber.json, and whether a run extends the one that a folder holds."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._storage import as_json, differences, refusal, require_same
from .curve import Curve

Configuration = Mapping[str, Any]

_BY_CURVE = ("detectors", "others", "snr_db")


def configuration_of(curves: Sequence[Curve], snrs: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    """The first curve's frames are described at the top; `others` holds what differs for another curve."""
    systems = {id(curve.system): curve for curve in curves}
    records = {key: curve.scenario.record(curve.system) for key, curve in systems.items()}
    first = records[id(curves[0].system)]
    others = {
        curve.label: {key: value for key, value in records[id(curve.system)].items() if value != first[key]}
        for curve in curves
    }
    return as_json(
        {
            **first,
            "detectors": {curve.label: dict(curve.settings) for curve in curves},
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
            require_same(folder, saved["detectors"][label], wanted["detectors"][label], label)
            continued[label] = label
            continue
        for new_label in wanted["detectors"]:
            is_free = new_label not in labels and new_label not in continued.values()
            is_same = not differences(curve_configuration(saved, label), curve_configuration(wanted, new_label))
            if is_free and is_same and (label == "model" or new_label.endswith(f": {label}")):
                continued[label] = new_label
                break
    return continued


def would_drop(folder: Path, label: str, snr_db: float) -> ValueError:
    return refusal(folder, f"it holds counts for {label} at {snr_db:g} dB, which this run would drop")


def curve_configuration(configuration: Configuration, label: str) -> dict[str, Any]:
    """All that decides a curve's counts: its frames, and the settings of its "detector"."""
    return frames_of(configuration, label) | {"detector": configuration["detectors"][label]}


def frames_of(configuration: Configuration, label: str) -> dict[str, Any]:
    shared = {key: value for key, value in configuration.items() if key not in _BY_CURVE}
    return shared | configuration["others"].get(label, {})
