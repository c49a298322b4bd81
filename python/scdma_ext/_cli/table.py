"""The table of results on stdout."""

from collections.abc import Sequence

from .._simulation import Point

_HEADINGS = ("detector", "SNR", "Eb/N0", "bits", "errors", "BER", "95% interval", "FER", "stop")


def format_points(points: Sequence[Point]) -> str:
    """Plain text, so that no terminal's width cuts a number short."""
    rows = [_HEADINGS, *map(_row, points)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<", *">" * (len(widths) - 2), "<"]
    return "\n".join(
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)).rstrip()
        for row in rows
    )


def _row(point: Point) -> tuple[str, ...]:
    rates = ("-", "-", "-")
    if point.bit_errors:
        rates = (f"{point.ber:.2e}", f"{point.ber_low:.2e} {point.ber_high:.2e}", f"{point.fer:.2e}")
    elif point.bits:
        rates = (f"<{point.ber_high:.1e}", f"0 {point.ber_high:.2e}", f"<{point.fer_high:.1e}")
    place = (point.detector, f"{point.snr_db:g}", f"{point.ebn0_db:.2f}")
    return (*place, f"{point.bits:.2e}", str(point.bit_errors), *rates, point.status)
