"""Work that a release began goes on, and what it finished stays."""

import json
from pathlib import Path

import pytest

import scdma_ext as sx
from release import stored
from release.cases import each, each_name, each_release
from release.program import exit_status, saved_points, scdma
from release.results import agree, as_recorded
from runs import csv_rows

pytestmark = pytest.mark.usefixtures("brief_validation", "blank_plots")

MARK = 1000.0  # seconds that no point of these runs really takes


def by_place(points):
    return {(point["detector"], point["snr_db"]): point for point in points}


def as_the_release_counts(release, points, name):
    """The release's record goes up to the last of `MORE_SNRS`, curve by curve."""
    recorded, snrs = release.recorded("stored")[f"run {name}"], {point["snr_db"] for point in points}
    expected = [row for index, row in enumerate(recorded) if stored.MORE_SNRS[index % len(stored.MORE_SNRS)] in snrs]
    return agree([release.calls.counts(point) for point in points], expected, rtol=0.01, atol=3)


def as_well_designed(release, book, name):
    """Design amplifies rounding, so only the quality is compared."""
    return book.minimum_distance() > 0.8 * release.recorded("stored")[f"design {name}"]


def kept(old, new):
    """The times show that a point was not run again."""
    # Intervals are computed anew, and their last digits depend on SciPy's version.
    return all(
        new[key] == (pytest.approx(value, rel=1e-9, abs=0) if key.endswith(("_low", "_high")) and value else value)
        for key, value in old.items()
    )


def cache_entries():
    return {file: file.read_bytes() for file in Path("cache").rglob("*.safetensors")}


@pytest.fixture
def run_folder(released):
    """A copy of a run's folder, among the files that it was made from."""

    def copy(name):
        released("systems", "detectors", "models/layered-finished", "cache", f"runs/{name}")
        return f"runs/{name}"

    return copy


@each("RUNS")
def test_finished_points_stay_and_more_can_be_added(release, name, run_folder):
    folder = run_folder(f"{name}-finished")
    before = by_place(saved_points(folder))
    release.calls.RUNS[name](folder, stored.MORE_SNRS)
    after = by_place(saved_points(folder))
    assert set(after) == {(label, snr_db) for label, _ in before for snr_db in stored.MORE_SNRS}
    for (label, snr_db), old in before.items():
        assert kept(old, after[label, snr_db])
        assert after[label, stored.MORE_SNRS[-1]]["frames"] == old["frames"]
    if name not in release.calls.MAY_IMPROVE:
        assert as_the_release_counts(release, list(after.values()), name)


@each("RUNS")
@pytest.mark.filterwarnings("ignore:it cannot be told whether")  # since the mark makes the point look slow
def test_an_unfinished_point_goes_on_from_its_journal(release, name, run_folder):
    folder = run_folder(f"{name}-unfinished")
    journal = Path(folder, ".ber.journal")
    *earlier, last = journal.read_text().splitlines()
    row = json.loads(last)
    row["counts"]["seconds"] = MARK
    journal.write_text("\n".join([*earlier, json.dumps(row), ""]))
    release.calls.RUNS[name](folder, stored.SNRS)
    points = saved_points(folder)
    assert by_place(points)[row["detector"], row["snr_db"]]["seconds"] > MARK
    assert {point["status"] for point in points} == {"bits"}
    if name not in release.names("NEW_DEFAULTS"):
        assert as_the_release_counts(release, points, name)


@each_name(lambda release: sorted({"default-damping", "compared"} & set(release.names("RUNS"))), lambda _: ())
def test_counts_made_with_an_earlier_default_damping_are_pointed_out(release, name, run_folder, monkeypatch):
    notices = []
    monkeypatch.setattr("scdma_ext._simulation.resuming.notify", lambda message, **_: notices.append(message))
    release.calls.RUNS[name](run_folder(f"{name}-finished"), stored.SNRS)
    assert {notice.split()[4] for notice in notices} == ({"bp", "ep"} if name == "default-damping" else set())
    notices.clear()
    for _ in range(2):
        release.calls.RUNS[name]("another folder", stored.SNRS)
    assert not notices


@each("TRAINED")
def test_a_begun_point_takes_its_parameters_from_the_cache(release, name, run_folder):
    folder = run_folder(f"{name}-unfinished")
    entries = cache_entries()
    release.calls.RUNS[name](folder, stored.SNRS)
    assert cache_entries() == entries


@each_release()
def test_a_cache_entry_spares_the_training(release, run_folder):
    run_folder("stpg-finished")
    entries = cache_entries()
    release.calls.RUNS["stpg"]("new", stored.SNRS)
    assert cache_entries() == entries
    assert as_the_release_counts(release, saved_points("new"), "stpg")


@each("TRAININGS", slow={"design"})
def test_a_checkpoint_goes_on(release, name, released):
    released(f"checkpoints/{name}")
    done = []
    extras = {"checkpoint": f"checkpoints/{name}/checkpoint.safetensors", "progress": lambda n, _: done.append(n)}
    detector, signature = stored.train(release.calls, name, **extras)
    assert min(done) >= 4  # two generations of two mini-batches
    assert as_recorded(release, stored.answers(detector, signature)[:1], f"training {name}", first=1)


@each("MODELS")
def test_an_unfinished_model_is_finished(release, name, released):
    folder = f"models/{name}-unfinished"
    released(folder)
    assert "Trained" in stored.train_model(release.calls, name, folder)
    detector = sx.STPGDetector.load(f"{folder}/detector.safetensors")
    signature = sx.Signature.load(f"{folder}/signature.safetensors")
    assert as_recorded(release, stored.answers(detector, signature)[:1], f"model {name}", first=1)


@each("DESIGNS", slow={"ber", "own-fading"})
def test_a_design_goes_on(release, name, released):
    released(f"designs/{name}")
    done = []
    extras = {"checkpoint": f"designs/{name}/checkpoint.safetensors", "progress": lambda n, _: done.append(n)}
    book = release.calls.design(name, **extras)
    assert min(done) > 1  # the first round was saved
    assert as_well_designed(release, book, name)


@each_release(having="design_by_command")
def test_the_command_finishes_its_design(release, released):
    released("designs/command")
    command = release.calls.design_by_command("designs/command")
    assert exit_status(f"{command} --seed 1") == 1  # so the checkpoint is read
    scdma(command)
    assert as_well_designed(release, sx.Codebook.load("designs/command/book.cb"), "command")
    assert not Path("designs/command/book.cb.checkpoint").exists()


@each_release()
def test_a_reproduction_keeps_its_runs(release, released):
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
