"""Reading ber.json, with the journal of the chunks that were counted since it was written."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .. import _migrations
from .._storage import DamagedFile, Record, RecordFormat, StrPath, folder_record, load_json
from .configuration import curve_configuration
from .point import UNMEASURED, Point

RESULTS = RecordFormat("scdma_ext simulation", 3, {1: _migrations.results_from_1, 2: _migrations.results_from_2})
RESULTS_FILE = "ber.json"
JOURNAL = ".ber.journal"


def load_results(folder: StrPath) -> list[Point]:
    """The points in the `output` folder of a simulation, or in its ber.json, as `simulate` returned them.

    The folder may come from any release, and may be in use: it is then read as last saved, at most 30 seconds ago.
    """
    return [
        Point(**UNMEASURED | {name: value for name, value in row.items() if value is not None})
        for row in _existing(folder)["points"]
    ]


def curve_configurations(folder: StrPath) -> dict[str, dict[str, Any]]:
    """By label, what must be equal for curves of two folders to be parts of one."""
    content = _existing(folder)
    configurations = {
        label: curve_configuration(content["configuration"], label) for label in content["configuration"]["detectors"]
    }
    for row in content["state"]:
        if isinstance(variables := row["identity"]["variables"], dict):
            configurations[row["detector"]]["variables"] = variables["digest"]
    return configurations


def stored_run(folder: StrPath | None, results: Iterable[str] = ()) -> dict[str, Any] | None:
    """The record of a folder that a run is to use, if it holds counts. `results` are as for `folder_record`."""
    content = None if folder is None else folder_record(Path(folder, RESULTS_FILE), RESULTS, results, _add_journal)
    return content if content and content["state"] else None


def journal_header(version: int, checksum: int) -> bytes:
    """The journal names the ber.json that it continues, and is ignored beside any other."""
    return f"{RESULTS.kind} journal {version} after {checksum}\n".encode()


def _existing(folder: StrPath) -> dict[str, Any]:
    path = Path(folder)
    if not path.exists():
        raise FileNotFoundError(f"{folder} does not exist")
    file = path / RESULTS_FILE if path.is_dir() else path
    if not file.exists():
        raise FileNotFoundError(f"{folder} holds no {RESULTS_FILE}, so it is not the output folder of a simulation")
    try:
        return load_json(file, RESULTS, _add_journal).content
    except DamagedFile as error:
        if file.suffix != ".json":
            raise ValueError(f"{file}: is no {RESULTS_FILE}; give the output folder of a simulation") from None
        table = file.with_suffix(".csv")
        raise ValueError(f"{error}{f'; its error rates are also in {table}' * table.is_file()}") from None


def _add_journal(record: Record) -> None:
    """A later row of a point replaces the earlier ones."""
    rows = {(row["detector"], row["snr_db"]): row for row in [*record.content["state"], *_journal(record)]}
    record.content["state"] = list(rows.values())


def _journal(record: Record) -> Iterator[dict[str, Any]]:
    try:
        header, *lines = record.path.with_name(JOURNAL).read_bytes().splitlines(keepends=True) or [b""]
    except FileNotFoundError:
        return
    for line in lines if header == journal_header(record.version, record.checksum) else ():
        try:
            row = json.loads(line)
        except ValueError:
            return  # cut off by a crash; the chunks from here on are run again
        if not isinstance(row, dict) or not {"detector", "snr_db", "counts"} <= set(row):
            return
        yield row
