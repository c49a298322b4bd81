"""A stored run never returns counts that the user's present fading function, code or detector would not give."""

import json
import os
import sys
import threading
from collections import Counter
from functools import lru_cache, partial, wraps
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import torch

import scdma_ext as sx
from runs import simulate, without_times
from scdma_ext._simulation.variables import Variables

pytestmark = [pytest.mark.usefixtures("no_plot", "brief_validation"), pytest.mark.filterwarnings("error")]

ALONE = sx.Signature.from_dense(torch.eye(4))
CODE = sx.LDPC.generate(96)
THRESHOLD = 3.0
configuration, package = ModuleType("my_configuration"), ModuleType("my_package")
configuration.threshold, package.configuration = 3.0, configuration


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("ber.*")}


def require_refusal(run, folder, cause):
    before = files(folder)
    with pytest.raises(ValueError, match=cause):
        run()
    assert files(folder) == before


def blocking(share):
    def gains(system, frames, antennas, seed):
        is_clear = torch.rand(frames, 1, 1, generator=torch.Generator().manual_seed(seed)) >= share
        return is_clear.expand(frames, antennas, len(system.values)).to(torch.complex64)

    return gains


@pytest.mark.parametrize(("old", "new"), [(0.01, 0.03), (1e-3, 2e-3), (2e-6, 1e-5)])
def test_fading_that_blocks_another_share_of_the_frames_is_refused(tmp_path, old, new):
    def run(share):
        return simulate(ALONE, "bp", 20, fading=blocking(share), iterations=1, max_bits=2e6, output=tmp_path)

    assert run(old) == run(old)
    require_refusal(partial(run, new), tmp_path, "different configuration|the fading function has changed")


def test_so_are_its_checkpoints_and_its_entry_in_the_training_cache(tmp_path, monkeypatch):
    def train(share):
        detector = sx.STPGDetector(2, "layered")
        sx.train(detector, ALONE, 8, fading=blocking(share), batches=1, checkpoint=tmp_path / "state")

    train(0.001)
    train(0.001)
    with pytest.raises(ValueError, match="another gains_sample"):
        train(0.002)
    monkeypatch.setenv("SCDMA_CACHE", str(tmp_path / "cache"))
    for share in 0.001, 0.002, 0.001:
        simulate(ALONE, "stpg-layered", 8, fading=blocking(share), iterations=2, train_batches=1, max_bits=100)
    assert len(list((tmp_path / "cache").iterdir())) == 2


class OwnCode:
    n, k, encode = CODE.n, CODE.k, staticmethod(CODE.encode)

    def __init__(self, iterations):
        self.iterations = iterations

    def decode(self, llr):
        return CODE.decode(llr, self.iterations or int(os.environ["ITERATIONS"]))


@pytest.mark.parametrize("is_visible", [True, False])
def test_a_decoder_with_more_iterations_is_refused(tmp_path, monkeypatch, is_visible):
    def run(iterations, output=tmp_path):
        monkeypatch.setenv("ITERATIONS", str(iterations))
        code = OwnCode(iterations if is_visible else None)
        return simulate(ALONE, "bp", ebn0_db=2, code=code, iterations=1, output=output)

    assert run(20) == run(20) != run(100, None)
    require_refusal(partial(run, 100), tmp_path, "different configuration|the code has changed")


def test_curves_of_two_decoders_are_not_merged(tmp_path):
    for name, iterations, ebn0_db in ("a", 20, 1), ("b", 20, 2), ("c", 21, 3):
        simulate(ALONE, "bp", ebn0_db=ebn0_db, code=OwnCode(iterations), max_bits=500, output=tmp_path / name)
    with pytest.warns(RuntimeWarning, match="more bits needed"):
        assert list(sx.gains_db([tmp_path / name for name in "abc"], 1e-2)) == ["a: bp", "c: bp"]


def flipping_outliers(y, threshold):
    """Wrong only in the rare frames with a large sample, which a few test frames do not show."""
    return torch.where(y.abs() > 10 + threshold, -y, y)


def by_global(y, system, snr_db):
    return flipping_outliers(y, THRESHOLD)


def by_module(y, system, snr_db):
    return flipping_outliers(y, configuration.threshold)


class ByAttribute:
    def __init__(self, threshold):
        self.settings = {"threshold": threshold, "calls": 0}

    def __call__(self, y, system, snr_db):
        self.settings["calls"] += 1
        return flipping_outliers(y, self.settings["threshold"])


class BySlot:
    __slots__ = ("threshold",)

    def __init__(self, threshold):
        self.threshold = threshold

    def detect(self, y, system, snr_db):
        return flipping_outliers(y, self.threshold)


def by_nested_module(y, system, snr_db):
    return flipping_outliers(y, package.configuration.threshold)


def by_late_import(y, system, snr_db):
    from my_configuration import threshold

    return flipping_outliers(y, threshold)


def by_environment(y, system, snr_db):
    return flipping_outliers(y, float(os.environ["MY_THRESHOLD"]))


def by_file(y, system, snr_db):
    return flipping_outliers(y, float(Path("threshold.txt").read_text()))


class ByHeldModule:
    def __init__(self, _):
        self.settings = configuration

    def __call__(self, y, system, snr_db):
        return flipping_outliers(y, self.settings.threshold)


def by_decorator(threshold):
    return wraps(sx.bp_detect)(lambda y, system, snr_db: flipping_outliers(y, threshold))


def by_helper(threshold):
    helper = lru_cache(lambda: threshold)
    return lambda y, system, snr_db: flipping_outliers(y, helper())


@pytest.mark.parametrize(
    "make",
    [
        lambda threshold: lambda y, system, snr_db: flipping_outliers(y, threshold),
        lambda _: by_global,
        lambda _: by_module,
        ByAttribute,
        lambda threshold: BySlot(threshold).detect,
        by_helper,
        lambda _: by_nested_module,
        lambda _: by_late_import,
        ByHeldModule,
        lambda _: by_environment,
        lambda _: by_file,
        by_decorator,
    ],
    ids=[
        "enclosed",
        "global",
        "module",
        "attribute",
        "slot",
        "cached helper",
        "package",
        "import",
        "held module",
        "environment",
        "file",
        "wraps",
    ],
)
def test_a_detector_that_changes_only_on_rare_frames_is_refused(tmp_path, monkeypatch, make):
    def run(threshold):
        monkeypatch.setitem(globals(), "THRESHOLD", threshold)
        monkeypatch.setattr(configuration, "threshold", threshold)
        monkeypatch.setenv("MY_THRESHOLD", str(threshold))
        Path("threshold.txt").write_text(str(threshold))
        return simulate(ALONE, {"mine": make(threshold)}, 20, max_bits=2e5, output=tmp_path)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "my_configuration", configuration)
    assert run(3.5) == run(3.5)
    require_refusal(partial(run, 3.7), tmp_path, r"detector 'mine' has changed .*the same frames now give")


def test_counters_cost_no_recount_and_a_harmless_change_costs_one(tmp_path):
    sizes, frames_by_snr, unseeded = [], Counter(), np.random.default_rng()

    def run(note):
        def mine(y, system, snr_db):
            sizes.append(len(y))
            frames_by_snr[snr_db] += len(y) + unseeded.random()
            return y if note else None

        sizes.clear()
        return simulate(ALONE, mine, [2, 3], max_bits=2000, output=tmp_path), sum(size for size in sizes if size > 16)

    (first, _), *later = run("a"), run("a"), run("b"), run("b")
    assert later == [(first, 0), (first, 1000), (first, 0)]
    assert {points[0].seconds for points, _ in later} == {first[0].seconds}


def test_a_random_detector_is_compared_within_its_spread(tmp_path):
    def run(dither):
        mine = {"mine": lambda y, system, snr_db: y + dither * torch.randn_like(y)}
        return simulate(ALONE, mine, 6, min_errors=2000, output=tmp_path)

    torch.manual_seed(0)
    first = run(0.5)
    assert run(0.5) == first
    with pytest.warns(RuntimeWarning, match="has changed, .* replace the old ones"):
        (changed,) = run(0.55)
    assert changed.bit_errors != first[0].bit_errors
    assert run(0.55) == [changed]
    require_refusal(partial(run, 1.0), tmp_path, "has changed")


def test_an_extended_run_with_own_fading_and_code_equals_a_fresh_one(tmp_path):
    run = partial(simulate, ALONE, "bp", 4, iterations=1)
    run(fading=blocking(0.1), code=OwnCode(5), max_bits=2000, output=tmp_path)
    again = partial(run, fading=blocking(0.1), code=OwnCode(5), max_bits=9000)
    assert without_times(again(output=tmp_path)) == without_times(again())


def test_what_cannot_be_looked_into_is_known_to_be_so():
    ordinary = [torch.Generator(), torch.nn.Linear(2, 2), threading.Lock(), CODE, {1, 2}, json, torch.float32, print]
    ordinary.append(ordinary)
    assert Variables(ordinary).is_complete
    for opaque in (number for number in range(3)), torch.nn.LazyLinear(2), torch.empty(2, device="meta"), by_file:
        assert not Variables([opaque]).is_complete
    deep = []
    for _ in range(5000):
        deep = [deep]
    assert not Variables(deep).is_complete
