"""The result for one detector at one SNR, and its form in CSV."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from .._storage import StrPath, atomic_write
from .statistics import Sums, Tally, ber_interval, fer_interval

Status = Literal["errors", "bits", "time", "unfinished", "diverged"]


@dataclass(frozen=True, kw_only=True)
class Point:
    """The error rates of one detector at one SNR.

    `ber_low` to `ber_high` and `fer_low` to `fer_high` are 95% intervals. With no errors `ber` is 0 and
    only the upper bound `ber_high` says anything. With no frames every rate is NaN.

    `status` says what ended the point: enough "errors", the budget of "bits" or of "time", or training
    that "diverged". In the files of an interrupted run it can be "unfinished".

    `seconds` is the wall-clock time of the point without training. `detector_seconds` is the time spent
    inside the detector on the counted frames, summed over workers.

    `ser` is the symbol error rate and `user_ber` each user's BER. With a code, `bler` is the share of the users'
    codewords with a wrong information bit, bits are information bits, and a frame is a codeword of every user.
    What was not measured is None. Equality looks at neither the times, nor symbols, nor single users.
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
    symbols: int | None = field(default=None, compare=False)
    symbol_errors: int | None = field(default=None, compare=False)
    ser: float | None = field(default=None, compare=False)
    ser_low: float | None = field(default=None, compare=False)
    ser_high: float | None = field(default=None, compare=False)
    user_ber: Sequence[float] | None = field(default=None, compare=False, repr=False)
    codewords: int | None = None
    codeword_errors: int | None = None
    bler: float | None = None
    bler_low: float | None = None
    bler_high: float | None = None

    def __post_init__(self) -> None:
        if self.user_ber is not None:
            object.__setattr__(self, "user_ber", tuple(self.user_ber))


RATES = ("ber", "ber_low", "ber_high", "fer", "fer_low", "fer_high")  # NaN without frames
_SYMBOL_FIELDS = ("symbols", "symbol_errors", "ser", "ser_low", "ser_high")
_CODEWORD_FIELDS = ("codewords", "codeword_errors", "bler", "bler_low", "bler_high")
_NOT_IN_CSV = ("seconds", "detector_seconds", "user_ber")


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

    @property
    def total(self) -> Tally:
        return self.whole + self.tail


def make_point(
    detector: str,
    snr_db: float,
    ebn0_db: float,
    frame_bits: int,
    counts: Counts,
    status: Status,
    users: int = 1,
    is_coded: bool = False,
) -> Point:
    tally = counts.total
    measured: dict[str, Any] = dict.fromkeys(RATES, math.nan)
    if tally.frames:
        fer = (tally.frame_errors / tally.frames, *fer_interval(tally))
        measured = dict(zip(RATES, (*_rate(tally, frame_bits), *fer), strict=True))
    # With a code, a user's codeword is its symbol.
    if (symbols := tally if frame_bits == users else tally.symbols).frames:
        values = (symbols.frames * users, symbols.errors, *_rate(symbols, users))
        measured |= zip(_CODEWORD_FIELDS if is_coded else _SYMBOL_FIELDS, values, strict=True)
    if user_bits := tally.symbols.frames * frame_bits // users:
        measured["user_ber"] = [errors / user_bits for errors in tally.user_errors]
    return Point(
        detector=detector,
        snr_db=snr_db,
        ebn0_db=ebn0_db,
        bits=tally.frames * frame_bits,
        bit_errors=tally.errors,
        frames=tally.frames,
        frame_errors=tally.frame_errors,
        status=status,
        seconds=counts.seconds,
        detector_seconds=counts.whole_detector_seconds + counts.tail_detector_seconds,
        **measured,
    )


def _rate(sums: Sums, per_frame: int) -> tuple[float, float, float]:
    return sums.errors / (sums.frames * per_frame), *ber_interval(sums, per_frame)


def write_csv(path: StrPath, points: Sequence[Point]) -> None:
    """Write a row for each point that has frames. Times are left out: equal runs give equal files."""
    unused = _SYMBOL_FIELDS if any(point.codewords for point in points) else _CODEWORD_FIELDS
    columns = [column.name for column in fields(Point) if column.name not in (*_NOT_IN_CSV, *unused)]
    with atomic_write(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(getattr(point, name)) for name in columns] for point in points if point.bits)


def _cell(value: object) -> object:
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
