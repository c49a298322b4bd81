"""What `simulate` counts, against closed forms and direct counts."""

import math
import time
from functools import partial

import numpy as np
import pytest
import torch
from scipy.stats import norm

import scdma_ext as sx
from runs import simulate, slicer
from scdma_ext._detector.adapter import from_callable
from scdma_ext._simulation import chunks
from scdma_ext._simulation.chunks import Job
from scdma_ext._simulation.scenario import Scenario
from scdma_ext._training import TrainedModel

pytestmark = pytest.mark.usefixtures("no_plot", "brief_validation")

ALONE = sx.Signature.from_dense(torch.eye(64))
NEVER = 10**12


def near(point, truth):
    """Within twice the 95% interval, so that the outcome does not hang on the seed."""
    return abs(point.ber - truth) <= point.ber_high - point.ber_low < 0.2 * truth


def test_lone_users_follow_the_q_function(device):
    points = simulate(ALONE.to(device), ["bp", "pg", slicer], [-2, 3.5, 8])
    assert [(p.detector, p.snr_db) for p in points] == [
        (name, snr) for name in ("bp", "pg", "slicer") for snr in (-2, 3.5, 8)
    ]
    for point in points:
        ber = norm.sf(10 ** (point.snr_db / 20))
        assert near(point, ber)
        assert abs(point.fer - (1 - (1 - ber) ** 64)) <= point.fer_high - point.fer_low
        assert point.ebn0_db == pytest.approx(point.snr_db - 10 * math.log10(2), abs=1e-4)
        assert (point.bits, point.status) == (64 * point.frames, "errors")
        assert point.ber == point.bit_errors / point.bits
        assert 0 < point.detector_seconds < point.seconds
    assert len({(p.snr_db, p.bit_errors) for p in points}) == 3  # the same frames and the same decisions


def test_lone_users_under_rayleigh_fading_follow_the_closed_form():
    for fading in ("rayleigh", "rayleigh-user"):
        (point,) = simulate(ALONE, "bp", 8, fading=fading, min_errors=2000)
        ebn0 = 10 ** (point.ebn0_db / 10)
        assert near(point, (1 - math.sqrt(ebn0 / (1 + ebn0))) / 2)


@pytest.mark.parametrize("modulation", ["qpsk", "4pam", "16qam"])
def test_soft_symbols_and_llrs_are_read_alike(modulation):
    def zero_forcing(y, system, *, snr_db, modulation):
        return y / 10 ** (snr_db / 20)

    symbols, llrs = simulate(ALONE, [zero_forcing, "bp"], 9, modulation=modulation, min_errors=2000)
    distance = math.sqrt(10**0.9 / (1 if modulation == "qpsk" else 5))
    q1, q3, q5 = norm.sf(distance * np.array([1, 3, 5]))
    truth = q1 if modulation == "qpsk" else (3 * q1 + 2 * q3 - q5) / 4
    assert near(symbols, truth)
    assert near(llrs, truth)


def test_a_codebook_of_qpsk_points_follows_the_q_function():
    points = torch.tensor([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 2**0.5
    book = sx.Codebook.from_dense(torch.eye(8)[:, None, :] * points[None, :, None])
    (point,) = simulate(book, "bp", 6)
    assert point.bits == 16 * point.frames
    assert near(point, norm.sf(math.sqrt(2 * 10 ** (point.ebn0_db / 10))))


@pytest.mark.filterwarnings("ignore:.* fails at")
def test_the_interval_covers_the_truth_when_whole_frames_fail():
    def sometimes_inverted(y, system, *, snr_db):
        noise = y[:, :1] - y[:, :1].sign() * 10 ** (snr_db / 20)
        return torch.where(noise > 2, -y, y)

    points = simulate(ALONE, sometimes_inverted, np.linspace(20, 30, 200), min_errors=5)
    assert np.mean([p.ber_low <= norm.sf(2) <= p.ber_high for p in points]) >= 0.92


def test_no_errors_give_a_bound_and_the_bit_budget_is_kept_to_a_frame():
    (point,) = simulate(ALONE, slicer, 30, max_bits=64_001)
    assert (point.frames, point.bit_errors, point.ber, point.ber_low, point.status) == (1001, 0, 0, 0, "bits")
    assert point.ber_high == pytest.approx(1 - 0.025 ** (1 / 1001))


def test_a_time_budget_ends_on_a_prefix_of_the_same_frames():
    def slow(y, system, snr_db):
        time.sleep(0.02)
        return y

    (timed,) = simulate(ALONE, slow, 3, min_errors=NEVER, max_bits=NEVER, max_seconds=0.05)
    (counted,) = simulate(ALONE, slicer, 3, min_errors=NEVER, max_bits=timed.bits)
    assert timed.status == "time"
    assert timed.bit_errors == counted.bit_errors > 0


@pytest.mark.filterwarnings("ignore:. fails at")
def test_frames_are_distinct_shared_by_detectors_and_keyed_by_seed_and_snr():
    def frames(snrs, seed=0):
        seen = {"a": [], "b": []}

        def record(label, y, system, snr_db):
            seen[label].append(y.clone())
            return y.zero_() + 1  # a detector may spoil its input

        both = {label: partial(record, label) for label in seen}
        simulate(ALONE, both, snrs, seed=seed, min_errors=NEVER, max_bits=64 * 300)
        assert torch.equal(torch.cat(seen["a"]), torch.cat(seen["b"]))
        return torch.cat(seen["a"])

    first = frames([0.3])
    assert len(first.unique(dim=0)) == 300
    assert torch.equal(frames([7, 0.1 + 0.2])[300:], first)
    for other in (frames([0.3], seed=1), frames([0.300001]), frames([-0.3])):
        assert abs(np.corrcoef(first.flatten(), other.flatten())[0, 1]) < 0.04


def test_counts_do_not_depend_on_threads(small):
    results = []
    for threads in (1, 3):
        torch.set_num_threads(threads)
        results.append(simulate(small, ["pg", "bp", "bp-layered"], [6, 10], min_errors=300))
    assert results[0] == results[1]


def test_a_batch_gives_the_counts_of_its_chunks(small, device):
    small = small.to(device)
    job = Job(small, from_callable(sx.bp_detect, "bp"), 6.0, Scenario(), max_frames=300)
    batch = job.batch(0, math.inf)
    assert [len(frames) for frames in batch] == [32, 32, 64, 128, 44]
    together = chunks.run_batch(job, batch)
    assert [c.tally for c in together] == [chunks.run_batch(job, [frames])[0].tally for frames in batch]
    drawn = job.scenario.draw(small, 6.0, range(300))
    wrong = (sx.bp_detect(drawn.observation.y, small, snr_db=6) < 0) != drawn.bits.bool()
    assert sum(chunk.tally.bits.errors for chunk in together) == wrong.sum()


@pytest.mark.parametrize(
    "name", ["stpg", "stpg-layered", "stpg-joint", pytest.param("stpg-design", marks=pytest.mark.slow)]
)
def test_a_trained_name_is_the_detector_that_train_gives(small, name):
    (point,) = simulate(small, name, 8, seed=3, iterations=3, train_batches=3)
    detector = sx.STPGDetector(3, "layered" if name in ("stpg-layered", "stpg-design") else "flooding")
    learn = {"stpg-joint": "paper", "stpg-design": "design"}.get(name)
    signature = sx.train(detector, small, 8, seed=3, batches=3, learn_signature=learn)
    assert [point] == simulate(signature, {name: detector}, 8, seed=3)


def test_diverged_training_skips_the_point_and_gives_no_rate(small, monkeypatch, tmp_path):
    def diverge_at_9(detector, signature, recipe, progress):
        if recipe.snr_range == (9, 9):
            raise FloatingPointError("training diverged")
        return TrainedModel(detector, signature)

    monkeypatch.setattr("scdma_ext._simulation.lineup.trained", diverge_at_9)
    with pytest.warns(RuntimeWarning, match="stpg at 9 dB was skipped"):
        skipped, counted = simulate(small, "stpg", [9, 10], output=tmp_path)
    assert (skipped.status, skipped.bits, counted.status) == ("diverged", 0, "errors")
    assert math.isnan(skipped.ber)
    assert math.isnan(skipped.ber_high)
    assert "stpg,9.0" not in (tmp_path / "ber.csv").read_text()


@pytest.mark.parametrize(
    "convert", [torch.Tensor.numpy, torch.Tensor.double, torch.Tensor.bfloat16, lambda y: y.T.contiguous().T]
)
def test_other_kinds_of_output_count_the_same(convert):
    plain, converted = simulate(ALONE, [slicer, lambda y, system, snr_db: convert(y)], 3)
    assert plain.bit_errors == converted.bit_errors


def nan_in_frame_5(y):
    return y.index_fill(0, torch.tensor([5]), math.nan)


@pytest.mark.parametrize(
    ("modulation", "spoil", "error", "message"),
    [
        (None, lambda y: y[:, :-1], ValueError, r"\[32, 63\].*must return real LLRs \[32, 64\]"),
        (None, lambda y: y[0], ValueError, "must return"),
        (None, lambda y: y * 1j, ValueError, "complex tensor"),
        (None, lambda y: y < 0, TypeError, "torch.bool"),
        (None, lambda y: (y < 0).float(), ValueError, "only zeros and ones"),
        (None, lambda y: None, TypeError, "NoneType"),
        (None, nan_in_frame_5, ValueError, "NaN for frame 5 at 3 dB"),
        ("qpsk", nan_in_frame_5, ValueError, "NaN for frame 5"),
        ("16qam", nan_in_frame_5, ValueError, "NaN for frame 5"),
        ("qpsk", lambda y: y.real, ValueError, r"LLRs \[32, 64, 2\] or complex soft symbols \[32, 64\]"),
    ],
)
def test_unreadable_output_is_refused(modulation, spoil, error, message):
    with pytest.raises(error, match=f"'mine'.*{message}"):
        simulate(ALONE, {"mine": lambda y, system, **_: spoil(y)}, 3, modulation=modulation)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"system": torch.eye(4)}, TypeError, "Signature or a Codebook"),
        ({"system": sx.Signature.from_dense(torch.ones(2, 64))}, ValueError, "BP.s limit"),
        ({"detectors": []}, ValueError, "no detector"),
        ({"detectors": "mpa"}, ValueError, "unknown detector 'mpa'"),
        ({"detectors": 3}, TypeError, "name or a callable"),
        ({"detectors": [slicer, slicer]}, ValueError, "two detectors are called 'slicer'"),
        ({"detectors": {"a\nb": slicer}}, ValueError, "printable"),
        ({"snr_db": []}, ValueError, "empty"),
        ({"snr_db": "6:12"}, TypeError, "snr_db"),
        ({"snr_db": [math.nan]}, ValueError, "SNR"),
        ({"min_errors": 0}, ValueError, "min_errors"),
        ({"min_errors": 2.5}, ValueError, "whole number"),
        ({"max_bits": math.inf}, ValueError, "max_bits"),
        ({"max_seconds": math.nan}, ValueError, "max_seconds"),
        ({"seed": -1}, ValueError, "seed"),
        ({"modulation": "9psk"}, ValueError, "9psk"),
        ({"modulation": "8psk", "detectors": "stpg"}, ValueError, "8psk"),
        ({"snr_db": None}, ValueError, "exactly one of snr_db and ebn0_db"),
        ({"ebn0_db": 3}, ValueError, "exactly one of snr_db and ebn0_db"),
        ({"system": {}}, ValueError, "no system"),
        ({"channel": "rayleigh"}, TypeError, "must be a Channel"),
        ({"iterations": 0}, ValueError, "iterations"),
        ({"damping": 1}, ValueError, "damping"),
        ({"allow_half": True}, ValueError, "allow_half has no effect on bp"),
        ({"detectors": slicer, "iterations": 3}, ValueError, "iterations has no effect on slicer"),
        ({"detectors": "stpg", "train_snr_db": (9, 6)}, ValueError, "train_snr_db"),
        ({"fading": "rice"}, ValueError, "rice"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(change, error, message, tmp_path):
    with pytest.raises(error, match=message):
        simulate(**{"system": ALONE, "detectors": "bp", "snr_db": 3, **change}, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()
