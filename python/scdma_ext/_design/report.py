"""What a design for the BER was trained for. Codebook formats have no room for that, so it has a file of its own."""

from pathlib import Path
from typing import Any

from .._messages import argument, warn
from .._storage import RecordFormat, save_json
from .._system import Codebook
from .evaluation import Evaluator

DESIGN_REPORT = RecordFormat("scdma_ext design", 1)


def attach_report(book: Codebook, trained_with: Evaluator, asked_ebn0_db: float | None) -> None:
    """Sets `designed_for`, and warns if training was below the Eb/N0 that was asked for."""
    ebn0_db = round(trained_with.channel.ebn0_db(book, trained_with.snr_db), 2)
    is_lowered = asked_ebn0_db is not None and ebn0_db < asked_ebn0_db - 0.01
    book.designed_for = {
        "ebn0_db": ebn0_db,
        "asked_ebn0_db": asked_ebn0_db,
        "lowered": is_lowered,
        "channel": trained_with.channel._record(book),
        "iterations": trained_with.iterations,
    }
    if is_lowered:
        warn(
            argument("ebn0_db") + f" was lowered from {asked_ebn0_db:g} to {ebn0_db:.2f} dB: beyond that, errors are "
            "too rare to learn from, or the BER stops falling"
        )


def save_report(designed_for: dict[str, Any], codebook_file: Path) -> Path:
    path = codebook_file.with_name(f"{codebook_file.name}.design.json")
    save_json(path, DESIGN_REPORT, designed_for)
    return path
