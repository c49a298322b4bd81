"""`scdma train`, and its models in `scdma simulate`."""

from pathlib import Path

import pytest
import torch

import scdma_ext as sx
from scdma_ext._progress import Progress

TRAIN = "train --users 48 --iterations 4 --batches 3 --batch-size 32"
SMALL = sx.Signature.gallager(48, 40, 6, seed=0)


pytestmark = pytest.mark.usefixtures("no_plot", "brief_validation")


def load(folder="model"):
    return sx.STPGDetector.load(f"{folder}/detector.safetensors"), sx.Signature.load(f"{folder}/signature.safetensors")


def assert_same_model(first, second):
    torch.testing.assert_close(first[0].state_dict(), second[0].state_dict(), rtol=0, atol=0)
    assert torch.equal(first[1].to_dense(), second[1].to_dense())


def saved_points():
    return sx.load_results("results")


@pytest.mark.parametrize(
    ("name", "learn"),
    [("stpg", None), ("stpg-joint", "paper"), pytest.param("stpg-design", "design", marks=pytest.mark.slow)],
)
def test_the_saved_model_is_what_python_trains_and_what_simulate_runs(scdma, name, learn):
    assert scdma(f"{TRAIN} --detector {name} --snr 8 --learning-rate 0.01").status == 0
    detector = sx.STPGDetector(4, "layered" if learn == "design" else "flooding")
    signature = sx.train(detector, SMALL, 8, learn_signature=learn, batches=3, batch_size=32, learning_rate=0.01)
    assert_same_model(load(), (detector, signature))
    assert scdma("simulate --model model --detector bp").status == 0
    assert saved_points() == sx.simulate(signature, {"model": detector, "bp": "bp"}, 8, progress=False)


def test_a_model_brings_its_range_and_modulation(scdma):
    assert scdma(f"{TRAIN} --detector stpg-layered --snr 6:7.5 --modulation qpsk").status == 0
    assert scdma("simulate --model model --users 48 --quiet")[::2] == (0, "")
    assert [(point.snr_db, point.bits // point.frames) for point in saved_points()] == [
        (6, 96),
        (7, 96),
        (7.5, 96),
    ]
    assert "trained for 6 to 7.5 dB" in scdma("simulate --model model --snr 9 --output other").err
    assert "trained for qpsk" in scdma("simulate --model model --modulation bpsk").err
    assert "brings its own signature" in scdma("simulate --model model --users 24").err


def test_a_model_is_trained_on_the_channel_of_the_flags(scdma):
    flags = "--fading rayleigh-chip --antennas 2 --rician-k 3"
    assert scdma(f"{TRAIN} --detector stpg-layered --snr 4 {flags}").status == 0
    detector, channel = sx.STPGDetector(4, "layered"), sx.Channel("rayleigh-chip", antennas=2, rician_k=3)
    assert_same_model(load(), (detector, sx.train(detector, SMALL, 4, channel=channel, batches=3, batch_size=32)))
    assert scdma(f"simulate --model model {flags} --quiet")[::2] == (0, "")
    other = scdma("simulate --model model --fading rayleigh-chip --rician-k 3 --output other")
    assert "differs from this run's in antennas" in other.err
    assert "(antennas: 2, now 3)" in scdma(f"{TRAIN} --detector stpg-layered --snr 4 {flags} --antennas 3").err


def test_interrupted_training_resumes(scdma, monkeypatch):
    def interrupt_late(self, task, share, detail=""):
        if share > 0.6:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "update", interrupt_late)
        assert scdma(f"{TRAIN} --detector stpg-joint --quiet").status == 130
    assert "run the same `scdma train` again" in scdma("simulate --model model").err
    assert "different configuration" in scdma(TRAIN).err
    assert "Resuming" in scdma(f"{TRAIN} --detector stpg-joint").err
    assert scdma(f"{TRAIN} --detector stpg-joint --output fresh").status == 0
    assert_same_model(load(), load("fresh"))


def test_a_model_is_never_overwritten(scdma):
    assert scdma(TRAIN).status == 0
    before = {path: path.read_bytes() for path in Path("model").iterdir()}
    assert "already holds" in scdma(TRAIN).out
    for change in ("--snr 9", "--seed 1", "--detector stpg-layered", "--batches 4", "--fading rayleigh"):
        status, _, err = scdma(f"{TRAIN} {change}")
        assert status == 1
        assert "different configuration" in err
    assert {path: path.read_bytes() for path in Path("model").iterdir()} == before
    Path("model/training.json").unlink()
    assert "no training.json" in scdma(TRAIN).err


def test_results_of_one_model_are_not_continued_with_another(scdma):
    assert scdma(TRAIN).status == scdma(f"{TRAIN} --batches 4 --output other").status == 0
    assert scdma("simulate --model model").status == scdma("simulate --model model").status == 0
    assert "'model' has changed" in scdma("simulate --model other").err
    (alone,) = saved_points()
    assert scdma("simulate --model model --model other --detector bp").status == 0
    assert [point.detector for point in saved_points()] == ["model", "model: bp", "other", "other: bp"]
    network, signature = load("other")
    assert saved_points()[::2] == [alone, *sx.simulate(signature, {"other": network}, 11, progress=False)]


def test_diverged_training_saves_no_model(scdma):
    status, _, err = scdma(f"{TRAIN} --learning-rate 1e30")
    assert status == 1
    assert "diverged" in err
    assert not Path("model/detector.safetensors").exists()
