import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
import torch

import scdma_ext as sx
from cases import irregular, randn
from scdma_ext._ops.frames import draw_frames
from scdma_ext._system.channel import channel_of
from scdma_ext._system.fading import LAWS

SIGNATURE = sx.Signature.gallager(12, 10, 6)
ALONE = sx.Signature.from_dense(torch.eye(1))


def own_fading(system, frames, antennas, seed):
    return np.random.default_rng(seed).normal(size=(frames, antennas, system.chips, system.users))


CHANNELS = [
    *(sx.Channel(name, antennas=2) for name in LAWS),
    sx.Channel(antennas=3),
    sx.Channel(powers_db=[0, 3], estimate_error=0.1),
    sx.Channel("rayleigh-chip", rician_k=2, estimate_error=0.1, powers_db=[0, 3], modulation="8psk"),
    sx.Channel(own_fading, antennas=2),
]


@pytest.mark.parametrize("channel", CHANNELS, ids=str)
@pytest.mark.parametrize("hold", [1, 7])
def test_a_frame_does_not_depend_on_its_chunk(device, channel, hold):
    options = {"channel": channel, "snr_db": 3, "seed": 1, "stream": 2, "hold": hold}
    whole = draw_frames(SIGNATURE.to(device), 700, **options)
    part = draw_frames(SIGNATURE.to(device), 400, first_frame=300, **options)
    assert torch.equal(whole.observation.y[300:], part.observation.y)
    if (gains := whole.observation.channel.gains) is not None:
        assert torch.equal(gains[300:], part.observation.channel.gains)
        changes = (gains[1:] != gains[:-1]).flatten(1).any(dim=1).nonzero().flatten() + 1
        assert changes.tolist() == list(range(hold, 700, hold))


@pytest.mark.parametrize(
    ("fading", "distinct"), [("rayleigh", 60), ("rayleigh-user", 12), ("rayleigh-chip", 10), ("rayleigh-flat", 1)]
)
@pytest.mark.parametrize("k", [0, 3])
def test_each_law_has_its_gains_mean_and_power(fading, distinct, k):
    actual, known = sx.Channel(fading, antennas=2, rician_k=k).draw(SIGNATURE, 20000, seed=0)
    (gains,) = (value for name, value in actual.items() if name != "antennas")
    assert actual.keys() == known.keys()
    assert len(gains[0].real.unique()) == 2 * distinct
    assert gains.mean().item() == pytest.approx(math.sqrt(k / (k + 1)), abs=0.015)
    assert gains.abs().square().mean().item() == pytest.approx(1, abs=0.02)


def test_the_downlink_gives_a_chips_users_one_gain():
    gains = sx.Channel("rayleigh-chip").draw(SIGNATURE, 3, seed=0).actual["edge_gains"].view(3, 10, 6)
    assert torch.equal(gains, gains[..., :1].expand_as(gains))


def test_an_estimate_error_leaves_the_true_gains_alone():
    actual, known = sx.Channel("rayleigh", estimate_error=0.04).draw(SIGNATURE, 2000, seed=0)
    assert torch.equal(actual["edge_gains"], sx.Channel("rayleigh").draw(SIGNATURE, 2000, seed=0).actual["edge_gains"])
    error = known["edge_gains"] - actual["edge_gains"]
    assert error.abs().square().mean().item() == pytest.approx(0.04, rel=0.02)
    assert (error * actual["edge_gains"].conj()).mean().abs() < 2e-3


def test_powers_keep_the_snr_and_real_samples():
    actual, _ = sx.Channel(powers_db=[0, 10 * math.log10(3)]).draw(SIGNATURE, 20000)
    torch.testing.assert_close(actual["user_gains"][0].square(), torch.tensor([0.5, 1.5] * 6))
    y = sx.transmit(SIGNATURE, 20000, snr_db=10, seed=0, **actual)[1]
    assert y.square().mean().item() == pytest.approx(11, rel=0.02)


@pytest.mark.parametrize("antennas", [1, 2, 4])
@pytest.mark.parametrize("snr_db", [-20, 5, 30])
def test_the_bound_for_maximum_ratio_combining(antennas, snr_db):
    p = (1 - math.sqrt(1 / (1 + 10 ** (-snr_db / 10)))) / 2
    expected = p**antennas * sum(math.comb(antennas - 1 + i, i) * (1 - p) ** i for i in range(antennas))
    assert sx.Channel("rayleigh", antennas).single_user_ber(ALONE, snr_db) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("antennas", "k"), [(1, 4), (2, 1.5)])
def test_the_bound_for_rician_fading(antennas, k):
    power = scipy.stats.ncx2(2 * antennas, 2 * antennas * k, scale=1 / (2 * (k + 1)))
    expected = scipy.integrate.quad(lambda g: power.pdf(g) * scipy.stats.norm.sf(math.sqrt(2 * 10**0.6 * g)), 0, 20)[0]
    assert sx.Channel("rayleigh", antennas, k).single_user_ber(ALONE, 6) == pytest.approx(expected, rel=1e-5)


def test_the_bound_stays_exact_far_into_the_tail():
    assert sx.Channel().single_user_ber(ALONE, 26) == pytest.approx(scipy.stats.norm.sf(10**1.3), rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("channel", "snr_db"),
    [
        (sx.Channel(antennas=2), -3),
        (sx.Channel("rayleigh", antennas=2), -6),
        (sx.Channel("rayleigh-user", antennas=4, modulation="16qam"), 2),
        (sx.Channel("rayleigh-chip", rician_k=3, powers_db=[0, 6]), -2),
        (sx.Channel("rayleigh-flat", rician_k=5, antennas=2, modulation="qpsk"), -2),
        (sx.Channel(modulation="8psk"), -1),
        (sx.Channel("rayleigh-user", modulation="8psk"), 9),
    ],
    ids=str,
)
def test_users_alone_attain_the_bound(channel, snr_db):
    signature = sx.Signature.from_dense(torch.kron(torch.eye(2), torch.tensor([[1.0], [-0.6]])))
    actual, known = channel.draw(signature, 60000, seed=0)
    x, y = sx.transmit(signature, 60000, snr_db=snr_db, seed=0, **actual)
    llr = sx.bp_detect(y, signature, snr_db=snr_db, iterations=1, **known)
    ber = ((llr < 0) != sx.to_bits(x, channel.modulation)).double().mean().item()
    assert ber == pytest.approx(channel.single_user_ber(signature, snr_db), rel=0.05)


def test_ebn0_is_that_of_one_antenna():
    assert sx.Channel().ebn0_db(SIGNATURE, 11) == pytest.approx(11 - 3.802, abs=1e-3)  # n0 / (2 beta)
    assert sx.Channel(modulation="16qam").ebn0_db(SIGNATURE, 11) == pytest.approx(11 - 6.812, abs=1e-3)  # n0 / (4 beta)
    assert sx.Channel("rayleigh", antennas=4).snr_db(SIGNATURE, 0, rate=0.5) == pytest.approx(10 * math.log10(0.6))


@pytest.mark.parametrize("channel", CHANNELS, ids=str)
def test_channels_are_values(channel):
    unused = pickle.dumps(replace(channel))
    channel.draw(SIGNATURE, 1, seed=0)
    assert pickle.dumps(channel) == unused
    assert pickle.loads(pickle.dumps(channel)) in {channel}
    with pytest.raises(AttributeError):
        channel.antennas = 5
    record = json.loads(json.dumps(channel._record(SIGNATURE)))
    assert [other._record(SIGNATURE) == record for other in CHANNELS].count(True) == 1


def test_a_function_is_known_by_its_gains():
    same, louder = sx.Channel(lambda *given: own_fading(*given)), sx.Channel(lambda *given: 1.1 * own_fading(*given))
    assert sx.Channel(own_fading)._record(SIGNATURE) == same._record(SIGNATURE) != louder._record(SIGNATURE)


def test_a_function_may_give_one_gain_for_all_users_of_a_chip():
    signature, per_chip = irregular(), randn(17, 1) / 0.87  # of unit mean power
    channel = sx.Channel(lambda system, frames, antennas, seed: per_chip.expand(frames, antennas, 17, 1))
    gains = channel.draw(signature, 2).known["edge_gains"]
    assert torch.equal(gains.real, per_chip[signature.indices[0], 0].expand(2, -1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fading": "rician"}, "fading must be one of"),
        ({"antennas": 0}, "antennas"),
        ({"antennas": 2.0}, "antennas"),
        ({"rician_k": 3}, "needs a fading"),
        ({"fading": "rayleigh", "rician_k": -1}, "rician_k"),
        ({"estimate_error": math.nan}, "estimate_error"),
        ({"powers_db": 3}, "list"),
        ({"powers_db": [0, math.inf]}, "powers_db"),
        ({"powers_db": [0] * 5}, "5 entries, but there are 12 users"),
        ({"modulation": "psk"}, "modulation"),
        ({"fading": lambda system, frames, antennas, seed: torch.randn(frames, antennas, 60)}, "same seed"),
        ({"fading": lambda system, frames, antennas, seed: torch.ones(frames, 60)}, "must return"),
        ({"fading": lambda system, frames, antennas, seed: torch.ones(frames, antennas, 60) / 0}, "infinity"),
        ({"fading": lambda *_: None}, "NumPy array"),
    ],
)
def test_bad_channels(settings, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sx.Channel(**settings)._check(SIGNATURE)


def test_keywords_fill_a_channel_in_but_never_overrule_it():
    assert channel_of(sx.Channel(antennas=2), modulation="qpsk") == sx.Channel(antennas=2, modulation="qpsk")
    assert channel_of(None, modulation="bpsk") == sx.Channel()
    with pytest.raises(ValueError, match="give it once"):
        channel_of(sx.Channel("rayleigh"), fading="rayleigh-user")
