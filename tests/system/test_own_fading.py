"""A user's fading function: the check of its power, and the memory that it takes."""

import random
import tracemalloc
import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from runs import simulate
from scdma_ext._ops.frames import draw_frames
from scdma_ext._system import fading
from scdma_ext._system.randomness import TRANSMIT_STREAM, Source

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SIGNATURE = sx.Signature.peg(12, 8, 3)


def rayleigh(random, shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / 2**0.5


UNIT_POWER = {
    "Rayleigh": rayleigh,
    "shadowing of 12 dB": lambda random, shape: np.exp((2.76 * random.normal(size=shape) - 2.76**2 / 2) / 2),
    "Pareto": lambda random, shape: np.sqrt((random.pareto(1.2, shape) + 1) / 6),
    "seldom strong": lambda random, shape: np.sqrt(np.where(random.random(shape) < 0.05, 18.1, 0.1)),
}


def function_of(law, pace="fast", power=1.0, calls=None):
    def gains(system, frames, antennas, seed):
        if calls is not None:
            calls.append(frames)
        users = 1 if pace == "one gain a call" else system.users
        drawn = law(np.random.default_rng(seed), (frames if pace == "fast" else 1, antennas, 1, users))
        return np.broadcast_to(power**0.5 * drawn, (frames, antennas, 1, users))

    return gains


def one_warning(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    (message,) = (str(warning.message) for warning in caught if "mean power" in str(warning.message))
    return message


@pytest.mark.parametrize("pace", ["fast", "slow", "one gain a call"])
@pytest.mark.parametrize("law", UNIT_POWER)
def test_unit_power_gets_no_warning(law, pace):
    sx.Channel(function_of(UNIT_POWER[law], pace)).draw(SIGNATURE, 1, seed=0)


@pytest.mark.parametrize("pace", ["fast", "slow"])
@pytest.mark.parametrize(("power", "side"), [(2, "higher"), (0.5, "lower"), (1e-9, "lower")])
def test_another_power_is_measured_and_told_once(power, side, pace):
    channel = sx.Channel(function_of(rayleigh, pace, power), antennas=2)
    message = one_warning(lambda: [channel.draw(SIGNATURE, 1, seed=seed) for seed in range(3)])
    assert float(message.split("mean power of ")[1].split(",")[0]) == pytest.approx(power, rel=0.08)
    assert f"dB {side}" in message


def test_gains_that_are_all_zero():
    channel = sx.Channel(function_of(rayleigh, "slow", 0))
    assert "no signal arrives" in one_warning(lambda: channel.draw(SIGNATURE, 1))


@pytest.mark.usefixtures("brief_validation")
def test_every_run_warns_once():
    channel = sx.Channel(function_of(rayleigh, power=2))
    systems, brief = [SIGNATURE, sx.Signature.peg(6, 4, 3)], {"iterations": 2, "train_batches": 1, "max_bits": 100}

    class Begun(Exception):
        pass

    def stop(*_):
        raise Begun

    def design():
        with pytest.raises(Begun):
            sx.design_codebook(sx.Signature.peg(3, 3, 2), objective="ber", channel=channel, effort=1e-3, progress=stop)

    for run in (
        lambda: simulate(systems, ["stpg-layered", "bp"], [4, 6], channel=channel, **brief),
        lambda: sx.train(sx.STPGDetector(2, "layered"), SIGNATURE, 6, channel=channel, batches=1),
        design,
    ):
        assert "3.0 dB higher" in one_warning(run)


def test_a_sound_function_is_called_little():
    calls = []
    function = function_of(rayleigh, calls=calls)
    sx.Channel(function).draw(SIGNATURE, 2048, seed=0)
    assert calls == [2048]
    channel = sx.Channel(function)
    for seed in range(5):
        channel.draw(SIGNATURE, 1, seed=seed)
    assert calls == [2048] * (1 + 5 + 1)


def test_the_check_leaves_the_global_generators_as_the_draw_does():
    def seeding(system, frames, antennas, seed):
        random.seed(seed), np.random.seed(seed), torch.manual_seed(seed)
        return 2 * torch.randn(frames, antennas, 1, system.users)

    def next_numbers():
        return random.random(), np.random.rand(), torch.rand(1)

    channel = sx.Channel(seeding)
    one_warning(lambda: channel.draw(SIGNATURE, 1, seed=0))
    after_the_check = next_numbers()
    channel.draw(SIGNATURE, 1, seed=0)
    assert next_numbers() == after_the_check


def test_a_function_that_serves_one_call_still_draws():
    recorded = [np.ones((2048, 1, 24))]
    assert sx.Channel(lambda *_: recorded.pop()).draw(SIGNATURE, 3).actual["edge_gains"].shape == (3, 24)


@given(first=st.integers(0, 70), frames=st.integers(0, 70), shape=st.sampled_from([(8, 12), (1, 12), (8, 1), (1, 1)]))
def test_gains_are_those_of_the_functions_blocks(first, frames, shape):
    def function(system, frames, antennas, seed):
        return np.broadcast_to(rayleigh(np.random.default_rng(seed), (frames, antennas, *shape)), (32, 50, 8, 12))

    source = Source(SIGNATURE, frames, 5, TRANSMIT_STREAM, first)
    dense = np.concatenate([function(SIGNATURE, 32, 50, source.key(f"gains {i}") % 2**32) for i in range(5)])
    expected = dense[first : first + frames, :, *SIGNATURE.indices.numpy()].astype(np.complex64)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fading, "_GAINS_AT_ONCE", 6000)
        np.testing.assert_array_equal(fading.CustomFading(function).draw(source, 50, 0), expected)


def test_a_fingerprint_does_not_depend_on_its_pieces(monkeypatch):
    channel = sx.Channel(function_of(rayleigh), antennas=50)
    whole = channel._record(SIGNATURE)
    monkeypatch.setattr(fading, "_GAINS_AT_ONCE", 500)
    assert channel._record(SIGNATURE) == whole


def test_large_frames_are_asked_for_singly(monkeypatch, tmp_path, no_plot):
    paper = sx.Signature.gallager(1200, 1000, 6)
    assert [fading.block_size(paper, antennas) for antennas in (1, 699, 700, 4096)] == [32, 32, 1, 1]
    monkeypatch.setattr(fading, "_LARGE_FRAME", 1000)
    calls = []
    channel = sx.Channel(function_of(rayleigh, calls=calls), antennas=50)
    simulate(SIGNATURE, "bp", 0, channel=channel, iterations=2, max_bits=24, output=tmp_path)
    assert set(calls) == {1}
    place = {"channel": channel, "snr_db": 0, "seed": 0, "stream": 0}
    whole, part = draw_frames(SIGNATURE, 3, **place), draw_frames(SIGNATURE, 1, first_frame=2, **place)
    assert torch.equal(whole.observation.y[2:], part.observation.y)


def test_neither_a_dense_matrix_nor_a_whole_block_is_kept():
    signature = sx.Signature.gallager(240, 200, 6)
    channel = sx.Channel(lambda system, frames, antennas, seed: np.broadcast_to(1.0, (frames, antennas, 200, 240)), 4)
    tracemalloc.start()  # it sees NumPy's arrays
    gains = channel.draw(signature, 1).actual["edge_gains"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 200 * 240 * 8
    assert gains.untyped_storage().nbytes() == 4 * 1200 * 8
