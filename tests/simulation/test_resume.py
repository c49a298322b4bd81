"""Output folders: resuming and extending give what a fresh run gives, and all else is refused."""

import json
import shutil
import tempfile
from functools import partial

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from runs import csv_rows, simulate, slicer
from scdma_ext._detector.adapter import from_callable
from scdma_ext._simulation import identity
from scdma_ext._simulation.budget import Budget
from scdma_ext._simulation.curve import Curve
from scdma_ext._simulation.grid import Grid
from scdma_ext._simulation.sweep import run_sweep

pytestmark = pytest.mark.usefixtures("no_plot")

ALONE = sx.Signature.from_dense(torch.eye(16))


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("ber.*")}


def trained_curve(label, function_at):
    """A curve whose detector is made for each SNR, as a trained one is."""
    return Curve(
        ALONE, from_callable(slicer, label), prepare=lambda snr_db: (ALONE, from_callable(function_at(snr_db), label))
    )


def sweep(folder, on_chunk=lambda frames: None, budget=None):
    def detector(y, system, snr_db):
        on_chunk(len(y))
        return y

    curve = trained_curve("slicer", lambda _: detector)
    points = run_sweep([curve], Grid.of([5, 7]), budget or Budget(200), output=folder)
    return [(point, point.ser, point.user_ber) for point in points]


def test_the_files_hold_the_points_and_the_configuration(tmp_path):
    points = simulate(ALONE, {"=1+1": slicer, "bp": "bp"}, [-1, 40], seed=7, max_bits=1e4, output=tmp_path)
    rows = csv_rows(tmp_path / "ber.csv")
    assert list(rows[0])[:7] == ["detector", "snr_db", "bits", "bit_errors", "ber", "ber_low", "ber_high"]
    assert [row["detector"] for row in rows] == ["'=1+1", "'=1+1", "bp", "bp"]
    assert [(float(row["snr_db"]), float(row["ber_high"])) for row in rows] == [
        (point.snr_db, point.ber_high) for point in points
    ]
    record = json.loads((tmp_path / "ber.json").read_text())
    assert [sx.Point(**point) for point in record["points"]] == points
    assert record["configuration"]["seed"] == 7
    assert record["budget"]["max_bits"] == 10_000
    assert record["versions"][0]["torch"] == torch.__version__


@pytest.mark.parametrize("finished_chunks", [0, 1, 3, 4, 7])
def test_ctrl_c_loses_only_the_chunk_in_flight(tmp_path, finished_chunks):
    everything, before, after = [], [], []
    fresh = sweep(tmp_path / "fresh", everything.append)

    def interrupt(frames):
        if len(before) == finished_chunks:
            raise KeyboardInterrupt
        before.append(frames)

    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path / "out", interrupt)
    last = json.loads((tmp_path / "out" / "ber.json").read_text())["points"][-1]
    assert last["status"] == "unfinished"
    assert last["ber"] is None or last["ber"] > 0
    assert sweep(tmp_path / "out", after.append) == fresh
    assert before + after == everything
    assert files(tmp_path / "out")["ber.csv"] == files(tmp_path / "fresh")["ber.csv"]


def test_a_crash_at_any_chunk_loses_only_that_chunk(tmp_path):
    sizes = []

    def snapshot(frames):
        shutil.copytree(tmp_path / "live", tmp_path / str(len(sizes)))
        sizes.append(frames)

    fresh = sweep(tmp_path / "live", snapshot)
    assert len(sizes) > 6
    for crash in range(len(sizes)):
        with open(tmp_path / str(crash) / ".ber.journal", "ab") as journal:
            journal.write(b'{"detector": "slicer", "snr_db": 7.0, "counts": {"whole": {"frames": 9')
        redone = []
        assert sweep(tmp_path / str(crash), redone.append) == fresh
        assert redone == sizes[crash:]


def test_a_journal_of_another_run_is_ignored(tmp_path):
    journals = []
    sweep(tmp_path / "a", lambda _: journals.append((tmp_path / "a" / ".ber.journal").read_bytes()))
    first = sweep(tmp_path / "b", budget=Budget(1))
    (tmp_path / "b" / ".ber.journal").write_bytes(journals[-1])
    assert sweep(tmp_path / "b", budget=Budget(1)) == first


@settings(max_examples=8)
@given(
    errors=st.lists(st.integers(1, 300), min_size=3, max_size=3).map(sorted),
    bits=st.lists(st.integers(1, 20_000), min_size=3, max_size=3).map(sorted),
)
def test_raised_budgets_give_what_a_fresh_run_gives(errors, bits):
    with tempfile.TemporaryDirectory() as folder:
        for budget in map(Budget, errors, bits):
            assert sweep(folder, budget=budget) == sweep(None, budget=budget)


def test_more_snrs_and_detectors_extend_a_run(tmp_path):
    simulate(ALONE, "bp", 4, max_seconds=1e-9, output=tmp_path / "out")
    for folder in ("out", "fresh"):
        simulate(ALONE, [slicer, "bp"], [2, 4], output=tmp_path / folder)
    assert files(tmp_path / "out")["ber.csv"] == files(tmp_path / "fresh")["ber.csv"]


def test_a_finished_point_is_not_prepared_again(tmp_path):
    prepared = []
    curve = trained_curve("slicer", lambda snr_db: prepared.append(snr_db) or slicer)
    for snrs in ([1], [1, 2], [1, 2]):
        run_sweep([curve], Grid.of(snrs), Budget(), output=tmp_path)
    assert prepared == [1, 2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 1}, "seed: 0, now 1"),
        ({"system": ALONE.with_values(-ALONE.values)}, "system fingerprint"),
        ({"system": sx.Signature.from_dense(torch.eye(8))}, "system users: 16, now 8"),
        ({"modulation": "qpsk"}, "modulation"),
        ({"fading": "rayleigh"}, "fading"),
        ({"channel": sx.Channel(powers_db=[0, 1])}, "powers_db"),
        ({"iterations": 3}, "bp iterations: 30, now 3"),
        ({"detectors": {"bp": "bp-layered"}}, "bp name"),
        ({"detectors": {"bp": slicer}}, "bp name"),
        ({"detectors": "pg"}, "counts for bp at 2 dB"),
        ({"snr_db": [2, 5]}, "counts for bp at 4 dB"),
        ({"min_errors": 999}, "not lowered"),
        ({"max_bits": 1e7}, "not lowered"),
        ({"max_seconds": 60}, "not lowered"),
    ],
)
def test_another_configuration_is_refused_and_changes_nothing(tmp_path, change, cause):
    arguments = {"system": ALONE, "detectors": "bp", "snr_db": [2, 4], "output": tmp_path}
    simulate(**arguments)
    before = files(tmp_path)
    with pytest.raises(ValueError, match=cause):
        simulate(**arguments | change)
    assert files(tmp_path) == before


class Scale(torch.nn.Module):
    def __init__(self, weight):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.tensor(weight))

    def forward(self, y, system, snr_db):
        return (self.weight * y).sign()


def shifted_decisions(shift):
    return lambda y, system, snr_db: (y + shift).sign()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (lambda y, system, snr_db: y.clamp(max=90), lambda y, system, snr_db: y.clamp(max=91)),
        (partial(sx.bp_detect, iterations=5), partial(sx.bp_detect, iterations=6)),
        (Scale(1.0), Scale(1.001)),
        (shifted_decisions(0.0), shifted_decisions(2.0)),
    ],
    ids=["code", "argument", "weight", "enclosed value"],
)
def test_a_changed_detector_is_refused_even_where_it_makes_no_errors(tmp_path, old, new):
    run = partial(simulate, ALONE, snr_db=17, max_bits=1000, output=tmp_path)
    first = run({"mine": old})
    assert first[0].bit_errors == 0
    assert run({"mine": old}) == first
    before = files(tmp_path)
    with pytest.raises(ValueError, match="'mine' has changed"):
        run({"mine": new})
    assert files(tmp_path) == before


def test_a_detector_that_counts_calls_or_draws_random_numbers_resumes(tmp_path):
    calls = 0

    def dithered(y, system, snr_db):
        nonlocal calls
        calls += 1
        return y + torch.randn_like(y)

    assert simulate(ALONE, dithered, 3, output=tmp_path) == simulate(ALONE, dithered, 3, output=tmp_path)


def test_a_point_does_not_continue_with_other_trained_parameters(tmp_path):
    def run(weight, min_errors):
        curve = trained_curve("stpg", lambda _: Scale(weight))
        run_sweep([curve], Grid.of(5), Budget(min_errors), output=tmp_path)

    run(1.0, 10)
    with pytest.raises(ValueError, match="trained parameters differ"):
        run(2.0, 1000)


@pytest.fixture
def move_to(monkeypatch):
    """Pretend that these parts of the environment have changed."""
    here = identity.environment()
    return lambda **changes: monkeypatch.setattr(identity, "environment", lambda: here | changes)


class Shift(Scale):
    def forward(self, y, system, snr_db):
        return y + self.weight


def run_trained(folder, shift, snrs, min_errors):
    curve = trained_curve("stpg", lambda _: Shift(shift))
    return run_sweep([curve], Grid.of(snrs), Budget(min_errors), output=folder)


def test_parameters_that_another_processor_rounded_differently_go_on(tmp_path, move_to):
    run_trained(tmp_path, 0.1, 5, 100)
    move_to(instruction_set="another")
    assert run_trained(tmp_path, 0.1001, 5, 1000) == run_trained(None, 0.1001, 5, 1000)


def test_a_point_that_a_new_release_trains_differently_is_kept_and_others_are_added(tmp_path, move_to):
    (before,) = run_trained(tmp_path, 0.1, 5, 100)
    move_to(scdma_ext="9.0.0")
    cause = f"stpg at 5 dB cannot go on: its trained parameters differ from those .* scdma_ext {sx.__version__}"
    with pytest.warns(RuntimeWarning, match=cause):
        kept, added = run_trained(tmp_path, 1.0, [5, 6], 1000)
    assert (kept.status, kept.bits, kept.bit_errors) == ("unfinished", before.bits, before.bit_errors)
    assert [added] == run_trained(None, 1.0, 6, 1000)
    assert run_trained(tmp_path / "another", 1.0, 5, 1000)[0].status == "errors"


def test_other_bytecode_of_a_new_python_goes_on_but_a_changed_detector_does_not(tmp_path, move_to):
    simulate(ALONE, {"mine": slicer}, 5, min_errors=100, output=tmp_path)
    move_to(scdma_ext="9.0.0")
    with pytest.raises(ValueError, match="'mine' has changed"):
        simulate(ALONE, {"mine": Shift(0.5)}, 5, output=tmp_path)
    move_to(python="9.0.0")
    recompiled = {"mine": lambda y, system, snr_db: y + 0}
    assert simulate(ALONE, recompiled, 5, output=tmp_path) == simulate(ALONE, recompiled, 5)


def test_finished_points_stay_when_a_release_changes_a_detectors_answers(tmp_path, move_to):
    (before,) = simulate(ALONE, {"mine": shifted_decisions(0.0)}, 5, output=tmp_path)
    move_to(scdma_ext="9.0.0")
    with pytest.warns(RuntimeWarning, match="mine answers differently.*finished points are kept"):
        kept, added = simulate(ALONE, {"mine": shifted_decisions(0.5)}, [5, 6], output=tmp_path)
    assert (kept, added.status) == (before, "errors")


def test_a_failed_first_attempt_does_not_claim_the_folder(tmp_path):
    with pytest.raises(ValueError, match="must return"):
        simulate(ALONE, {"mine": lambda y, system, snr_db: y[0]}, 3, output=tmp_path)
    assert simulate(ALONE, {"mine": slicer}, 4, seed=1, output=tmp_path)[0].status == "errors"


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"seed": 0', '"seed": 1'), "edited"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "version 4"),
        (lambda text: "[1, 2]", "not written by scdma_ext"),
    ],
)
def test_a_spoilt_record_is_refused_and_kept(tmp_path, spoil, cause):
    sweep(tmp_path)
    (tmp_path / "ber.json").write_text(spoil((tmp_path / "ber.json").read_text()))
    before = files(tmp_path)
    with pytest.raises(ValueError, match=cause):
        sweep(tmp_path)
    assert files(tmp_path) == before


def test_somebody_elses_results_are_not_overwritten(tmp_path):
    (tmp_path / "ber.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"holds a ber\.csv but no ber\.json"):
        sweep(tmp_path)
    with pytest.raises(NotADirectoryError, match="must be a folder"):
        sweep(tmp_path / "ber.csv")
    assert files(tmp_path) == {"ber.csv": b"mine"}


def test_a_second_run_on_one_folder_is_refused(tmp_path):
    def intrude(_):
        with pytest.raises(RuntimeError, match="in use by another run"):
            sweep(tmp_path)

    assert sweep(tmp_path, intrude) == sweep(None)
