"""The table of results on stdout."""

from collections.abc import Sequence

from .._measures import RATES
from .._simulation import Point

_HEADINGS = ("detector", "SNR", "Eb/N0", "bits", "errors", "BER", "95% interval", "FER")


def format_points(points: Sequence[Point]) -> str:
    more = [
        rate for rate in RATES if rate not in ("ber", "fer") and any(_needs_column(point, rate) for point in points)
    ]
    return aligned([(*_HEADINGS, *map(str.upper, more), "stop"), *(_row(point, more) for point in points)], last="<")


def aligned(rows: Sequence[Sequence[str]], last: str = ">") -> str:
    """Align the columns as plain text, so that a narrow terminal never truncates a number."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<", *">" * (len(widths) - 2), last]
    return "\n".join(
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)).rstrip()
        for row in rows
    )


def _needs_column(point: Point, rate: str) -> bool:
    """Whether this rate was measured, and is not simply the BER."""
    return getattr(point, rate) is not None and not (rate == "ser" and point.symbols == point.bits)


def _row(point: Point, more: list[str]) -> tuple[str, ...]:
    interval = f"{f'{point.ber_low:.2e}' if point.bit_errors else 0} {point.ber_high:.2e}" if point.bits else "-"
    place = (point.detector, f"{point.snr_db:g}", f"{point.ebn0_db:.2f}")
    rates = (_rate(point, "ber"), interval, *(_rate(point, name) for name in ("fer", *more)))
    return (*place, f"{point.bits:.2e}", str(point.bit_errors), *rates, point.status)


def _rate(point: Point, name: str) -> str:
    rate = getattr(point, name)
    if rate is None or not point.bits:
        return "-"
    return f"{rate:.2e}" if rate else f"<{getattr(point, f'{name}_high'):.1e}"
