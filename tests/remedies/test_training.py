"""What the messages of training advise, followed to the letter."""

import shutil
import warnings
from pathlib import Path

import pytest
import torch

import scdma_ext as sx
from advice import refused
from cases import error_rate
from release import stored

pytestmark = pytest.mark.usefixtures("brief_validation")

SMALL = sx.Signature.gallager(60, 50, 6)


def gain(detector, snr_db, at_db=None, **settings):
    """The BER after training over that before. No warning may come."""
    link = {"snr_db": at_db or snr_db, "frames": 200, "modulation": detector.modulation}
    with warnings.catch_warnings(action="ignore"):
        before = error_rate(detector, SMALL, **link)
    with warnings.catch_warnings(action="error"):
        sx.train(detector, SMALL, snr_db, **{"batches": 1, "batch_size": 32} | settings)
    with warnings.catch_warnings(action="ignore"):
        return error_rate(detector, SMALL, **link) / before


def timid(**options):
    """A scaled detector that a few updates improve."""
    detector = sx.STPGDetector(3, "layered", **options)
    torch.nn.init.constant_(detector._steps.log_step, -1.5)
    return detector


@pytest.mark.parametrize(
    ("cause", "make", "batches", "rate"),
    [
        ("in generation 1", lambda: sx.STPGDetector(4), 2, 1e20),
        ("BER rises", lambda: sx.STPGDetector(4), 2, 1),
        ("steps are zero or infinite", timid, 1, 100),
    ],
)
def test_a_smaller_learning_rate_mends_divergence(cause, make, batches, rate):
    detector = make()
    message = refused("ry a smaller learning rate", sx.train, detector, SMALL, 8, batches=batches, learning_rate=rate)
    assert cause in message
    assert gain(detector, 8, batches=batches, learning_rate=0.03) < 1


@pytest.mark.slow
def test_steps_that_start_too_large_need_more_batches_or_layers():
    detector = sx.STPGDetector(3)
    message = refused("try more batches at the default learning rate, or the layered", gain, detector, 22)
    assert "smaller" not in message
    assert gain(detector, 22, batches=50) < 0.3
    sx.train(layered := sx.STPGDetector(3, "layered"), SMALL, 22, batches=1, batch_size=32)
    assert error_rate(layered, SMALL, 22, 200) < 0.05


@pytest.mark.parametrize(
    "change", [{"learning_rate": 0.03}, pytest.param({"batches": 12}, marks=pytest.mark.slow)], ids=str
)
def test_training_that_lost_is_repeated_more_gently_or_for_longer(change):
    detector, settings = sx.STPGDetector(3, "layered"), {"batches": 1, "batch_size": 4, "learning_rate": 0.6}
    with pytest.warns(RuntimeWarning, match="try a smaller learning rate or more batches"):
        sx.train(detector, SMALL, 9, **settings)
    # At that rate, rounding decides whether a run gains. Most do.
    assert any(gain(detector, 9, seed=seed, **settings | change) < 1 for seed in range(3))


def test_the_papers_detector_is_trained_anew_after_a_loss():
    with pytest.warns(RuntimeWarning, match="train a new one with a smaller learning rate"):
        sx.train(spoilt := sx.STPGDetector(4), SMALL, 8, batches=2, batch_size=32, learning_rate=0.5)
    assert error_rate(spoilt, SMALL, 8, 200) > 1.2 * error_rate(sx.STPGDetector(4), SMALL, 8, 200)
    assert gain(sx.STPGDetector(4), 8, batches=2, learning_rate=0.03) < 1


def test_the_detector_is_made_for_the_channel_and_for_one_kind_of_snr():
    channel = sx.Channel(modulation="qpsk")
    refused("make it with modulation='qpsk'", gain, timid(), 9, channel=channel)
    assert gain(timid(modulation="qpsk"), 9, channel=channel) < 1
    refused("give either snr_db to train or snr_range to the detector", gain, timid(snr_range=(6, 12)), 9)
    assert gain(timid(snr_range=(6, 12)), None, at_db=9) < 1


def test_a_checkpoint_of_another_run(tmp_path):
    def train(seed, file):
        sx.train(detector := sx.STPGDetector(1), SMALL, 6, batches=1, batch_size=8, seed=seed, checkpoint=file)
        return torch.nn.utils.parameters_to_vector(detector.parameters()).tolist()

    first, second = train(0, path := tmp_path / "state"), train(1, None)
    refused("repeat that run's settings to go on with it, or choose another file, or delete it", train, 1, path)
    assert (train(0, path), train(1, tmp_path / "other")) == (first, second)
    path.unlink()
    assert train(1, path) == second


@pytest.mark.slow
@pytest.mark.usefixtures("no_plot")
def test_a_new_folder_trains_anew_what_the_first_release_trained_badly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCDMA_CACHE", "cache")
    shutil.copytree(stored.FOLDER / "cache", "cache")
    shutil.copytree(stored.FOLDER / "runs" / "stpg-layered-unfinished", "old")
    spoilt = sx.STPGDetector(3, "layered")
    torch.nn.init.ones_(spoilt._steps.log_step)
    for file in Path("cache").glob("*/detector.safetensors"):
        if sx.STPGDetector.load(file).schedule == "layered":
            spoilt.save(file)

    def run(folder):
        settings = {"iterations": 3, "train_batches": 2, "min_errors": 10**6, "max_bits": 12_000, "progress": False}
        return sx.simulate(stored.signature(), "stpg-layered", stored.SNRS, output=folder, **settings)[-1].ber

    with pytest.warns(RuntimeWarning) as caught:
        run("old")
    assert "run into a new output folder to have them trained anew" in str(caught[0].message)
    with warnings.catch_warnings(action="error"):
        assert run("new") < 0.8 * error_rate(spoilt, stored.signature(), stored.SNRS[-1], 500)
