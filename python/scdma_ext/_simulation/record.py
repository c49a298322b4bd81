"""Reading ber.json and its journal, as any release wrote them, in the present layout."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._storage import StrPath
from .configuration import frames_of
from .folder import UnreadableRecord, load_record, read_record
from .point import RATES, Point

Record = dict[str, Any]

KIND = "scdma_ext simulation"
VERSION = 2
NAME = "ber.json"
JOURNAL = ".ber.journal"


def load_results(folder: StrPath) -> list[Point]:
    """The points in the `output` folder of a simulation, or in its ber.json, as `simulate` returned them.

    The folder may come from any release, and may be in use: it is then read as last saved, at most 30 seconds ago.
    """
    unmeasured: dict[str, Any] = dict.fromkeys(RATES, math.nan)
    return [
        Point(**unmeasured | {name: value for name, value in row.items() if value is not None})
        for row in _existing(folder)["points"]
    ]


def curve_configurations(folder: StrPath) -> dict[str, dict[str, Any]]:
    """By label, all that decides a curve's counts: its frames, and the settings of its "detector"."""
    configuration = _existing(folder)["configuration"]
    return {
        label: frames_of(configuration, label) | {"detector": settings}
        for label, settings in configuration["detectors"].items()
    }


def read(file: Path, companions: tuple[str, ...] = ()) -> Record | None:
    """The record of a folder that a run is to use. None if there is none yet."""
    record = read_record(file, KIND, VERSION, companions)
    return record and _up_to_date(file.parent, record)


def started(folder: StrPath | None) -> Record | None:
    """The record of a folder that holds counts."""
    file = None if folder is None else Path(folder, NAME)
    record = read(file) if file and file.is_file() else None
    return record if record and record["state"] else None


def journal_header(version: int, checksum: int) -> bytes:
    """The journal names the ber.json that it continues, and is ignored beside any other."""
    return f"{KIND} journal {version} after {checksum}\n".encode()


def _existing(folder: StrPath) -> Record:
    path = Path(folder)
    if not path.exists():
        raise FileNotFoundError(f"{folder} does not exist")
    file = path / NAME if path.is_dir() else path
    if not file.exists():
        raise FileNotFoundError(f"{folder} holds no {NAME}, so it is not the output folder of a simulation")
    try:
        return _up_to_date(file.parent, load_record(file, KIND, VERSION))
    except UnreadableRecord as error:
        if file.suffix != ".json":
            raise ValueError(f"{file}: is no {NAME}; give the output folder of a simulation") from None
        table = file.with_suffix(".csv")
        raise ValueError(f"{error}{f'; its error rates are also in {table}' * table.is_file()}") from None


def _up_to_date(folder: Path, record: Record) -> Record:
    """In the present layout, with what the journal adds in its "state"."""
    rows = {(row["detector"], row["snr_db"]): row for row in [*record["state"], *_journal(folder, record)]}
    record["state"] = list(rows.values())
    return _from_version_1(record) if record["version"] == 1 else record


def _journal(folder: Path, record: Record) -> Iterator[Record]:
    try:
        header, *lines = (folder / JOURNAL).read_bytes().splitlines(keepends=True) or [b""]
    except FileNotFoundError:
        return
    for line in lines if header == journal_header(record["version"], record["crc32"]) else ():
        try:
            row = json.loads(line)
        except ValueError:
            return  # cut off by a crash; the chunks from here on are run again
        if not isinstance(row, dict) or not {"detector", "snr_db", "counts"} <= set(row):
            return
        yield row


def _from_version_1(record: Record) -> Record:
    """It had one system, and counted neither symbols nor users."""
    configuration = record["configuration"] | {"others": {}}
    del configuration["release"]
    for row in record["state"]:
        for tally in (row["counts"]["whole"], row["counts"]["tail"]):
            tally["errors"] = tally.pop("bit_errors")
        row["identity"] = {"digest": row.pop("digest"), "probe": row.pop("probe"), "made_by": record["versions"][-1]}
    for point in record["points"]:
        if point["bits"] == point["frames"] * configuration["system"]["users"] > 0:  # a symbol is a bit
            point |= {"symbols": point["bits"], "symbol_errors": point["bit_errors"]}
            point |= {f"ser{end}": point[f"ber{end}"] for end in ("", "_low", "_high")}
    # BP was undamped unless told otherwise. The call that began such a curve must go on with it.
    counted = [configuration["detectors"][row["detector"]] for row in record["state"]]
    defaults = {settings["name"]: {"damping": 0.0} for settings in counted if settings.get("damping") == 0}
    return record | {"configuration": configuration, "defaults": defaults}
