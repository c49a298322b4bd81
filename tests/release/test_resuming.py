"""Work that release 0.1.0 began goes on, and what it finished stays."""

import json
from pathlib import Path

import pytest

import scdma_ext as sx
from release import stored
from release.program import counts, saved_points
from release.results import agree, as_recorded, recorded
from runs import csv_rows

pytestmark = pytest.mark.usefixtures("brief_validation", "blank_plots")

MARK = 1000.0  # seconds that no point of these runs really takes


def as_the_release_counts(points, name):
    expected = recorded("stored")[f"run {name}"][: len(points)]
    return agree([counts(point) for point in points], expected, rtol=0.01, atol=3)


def kept(old, new):
    """The times show that a point was not run again."""
    return all(new[key] == value for key, value in old.items())


@pytest.fixture
def run_folder(released):
    """A copy of a run's folder, among the files that it was made from."""

    def copy(name):
        released("systems", "detectors", "models/layered-finished", "cache", f"runs/{name}")
        return f"runs/{name}"

    return copy


@pytest.mark.parametrize("name", stored.RUNS)
def test_finished_points_stay_and_more_can_be_added(name, run_folder):
    folder = run_folder(f"{name}-finished")
    before = saved_points(folder)
    stored.RUNS[name](folder, stored.MORE_SNRS)
    *old, added = after = saved_points(folder)
    assert all(kept(*pair) for pair in zip(before, old, strict=True))
    assert (added["snr_db"], added["frames"]) == (8, old[0]["frames"])
    if name != "stpg-layered":  # a scaled detector may be trained better now
        assert as_the_release_counts(after, name)


@pytest.mark.parametrize("name", stored.RUNS)
def test_an_unfinished_point_goes_on_from_its_journal(name, run_folder):
    folder = run_folder(f"{name}-unfinished")
    journal = Path(folder, ".ber.journal")
    *earlier, last = journal.read_text().splitlines()
    row = json.loads(last)
    row["counts"]["seconds"] = MARK
    journal.write_text("\n".join([*earlier, json.dumps(row), ""]))
    stored.RUNS[name](folder, stored.SNRS)
    points = saved_points(folder)
    assert points[-1]["seconds"] > MARK
    assert as_the_release_counts(points, name)


def test_a_cache_entry_spares_the_training(run_folder):
    run_folder("stpg-finished")
    files = {file: file.read_bytes() for file in Path("cache").rglob("*.safetensors")}
    stored.RUNS["stpg"]("new", stored.SNRS)
    assert {file: file.read_bytes() for file in Path("cache").rglob("*.safetensors")} == files
    assert as_the_release_counts(saved_points("new"), "stpg")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "design")) for n in stored.TRAININGS]
)
def test_a_checkpoint_goes_on(name, released):
    released(f"checkpoints/{name}")
    done = []
    checkpoint = f"checkpoints/{name}/checkpoint.safetensors"
    detector, signature = stored.train(name, checkpoint=checkpoint, progress=lambda count, _: done.append(count))
    assert min(done) >= 4  # two generations of two mini-batches
    assert as_recorded(stored.answers(detector, signature)[:1], f"training {name}", first=1)


@pytest.mark.parametrize("name", stored.MODELS)
def test_an_unfinished_model_is_finished(name, released):
    folder = f"models/{name}-unfinished"
    released(folder)
    assert "Trained" in stored.train_model(name, folder)
    detector = sx.STPGDetector.load(f"{folder}/detector.safetensors")
    assert as_recorded(stored.answers(detector, stored.signature())[:1], f"model {name}", first=1)


def test_a_reproduction_keeps_its_runs(released):
    released("reproduction")

    def runs():
        return {folder: saved_points(folder) for folder in Path("reproduction/runs").iterdir()}

    def errors():
        return [row["bit_errors"] for row in csv_rows("reproduction/load.csv")]

    before, table = runs(), errors()
    stored.reproduce()
    assert set(runs()) == set(before)
    assert all(kept(before[folder][0], points[0]) for folder, points in runs().items())
    assert errors() == table
