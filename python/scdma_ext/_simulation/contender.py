"""A curve of a sweep: a detector, the system that it serves, and what is sent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from .._system import System
from .chunks import Job
from .scenario import Detector, Scenario

Prepared = tuple[System, Detector]


@dataclass(frozen=True)
class Contender:
    """`prepare(snr_db)` gives the system to send over, which may have learned weights, and the detector
    `f(y, system, snr_db=..., ...)`. It is called only for points that have work left, and may raise
    FloatingPointError to skip one.

    Attributes:
        settings: JSON that names all that `prepare` depends on.
        known_by: what tells whether saved counts came from it. Its "settings" alone; or its "parameters" too; or,
            for a user's detector, its "answers" as well. Then `prepare` must be quick: every saved point is compared.
        released: `prepare` as release 0.1.0 did it, if that can be had.
        remedy: the likely cause if it fails, and what to do.
    """

    label: str
    system: System
    prepare: Callable[[float], Prepared]
    scenario: Scenario = field(default_factory=Scenario)
    settings: Mapping[str, Any] = field(default_factory=dict)
    known_by: Literal["settings", "parameters", "answers"] = "parameters"
    released: Callable[[float], Prepared | None] = lambda _: None
    remedy: str = ""

    def __post_init__(self) -> None:
        check_label(self.label)

    @cached_property
    def frame_bits(self) -> int:
        return self.system.users * self.scenario.user_bits(self.system)

    @cached_property
    def ebn0_offset(self) -> float:
        return self.scenario.ebn0_offset(self.system)

    def job(self, snr_db: float, prepared: Prepared | None = None) -> Job:
        system, detector = prepared or self.prepare(snr_db)
        if (system.chips, system.values.shape) != (self.system.chips, self.system.values.shape):
            raise ValueError(f"the system of detector {self.label!r} differs in size from that of the sweep")
        detector = self.scenario.adopt(detector)
        if self.known_by == "answers":
            self.scenario.check_supplied(self.label, detector, system, snr_db)
        return Job(self.label, system, detector, snr_db, self.scenario)


def check_label(label: object) -> None:
    if not isinstance(label, str) or not label.strip() or not label.isprintable():
        raise ValueError(f"a label must be printable text, not {label!r}")
