"""A sweep's state on disk: ber.json, ber.csv, and a journal of the chunks since they were written."""

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from io import FileIO
from pathlib import Path
from typing import Any

from .._storage import refusal, save_json, writing
from .budget import Budget
from .configuration import Configuration, continued_as, would_drop
from .counts import Counts
from .csv_file import write_csv
from .identity import Identity, environment
from .point import Point
from .record import JOURNAL, RESULTS, RESULTS_FILE, journal_header, stored_run

Key = tuple[str, float]  # a curve's label and an SNR


@dataclass
class State:
    """The counts of a point, and what identifies the detector that they came from."""

    counts: Counts = field(default_factory=Counts)
    identity: Identity | None = None


class Store:
    """The files in a locked folder.

    Writing ber.json safely takes longer than a chunk, so each chunk only appends a line to the journal.
    """

    def __init__(
        self, folder: Path, configuration: Configuration, budget: Budget, origin: Mapping[str, Any] | None
    ) -> None:
        self.folder = folder
        self._configuration = configuration
        self._budget = budget
        self._origin = origin
        self._defaults: Mapping[str, Any] = {}
        self._environments = [environment()]
        self._journal: FileIO | None = None

    def load(self, wanted: Collection[Key]) -> dict[Key, State]:
        """The saved points that have counts. Refuse a folder that this run would not simply extend."""
        saved = stored_run(self.folder, ("ber.csv", "ber.png"))
        if saved is None:
            return {}
        counted = dict.fromkeys(row["detector"] for row in saved["state"])
        labels = continued_as(self.folder, saved["configuration"], self._configuration, counted)
        states = {}
        for row in saved["state"]:
            key = labels.get(row["detector"], ""), row["snr_db"]
            if key not in wanted:
                raise would_drop(self.folder, row["detector"], row["snr_db"])
            states[key] = State(Counts.from_json(row["counts"]), Identity(**row["identity"]))
        self._require_no_lower_budget(saved["budget"])
        if not self._configuration["others"]:
            self._origin = saved["origin"] or self._origin
        self._defaults = saved["defaults"]
        self._environments[:0] = [entry for entry in saved["versions"] if entry not in self._environments]
        return states

    def save(self, points: list[Point], states: Mapping[Key, State]) -> None:
        """Write ber.json and ber.csv, and start an empty journal."""
        content = {
            "configuration": self._configuration,
            "defaults": self._defaults,
            "origin": self._origin,
            "budget": asdict(self._budget),
            "versions": self._environments,
            "points": [{name: _no_nan(value) for name, value in vars(point).items()} for point in points],
            "state": [_to_row(key, state) for key, state in states.items() if state.counts.frames],
        }
        checksum = save_json(self.folder / RESULTS_FILE, RESULTS, content)
        write_csv(self.folder / "ber.csv", points)
        if self._journal is not None:
            self._journal.close()
        self._journal = FileIO(self.folder / JOURNAL, "w")
        self._append(journal_header(RESULTS.version, checksum))

    def log(self, key: Key, state: State) -> None:
        """Record the new state of a point. `save` must have come first."""
        self._append(f"{json.dumps(_to_row(key, state))}\n".encode())

    def close(self) -> None:
        """Remove the journal. Call it only straight after `save`, or counts are lost."""
        if self._journal is not None:
            self._journal.close()
            (self.folder / JOURNAL).unlink(missing_ok=True)

    def _append(self, line: bytes) -> None:
        assert self._journal is not None
        with writing(self.folder / JOURNAL):
            while line:  # an unbuffered write may take only a part
                line = line[self._journal.write(line) :]

    def _require_no_lower_budget(self, saved: Mapping[str, float | None]) -> None:
        for name, new in asdict(self._budget).items():
            old = saved[name] or math.inf
            if (new or math.inf) < old:
                raise refusal(self.folder, f"its budget can be raised but not lowered ({name}: {old:g}, now {new:g})")


def _to_row(key: Key, state: State) -> dict[str, Any]:
    assert state.identity is not None
    return {"detector": key[0], "snr_db": key[1], "counts": state.counts.to_json(), "identity": vars(state.identity)}


def _no_nan(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value
