"""A curve of a sweep: a detector, the system that it serves, and what is sent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from .._detector import Detector
from .._measures import FrameSize
from .._system import System
from .chunks import Job
from .point import check_label
from .scenario import Scenario

Prepared = tuple[System, Detector]


@dataclass(frozen=True)
class Curve:
    """What is simulated at each SNR.

    Attributes:
        detector: gives the curve its label. It is the one that runs, unless there is a `prepare`.
        settings: JSON of all that the detector depends on. For a user's own it says nothing.
        prepare: for a detector that is trained. From an SNR it makes the system to send over, which may have learned
            weights, and the detector. It is called only for points that have work left, and may raise
            FloatingPointError to skip one.
        recall: from an SNR and a release, what that release prepared; None if `prepare` gives the same or must do.
    """

    system: System
    detector: Detector
    scenario: Scenario = field(default_factory=Scenario)
    settings: Mapping[str, Any] = field(default_factory=dict)
    prepare: Callable[[float], Prepared] | None = None
    recall: Callable[[float, str], Prepared | None] = lambda snr_db, release: None

    def __post_init__(self) -> None:
        check_label(self.label)

    @property
    def label(self) -> str:
        return self.detector.label

    @property
    def is_custom(self) -> bool:
        """Whether its detector is a callable that the user gave."""
        return self.detector.name is None and self.prepare is None

    @property
    def has_default_damping(self) -> bool:
        """Whether its detector is a built-in one that takes a damping, and was given none."""
        return "damping" in self.settings and self.settings["damping"] is None

    @cached_property
    def frame_size(self) -> FrameSize:
        return self.scenario.frame_size(self.system)

    @cached_property
    def ebn0_offset(self) -> float:
        return self.scenario.ebn0_offset(self.system)

    def job(self, snr_db: float, begun_by: str | None = None) -> Job:
        """A point that the release `begun_by` began goes on with the parameters that it trained."""
        system, detector = self.system, self.detector
        if self.prepare is not None:
            system, detector = (begun_by and self.recall(snr_db, begun_by)) or self.prepare(snr_db)
        detector = self.scenario.adapt(detector)
        if self.is_custom:
            self.scenario.check_custom(detector, system, snr_db)
        return Job(system, detector, snr_db, self.scenario)
