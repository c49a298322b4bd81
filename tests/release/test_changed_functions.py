"""0.2.0 tried a user's fading function and decoder on a few frames only. Its folders are checked by counting again."""

import json
import warnings
from pathlib import Path

import pytest

import scdma_ext as sx
from release import stored
from release.program_0_2_0 import Repetition, blocked
from release.releases import Release
from release.stored_0_2_0 import RUNS

pytestmark = pytest.mark.usefixtures("blank_plots")


@pytest.fixture
def release():
    return Release("0.2.0")


def fading_deeper_after_eight_frames(*arguments):
    gains = blocked(0.1)(*arguments)
    gains[8:] /= 3
    return gains


class DecoderThatFailsOnLargeBatches(Repetition):
    def decode(self, llr):
        return super().decode(llr) if len(llr) < 100 else llr


CHANGES = {
    "own-fading": ({"channel": sx.Channel(fading_deeper_after_eight_frames)}, "the fading function"),
    "own-code": ({"code": lambda: DecoderThatFailsOnLargeBatches(iterations=5)}, "the code"),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_refused(name, released):
    released(folder := f"runs/{name}-finished")
    (change, what), before = CHANGES[name], Path(folder, "ber.json").read_bytes()
    with pytest.raises(ValueError, match=f"{what} has changed"):
        RUNS[name](folder, stored.SNRS, **change)
    assert Path(folder, "ber.json").read_bytes() == before
    RUNS[name]("another", stored.SNRS, **change)


@pytest.mark.parametrize("name", CHANGES)
def test_a_slow_point_is_taken_on_trust_with_one_warning(name, released):
    released(folder := f"runs/{name}-unfinished")
    *earlier, last = (journal := Path(folder, ".ber.journal")).read_text().splitlines()
    row = json.loads(last)
    row["counts"]["seconds"] = 1000.0
    journal.write_text("\n".join([*earlier, json.dumps(row), ""]))
    with pytest.warns(RuntimeWarning, match=f"cannot be told whether {CHANGES[name][1]} has changed"):
        RUNS[name](folder, stored.SNRS)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        RUNS[name](folder, stored.SNRS)
