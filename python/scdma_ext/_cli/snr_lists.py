"""Lists and ranges of decibels on the command line."""

import math
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal, InvalidOperation

from .._system.decibels import MOST_POINTS, TrainingSnr, snr_values
from .messages import UsageError, say


def parse_snr_list(text: str | Iterable[str], flag: str = "--snr") -> list[float]:
    """Values and ranges, separated by commas. START:STOP[:STEP] includes STOP; the step is 1 unless given."""
    values: list[Decimal] = []
    for item in (text if isinstance(text, str) else ",".join(text)).split(","):
        numbers = _numbers(item, flag, "a number or START:STOP[:STEP]", most=3)
        start, stop, step = (*numbers, *[numbers[0], Decimal(1)][len(numbers) - 1 :])
        count = _count(start, stop, step)
        # MATLAB has the step in the middle.
        in_matlab = _count(start, step, stop) if len(numbers) == 3 else 0
        if count < 2 <= in_matlab:
            parts = [part.strip() for part in item.split(":")]
            raise UsageError(
                f"{flag} {item}: a range is START:STOP:STEP here, unlike in MATLAB; "
                f"for {parts[0]} to {parts[2]} in steps of {parts[1]}, write {parts[0]}:{parts[2]}:{parts[1]}"
            )
        if not count:
            raise UsageError(f"{flag} {item}: a step of {step} does not lead from {start} to {stop}")
        if count > MOST_POINTS - len(values):
            raise UsageError(f"{flag} {item}: a sweep takes at most {MOST_POINTS} points")
        points = [start + index * step for index in range(count)]
        if (in_matlab >= 2 and step != stop) or (len(numbers) == 3 and count == 1 and start != stop):
            shown = [f"{float(point):g}" for point in points]
            listed = ", ".join(shown if count <= 12 else [*shown[:3], "...", shown[-1]])
            say(f"{flag} {item} is read as START:STOP:STEP, which gives {listed} dB.")
        values += points
    return snr_values(map(float, values))


def parse_training_snr(text: str, flag: str) -> TrainingSnr:
    """One SNR, or the range LOW:HIGH."""
    numbers = [snr_values(float(number))[0] for number in _numbers(text, flag, "a number or LOW:HIGH", most=2)]
    if len(numbers) == 1:
        return numbers[0]
    if numbers[0] >= numbers[1]:
        raise UsageError(f"{flag} {text}: LOW must be below HIGH")
    return numbers[0], numbers[1]


def _count(start: Decimal, stop: Decimal, step: Decimal) -> int:
    """The number of points in a range; 0 if the step does not lead to its end."""
    if not step or (stop - start) * step < 0:
        return 0
    return min(int((stop - start) / step), MOST_POINTS) + 1


def _numbers(text: str, flag: str, form: str, most: int) -> list[Decimal]:
    # Decimal, because ten binary steps of 0.1 fall short of 1.
    with suppress(InvalidOperation, ValueError):
        numbers = [Decimal(repr(float(part))) for part in text.split(":")]
        if len(numbers) <= most and all(math.isfinite(number) for number in numbers):
            return numbers
    raise UsageError(f"{flag} takes {form}, not {text!r}")
