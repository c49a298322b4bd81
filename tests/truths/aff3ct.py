"""AFF3CT's reference curves (github.com/aff3ct/error_rate_references)."""

from typing import NamedTuple


class Row(NamedTuple):
    ebn0_db: float
    words: int
    bit_errors: int
    word_errors: int
    ber: float
    finished: bool


def published(path):
    lines = [line for line in path.read_text().splitlines() if line[:1] == " " and "|" in line]
    rows = [line.replace("||", "|").split("|") for line in lines]
    return [
        Row(
            float(row[1]),
            int(float(row[2])),
            int(row[3]),
            int(row[4]),
            float(row[5]),
            not row[-1].strip().endswith("x"),
        )
        for row in rows
    ]
