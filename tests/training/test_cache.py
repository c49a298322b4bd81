import errno
import fcntl
import re
import threading
import time
import warnings
from pathlib import Path

import pytest
import torch

import scdma_ext as sx
from scdma_ext._migrations import cache_key_in
from scdma_ext._storage import checkpoint
from scdma_ext._training import cache
from scdma_ext._training.configuration import cache_key
from scdma_ext._training.recipe import make_recipe

SMALL = sx.Signature.gallager(60, 50, 6)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCDMA_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def steps_taken(signature=SMALL, snr_db=6, iterations=2, **settings):
    calls = []
    start = sx.STPGDetector(iterations)
    detector, _ = cache.trained(
        start, signature, make_recipe(start, snr_db, batches=2, **settings), lambda *_: calls.append(1)
    )
    assert detector.trained_for["snr_db"] == snr_db
    return len(calls)


def test_the_cache_trains_once_for_each_configuration():
    assert [steps_taken(), steps_taken(), steps_taken(channel=sx.Channel(modulation="bpsk"))] == [4, 0, 0]
    for change in (
        {"snr_db": 7},
        {"seed": 1},
        {"iterations": 3},
        {"signature": SMALL.with_values(-SMALL.values)},
        {"channel": sx.Channel(antennas=2)},
    ):
        assert steps_taken(**change) > 0


def test_divergence_is_reported_and_not_cached(folder):
    with pytest.raises(FloatingPointError, match="diverged"):
        cache.trained(
            start := sx.STPGDetector(3, "layered"), SMALL, make_recipe(start, 6, learning_rate=1e4, batches=3)
        )
    assert not list(folder.glob("*/detector*"))


def test_a_bad_entry_of_the_first_release_serves_only_the_point_that_began_with_it():
    start, bad = sx.STPGDetector(6, "layered"), sx.STPGDetector(6, "layered")
    torch.nn.init.ones_(bad._steps.log_step)
    recipe = make_recipe(start, 9, batches=1)
    assert cache.trained_by_release("0.1.0", start, SMALL, recipe) is None
    entry = cache._entry(cache_key_in("0.1.0", cache_key(start, SMALL, recipe))).path
    entry.mkdir(parents=True)
    bad.save(entry / "detector.safetensors")
    assert cache.trained(start, SMALL, recipe).detector._steps.log_step.max() < 0.5
    with pytest.warns(RuntimeWarning, match="more errors than untrained"):
        assert cache.trained_by_release("0.1.0", start, SMALL, recipe).detector._steps.log_step.min() == 1


def test_a_cache_that_cannot_be_made_does_not_end_the_run(folder, monkeypatch):
    folder.write_text("a file")
    with pytest.warns(RuntimeWarning, match="training cache .* cannot be used .* set SCDMA_CACHE"):
        assert steps_taken() == 4
    monkeypatch.setenv("SCDMA_CACHE", f"{folder}-2")
    assert [steps_taken(), steps_taken()] == [4, 0]


@pytest.mark.parametrize(("owner", "name", "steps"), [(checkpoint, "save_tensors", 6), (sx.STPGDetector, "save", 4)])
def test_a_full_disk_does_not_end_the_run(monkeypatch, owner, name, steps):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(owner, name, fail)
    with pytest.warns(RuntimeWarning, match="training cache .*No space left"):
        assert steps_taken() == steps


def test_damaged_files_are_replaced(folder):
    steps_taken()
    (entry,) = folder.iterdir()
    for name in ("detector.safetensors", "checkpoint.safetensors"):
        (entry / name).write_bytes(b"damaged")
    with pytest.warns(RuntimeWarning, match="training cache is not used.*damaged"):
        assert steps_taken() == 4
    with warnings.catch_warnings(action="error"):
        assert steps_taken() == 0


def test_waiting_for_a_lock_is_announced_and_ends_as_advised(folder, monkeypatch, capsys):
    def flock(*_):
        raise OSError(errno.ENOSYS, "no flock")

    steps_taken()
    (entry,) = folder.iterdir()
    (entry / "detector.safetensors").unlink()
    (entry / ".scdma.lock").write_text("4242\nnode17\n")
    monkeypatch.setattr(fcntl, "flock", flock)
    waiting, said = threading.Thread(target=steps_taken, daemon=True), ""
    waiting.start()
    while waiting.is_alive() and not said.endswith("\n"):
        time.sleep(0.01)
        said += capsys.readouterr().err
    assert said.startswith(f"Waiting, since {entry} is in use")
    Path(re.search(r"delete (.*)", said)[1]).unlink()
    waiting.join(30)
    assert (entry / "detector.safetensors").exists()
