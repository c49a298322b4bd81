"""The result for one detector at one SNR, and its form in CSV."""

import csv
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Literal

from .._storage import StrPath, atomic_write
from .statistics import Tally, ber_interval, fer_interval

Status = Literal["errors", "bits", "time", "unfinished", "diverged"]


@dataclass(frozen=True, kw_only=True)
class Point:
    """The error rates of one detector at one SNR.

    `ber_low` to `ber_high` and `fer_low` to `fer_high` are 95% intervals. With no errors `ber` is 0 and
    only the upper bound `ber_high` says anything. With no frames every rate is NaN.

    `status` says what ended the point: enough "errors", the budget of "bits" or of "time", or training
    that "diverged". In the files of an interrupted run it can be "unfinished".

    `seconds` is the wall-clock time of the point without training. `detector_seconds` is the time spent
    inside the detector on the counted frames, summed over workers. Equality ignores both.
    """

    detector: str
    snr_db: float
    bits: int
    bit_errors: int
    ber: float
    ber_low: float
    ber_high: float
    ebn0_db: float
    frames: int
    frame_errors: int
    fer: float
    fer_low: float
    fer_high: float
    status: Status
    seconds: float = field(compare=False)
    detector_seconds: float = field(compare=False)


@dataclass(frozen=True)
class Counts:
    """How far a point has come.

    A chunk that the bit budget cut short is kept apart as `tail`. A run with a larger budget does that
    chunk again in full, and so takes its decisions where a fresh run would.
    """

    whole: Tally = field(default_factory=Tally)
    tail: Tally = field(default_factory=Tally)
    seconds: float = 0.0
    whole_detector_seconds: float = 0.0
    tail_detector_seconds: float = 0.0

    @property
    def frames(self) -> int:
        return self.whole.frames + self.tail.frames


def make_point(detector: str, snr_db: float, ebn0_db: float, frame_bits: int, counts: Counts, status: Status) -> Point:
    tally = counts.whole + counts.tail
    bits = tally.frames * frame_bits
    ber_low, ber_high = ber_interval(tally, frame_bits) if bits else (math.nan, math.nan)
    fer_low, fer_high = fer_interval(tally) if bits else (math.nan, math.nan)
    return Point(
        detector=detector,
        snr_db=snr_db,
        bits=bits,
        bit_errors=tally.bit_errors,
        ber=tally.bit_errors / bits if bits else math.nan,
        ber_low=ber_low,
        ber_high=ber_high,
        ebn0_db=ebn0_db,
        frames=tally.frames,
        frame_errors=tally.frame_errors,
        fer=tally.frame_errors / tally.frames if bits else math.nan,
        fer_low=fer_low,
        fer_high=fer_high,
        status=status,
        seconds=counts.seconds,
        detector_seconds=counts.whole_detector_seconds + counts.tail_detector_seconds,
    )


def write_csv(path: StrPath, points: Iterable[Point]) -> None:
    """Write a row for each point that has frames. Times are left out: equal runs give equal files."""
    columns = [column.name for column in fields(Point) if column.compare]
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(getattr(point, name)) for name in columns] for point in points if point.bits)


def _cell(value: object) -> object:
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
