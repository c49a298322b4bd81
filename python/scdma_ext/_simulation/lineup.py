"""From the systems and detectors that a user names to the contenders of a sweep."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from .._coding import LDPC
from .._storage import StrPath
from .._system import System
from . import record
from .contender import Contender, check_label
from .detectors import Tuning, built_in, name_of, network_in, supplied
from .progress import Progress
from .scenario import Detector, Scenario

Systems = System | Iterable[System] | Mapping[str, System]
Detectors = str | Detector | Iterable[str | Detector] | Mapping[str, str | Detector]


def line_up(
    systems: Systems,
    detectors: Sequence[tuple[str | None, str | Detector]],
    scenario: Scenario,
    tuning: Tuning,
    progress: Progress,
    output: StrPath | None,
) -> list[Contender]:
    """Every detector on every system, but a detector that has the label of a system on that one alone."""
    named_systems = labelled(systems)
    if not named_systems:
        raise ValueError("no system was given")
    if len(named_systems) > 1 and not isinstance(systems, Mapping):
        named_systems = [(f"system {number}", system) for number, (_, system) in enumerate(named_systems, 1)]
    if not detectors:
        raise ValueError("no detector was given")
    defaults = (record.started(output) or {}).get("defaults", {})
    titles, contenders = [title for title, _ in named_systems if title], []
    for title, system in named_systems:
        scenario.check(system)
        its_detectors = [(given, detector) for given, detector in detectors if given == title or given not in titles]
        if not its_detectors:
            raise ValueError(
                f"the system {title!r} has no detector, because each has the label of another system; add one "
                f"labelled {title!r}, or give one a label that no system has, which runs it on all"
            )
        for given, detector in its_detectors:
            name = name_of(detector) if given is None else given
            label = name if title in (None, given) else f"{title}: {name}"
            if isinstance(detector, str):
                own = {key: value for key, value in defaults.get(detector, {}).items() if getattr(tuning, key) is None}
                contenders.append(built_in(detector, system, scenario, replace(tuning, **own), progress, label=label))
            elif tuning.allow_half and network_in(detector):
                contenders.append(supplied(partial(detector, allow_half=True), system, scenario, label))
            else:
                contenders.append(supplied(detector, system, scenario, label))
    return contenders


def idle_settings(detectors: Sequence[str | Detector], tuning: Tuning, scenario: Scenario) -> list[str]:
    """The settings that are given, but that nothing would use."""
    idle = tuning.idle(detector for detector in detectors if isinstance(detector, str))
    uses_half = isinstance(getattr(scenario, "code", None), LDPC) or any(map(network_in, detectors))
    return [setting for setting in idle if not (setting == "allow_half" and uses_half)]


def labelled(given: Any) -> list[tuple[str | None, Any]]:
    """One thing, several, or a dict of them, as pairs of a label or None and the thing."""
    if isinstance(given, Mapping):
        for label in given:
            check_label(label)
        return list(given.items())
    if isinstance(given, str) or callable(given) or not isinstance(given, Iterable) or hasattr(given, "shape"):
        return [(None, given)]
    return [(None, one) for one in given]
