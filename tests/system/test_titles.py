"""Channels that differ have different titles."""

import itertools
from functools import partial

import scdma_ext as sx
from scdma_ext._simulation.coded import scenario_of
from scdma_ext._system.fading import LAWS


def nakagami(system, frames, antennas, seed, m=1):
    raise AssertionError("a title draws no gains")


def enclosing(m):
    return lambda *arguments: nakagami(*arguments, m=m)


def test_the_link_is_named():
    assert [str(sx.Channel(name)) for name in ("rayleigh", "rayleigh-user", "rayleigh-chip", "rayleigh-flat")] == [
        "Rayleigh uplink",
        "flat Rayleigh uplink",
        "Rayleigh downlink",
        "flat Rayleigh downlink",
    ]
    assert str(sx.Channel("rayleigh-chip", 2, 5, 0, [0, -3])) == "Rician downlink (K = 5), 2 antennas, powers 0/-3 dB"
    assert str(sx.Channel(partial(nakagami, m=3))) == "fading by nakagami(m=3)"


def test_no_two_channels_share_a_title():
    functions = [nakagami, partial(nakagami, m=2), partial(nakagami, m=3), enclosing(2), enclosing(3)]
    laws = [(law, 0) for law in (None, *LAWS, *functions)] + [(law, k) for law in LAWS for k in (1, 2)]
    powers = [None, [0, 3], [3, 0], range(12), range(11, -1, -1)]
    cases = list(itertools.product(laws, (1, 2), (0, 0.1, 0.2), powers))
    titles = {str(sx.Channel(law, antennas, k, error, power)) for (law, k), antennas, error, power in cases}
    assert len(titles) == len(cases)


def test_a_link_without_interleavers_says_so():
    code, signature = sx.LDPC.generate(24), sx.Signature.peg(4, 4, 2)
    assert "not interleaved" in scenario_of(sx.Channel(), 0, code, interleave=False).describe(signature)
    assert "not interleaved" not in scenario_of(sx.Channel(), 0, code).describe(signature)
