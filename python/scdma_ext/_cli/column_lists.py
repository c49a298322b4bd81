"""Lists and ranges of a matrix's columns on the command line."""

import re

from .messages import UsageError

_MOST_COLUMNS = 2**20
_ITEM = re.compile(r"\s*(\d{1,15})\s*(?::\s*(\d{1,15})\s*(?::\s*(-?\d{1,15})\s*)?)?")


def parse_columns(text: str, flag: str) -> list[int]:
    """Numbers from 0 and ranges, separated by commas, in their order. START:STOP[:STEP] includes STOP."""
    ranges = [_range(item, flag) for item in text.split(",")]
    if (count := sum(map(len, ranges))) > _MOST_COLUMNS:
        raise UsageError(f"{flag} names {count:,} columns, but it takes at most {_MOST_COLUMNS:,}")
    return [column for columns in ranges for column in columns]


def _range(item: str, flag: str) -> range:
    if not (found := _ITEM.fullmatch(item)):
        raise UsageError(f"{flag} takes columns from 0 and START:STOP[:STEP] ranges, such as 0:15,40, not {item!r}")
    start, stop, step = int(found[1]), int(found[2] or found[1]), int(found[3] or 1)
    columns = range(start, stop + (1 if step > 0 else -1), step) if step else range(0)
    if not columns or (len(columns) == 1 and start != stop):
        order = "; a range is START:STOP:STEP here, unlike in MATLAB" * bool(found[3])
        raise UsageError(f"{flag} {item}: a step of {step} does not lead from {start} to {stop}{order}")
    return columns
