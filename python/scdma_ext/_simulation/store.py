"""A sweep's state on disk: ber.json, ber.csv, and a journal of the chunks since they were written."""

import json
import math
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from io import FileIO
from pathlib import Path
from typing import Any

import torch

from .._extension import build_info
from .budget import Budget
from .folder import as_json, read_record, refusal, require_same, write_record
from .point import Counts, Point, write_csv
from .statistics import Tally

Key = tuple[str, float]  # a detector's label and an SNR

_KIND = "scdma_ext simulation"
_VERSION = 1
_JOURNAL = ".ber.journal"


@dataclass
class State:
    """The counts of a point, and what identifies the detector that they came from."""

    counts: Counts = field(default_factory=Counts)
    digest: str | None = None
    probe: list[float] | None = None


class Store:
    """The files in a locked folder.

    Writing ber.json safely takes longer than a chunk, so each chunk only appends a line to the journal.
    The journal names the ber.json that it continues, and is ignored beside any other.
    """

    def __init__(
        self, folder: Path, configuration: Mapping[str, Any], budget: Budget, origin: Mapping[str, Any] | None
    ) -> None:
        self.folder = folder
        self._configuration = configuration
        self._budget = budget
        self._origin = origin
        self._environments = [_environment()]
        self._journal: FileIO | None = None

    def load(self) -> dict[Key, State]:
        """The saved points that have counts. Refuse a folder that this run would not simply extend."""
        record = read_record(self.folder / "ber.json", _KIND, _VERSION, ("ber.csv", "ber.png"))
        if record is None:
            return {}
        states = dict(map(_from_row, record["state"]))
        self._replay_journal(record["crc32"], states)
        if states:
            self._require_extension(record["configuration"], list(states))
            self._require_no_lower_budget(record["budget"])
            self._origin = record["origin"] or self._origin
            earlier = [entry for entry in record["versions"] if entry not in self._environments]
            self._environments = earlier + self._environments
        return states

    def save(self, points: list[Point], states: Mapping[Key, State]) -> None:
        """Write ber.json and ber.csv, and start an empty journal."""
        content = {
            "configuration": self._configuration,
            "origin": self._origin,
            "budget": asdict(self._budget),
            "versions": self._environments,
            "points": [{name: _no_nan(value) for name, value in vars(point).items()} for point in points],
            "state": [_to_row(key, state) for key, state in states.items() if state.counts.frames],
        }
        checksum = write_record(self.folder / "ber.json", _KIND, _VERSION, content)
        write_csv(self.folder / "ber.csv", points)
        if self._journal is not None:
            self._journal.close()
        self._journal = FileIO(self.folder / _JOURNAL, "w")
        self._journal.write(_journal_header(checksum))

    def log(self, key: Key, state: State) -> None:
        """Record the new state of a point. `save` must have come first."""
        assert self._journal is not None
        self._journal.write(f"{json.dumps(_to_row(key, state))}\n".encode())

    def close(self) -> None:
        """Remove the journal. Only right straight after `save`."""
        if self._journal is not None:
            self._journal.close()
            (self.folder / _JOURNAL).unlink(missing_ok=True)

    def _replay_journal(self, checksum: int, states: dict[Key, State]) -> None:
        path = self.folder / _JOURNAL
        lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
        if lines[:1] != [_journal_header(checksum)]:
            return
        for line in lines[1:]:
            try:
                states.update([_from_row(json.loads(line))])
            except (KeyError, TypeError, ValueError):
                return  # cut off by a crash; the chunks from here on are run again

    def _require_extension(self, saved: dict[str, Any], counted: list[Key]) -> None:
        wanted = as_json(self._configuration)
        growing = {"detectors": None, "snr_db": None}
        require_same(self.folder, saved | growing, wanted | growing)
        for label, snr_db in counted:
            if label not in wanted["detectors"] or snr_db not in wanted["snr_db"]:
                raise refusal(self.folder, f"it holds counts for {label} at {snr_db:g} dB, which this run would drop")
            require_same(self.folder, saved["detectors"][label], wanted["detectors"][label], f"{label} ")

    def _require_no_lower_budget(self, saved: Mapping[str, float | None]) -> None:
        for name, new in asdict(self._budget).items():
            old = saved[name] or math.inf
            if (new or math.inf) < old:
                raise refusal(self.folder, f"its budget can be raised but not lowered ({name}: {old:g}, now {new:g})")


def _journal_header(checksum: int) -> bytes:
    return f"{_KIND} journal {_VERSION} after {checksum}\n".encode()


def _to_row(key: Key, state: State) -> dict[str, Any]:
    counts = vars(state.counts) | {"whole": vars(state.counts.whole), "tail": vars(state.counts.tail)}
    return {"detector": key[0], "snr_db": key[1], **vars(state), "counts": counts}


def _from_row(row: Mapping[str, Any]) -> tuple[Key, State]:
    tallies = {name: Tally(**row["counts"][name]) for name in ("whole", "tail")}
    return (row["detector"], row["snr_db"]), State(Counts(**row["counts"] | tallies), row["digest"], row["probe"])


def _no_nan(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value


def _environment() -> dict[str, Any]:
    build = build_info()
    return {
        "scdma_ext": build["version"],
        "torch": build["torch"],
        "instruction_set": build["instruction_set"],
        "python": platform.python_version(),
        "platform": platform.platform(),
        "threads": torch.get_num_threads(),
    }
