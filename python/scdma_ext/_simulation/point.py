"""The result for one detector at one SNR."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from .._checks import real_number
from .._measures import BitErrors, CodewordErrors, FrameErrors, FrameSize, SymbolErrors
from .._measures.totals import fields_of_totals
from .._system.channel_state import SNR_LIMIT_DB
from .counts import Counts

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

    @classmethod
    def from_counts(
        cls,
        detector: str,
        *,
        snr_db: float | None = None,
        ebn0_db: float | None = None,
        bits: int,
        bit_errors: int,
        frames: int | None = None,
        frame_errors: int | None = None,
        symbols: int | None = None,
        symbol_errors: int | None = None,
        codewords: int | None = None,
        codeword_errors: int | None = None,
    ) -> Self:
        """A point from errors that you counted yourself, with rates and 95% intervals, for `plot` and `gains_db`.

        Give `snr_db`, `ebn0_db` or both; the other is NaN. The largest unit whose errors you give (frames, codewords,
        symbols or bits) is taken as the independent sample. So with bits alone the interval is Clopper and Pearson's,
        which is too narrow if errors come in bursts.

        Args:
            detector: the label of the point's curve.
        """
        check_label(detector)
        if snr_db is None and ebn0_db is None:
            raise ValueError("give snr_db, ebn0_db or both")
        place = {
            name: math.nan if value is None else real_number(name, value, -SNR_LIMIT_DB, SNR_LIMIT_DB)
            for name, value in (("snr_db", snr_db), ("ebn0_db", ebn0_db))
        }
        totals = {
            FrameErrors: (frames, frame_errors),
            CodewordErrors: (codewords, codeword_errors),
            SymbolErrors: (symbols, symbol_errors),
            BitErrors: (bits, bit_errors),
        }
        measured: dict[str, Any] = UNMEASURED | place | fields_of_totals(totals)
        return cls(detector=detector, status="bits", seconds=math.nan, detector_seconds=math.nan, **measured)


# The fields that every point has, before there are frames.
UNMEASURED: dict[str, Any] = {
    **dict.fromkeys(("bits", "bit_errors", "frames", "frame_errors"), 0),
    **dict.fromkeys(("ber", "ber_low", "ber_high", "fer", "fer_low", "fer_high"), math.nan),
}


def make_point(detector: str, snr_db: float, ebn0_db: float, size: FrameSize, counts: Counts, status: Status) -> Point:
    return Point(
        detector=detector,
        snr_db=snr_db,
        ebn0_db=ebn0_db,
        status=status,
        seconds=counts.seconds,
        detector_seconds=counts.whole_detector_seconds + counts.tail_detector_seconds,
        **UNMEASURED | counts.total.point_fields(size),
    )


def check_label(label: object) -> None:
    if not isinstance(label, str) or not label.strip() or not label.isprintable():
        raise ValueError(f"a label must be printable text, not {label!r}")
