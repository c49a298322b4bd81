"""Eb/N0, settings, symbols and users, channels, several systems, and reading results back."""

import json
import math
from dataclasses import asdict
from functools import partial
from pathlib import Path

import pytest
import torch
from scipy.stats import norm

import scdma_ext as sx
from runs import without_times
from scdma_ext._simulation.scenario import Scenario

simulate = partial(sx.simulate, progress=False, min_errors=200)
ALONE = sx.Signature.from_dense(torch.eye(16))
RELEASED = Path(__file__).parents[1] / "release" / "0.1.0" / "runs"


def combining(y, system, *, snr_db, antennas, edge_gains):
    return (y * edge_gains.conj()).real.sum(dim=1)


def test_points_given_as_ebn0():
    points = simulate(ALONE, "bp", ebn0_db=[0, 4], modulation="qpsk", min_errors=2000)
    assert [point.ebn0_db for point in points] == [0, 4]
    for point in points:
        assert point.ber == pytest.approx(norm.sf(math.sqrt(2 * 10 ** (point.ebn0_db / 10))), rel=0.08)
    assert points == simulate(ALONE, "bp", [point.snr_db for point in points], modulation="qpsk", min_errors=2000)


def test_no_damping_suits_any_detector():
    assert simulate(ALONE, "pg", 3, damping=0) == simulate(ALONE, "pg", 3)


@pytest.mark.usefixtures("brief_validation")
def test_settings_reach_the_built_in_detectors(small):
    by_hand = {"bp": partial(sx.bp_detect, iterations=2, damping=0.3)}
    assert (
        simulate(small, "bp", 8, iterations=2, damping=0.3) == simulate(small, by_hand, 8) != simulate(small, "bp", 8)
    )
    network = sx.STPGDetector(3, "layered", snr_range=(7, 9))
    sx.train(network, small, batches=1)
    settings = {"iterations": 3, "train_snr_db": [7, 9], "train_batches": 1}
    assert simulate(small, "stpg-layered", 8, **settings) == simulate(small, {"stpg-layered": network}, 8)


def test_symbols_and_users_are_counted_as_by_hand(books):
    book = books["four"]
    (point,) = simulate(book, "bp", 8, min_errors=10**6, max_bits=6 * 300)
    drawn = Scenario().draw(book, 8.0, range(300))
    wrong = (sx.bp_detect(drawn.observation.y, book, snr_db=8) < 0) != drawn.bits
    assert (point.symbols, point.symbol_errors) == (900, wrong.any(dim=2).sum())
    assert point.ber < point.ser_low < point.ser == point.symbol_errors / 900 < point.ser_high < point.fer
    assert point.user_ber == tuple(errors / 600 for errors in wrong.sum(dim=(0, 2)).tolist())
    assert point.bler is None


def test_each_user_has_the_ber_of_its_power():
    (point,) = simulate(ALONE, "bp", 3, channel=sx.Channel(powers_db=[0, -6]), min_errors=20_000)
    powers = torch.tensor([1, 10**-0.6]) / (1 + 10**-0.6) * 2
    assert point.user_ber == pytest.approx(list(norm.sf((powers * 10**0.3).sqrt())) * 8, rel=0.2)
    assert (point.ser, point.ser_high) == (point.ber, point.ber_high)


def test_antennas_follow_the_closed_form_on_any_number_of_threads():
    channel, runs = sx.Channel("rayleigh", antennas=3, rician_k=2), []
    for threads in (1, 3):
        torch.set_num_threads(threads)
        runs.append(simulate(ALONE, combining, -3, channel=channel, min_errors=3000))
    assert without_times(runs[0]) == without_times(runs[1])
    assert runs[0][0].ber == pytest.approx(channel.single_user_ber(ALONE, -3), rel=0.06)


@pytest.mark.parametrize("antennas", [2, 64, 1024])
def test_a_chunk_holds_a_bounded_number_of_gains(antennas):
    signature = sx.Signature.gallager(1200, 1000, 6)
    _, frames = Scenario(sx.Channel(antennas=antennas)).chunk_sizes(signature)
    assert frames == 1 or frames * antennas * 6000 < 2**23


@pytest.mark.usefixtures("no_plot")
def test_a_fading_function_is_known_by_its_gains(tmp_path):
    def law(scale):
        def gains(system, frames, antennas, seed):
            generator = torch.Generator().manual_seed(seed)
            return scale * torch.randn(frames, antennas, 16, dtype=torch.complex64, generator=generator)

        return sx.Channel(gains, antennas=2)

    simulate(ALONE, combining, 3, channel=law(1), min_errors=20, output=tmp_path)
    extended = simulate(ALONE, combining, 3, channel=law(1), output=tmp_path)
    assert without_times(extended) == without_times(simulate(ALONE, combining, 3, channel=law(1)))
    with pytest.raises(ValueError, match=r"different configuration \(gains"):
        simulate(ALONE, combining, 3, channel=law(1.1), output=tmp_path)


@pytest.mark.usefixtures("no_plot")
def test_systems_are_compared_at_equal_ebn0_and_can_join_a_folder(books, tmp_path):
    run = partial(simulate, ebn0_db=[2, 5], iterations=3)
    first = run(books["four"], "bp", output=tmp_path)
    both = run(books, "bp", output=tmp_path)
    assert [(p.detector, p.ebn0_db) for p in both] == [(f"{name}: bp", db) for name in books for db in (2, 5)]
    assert [p.seconds for p in both[:2]] == [p.seconds for p in first]
    assert both[2:] == run(books["two"], {"two: bp": "bp"})
    assert run(dict(reversed(books.items())), "bp", output=tmp_path) == both[2:] + both[:2]
    assert [p.detector for p in run(list(books.values()), "bp")[::2]] == ["system 1: bp", "system 2: bp"]
    with pytest.raises(ValueError, match="system fingerprint"):
        run(books | {"two": books["two"].with_values(-books["two"].values)}, "bp", output=tmp_path)


def test_a_detector_with_the_label_of_a_system_runs_on_it_alone(small):
    network = sx.STPGDetector(3, "layered")
    points = simulate({"a": small, "b": ALONE}, {"a": network, "bp": "bp"}, 5)
    assert [point.detector for point in points] == ["a", "a: bp", "b: bp"]
    assert points[:1] == simulate(small, {"a": network}, 5)
    assert [point.detector for point in simulate({"bp": ALONE, "b": ALONE}, "bp", 5)] == ["bp: bp", "b: bp"]


def test_a_run_writes_its_plot_and_is_read_back(books, tmp_path):
    points = simulate(books["four"], "bp", [5, 60], max_bits=3000, output=tmp_path)
    assert (tmp_path / "ber.png").read_bytes().startswith(b"\x89PNG")
    for path in (tmp_path, str(tmp_path / "ber.json")):
        assert list(map(asdict, sx.load_results(path))) == list(map(asdict, points))


def test_a_failed_plot_loses_no_point(tmp_path, monkeypatch):
    monkeypatch.setattr("scdma_ext._curves.drawing.save_ber_plot", lambda *_, **__: 1 / 0)
    with pytest.warns(RuntimeWarning, match="counts are saved, but .*ber.png could not be written"):
        assert simulate(ALONE, "bp", 3, output=tmp_path) == sx.load_results(tmp_path)


@pytest.mark.parametrize("name", ["bp-finished", "codebook-finished", "model-unfinished"])
def test_results_of_release_1_are_read(name):
    saved = json.loads((RELEASED / name / "ber.json").read_text())["points"]
    for point, row in zip(sx.load_results(RELEASED / name), saved, strict=True):
        assert all(math.isnan(getattr(point, key)) if v is None else getattr(point, key) == v for key, v in row.items())
        assert point.ser == (point.ber if name == "bp-finished" else None)
        assert point.user_ber is None


def test_a_folder_without_results_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"holds no ber\.json"):
        sx.load_results(tmp_path)
    with pytest.raises(FileNotFoundError, match="nowhere does not exist"):
        sx.load_results(tmp_path / "nowhere")
