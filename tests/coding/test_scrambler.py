"""The scrambler of a coded link."""

import copy
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from codes import random_bits
from scdma_ext._coding.layout import Layout
from scdma_ext._coding.stand_in import StandIn

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CODE = sx.LDPC.generate(61)
OWN_CODE = SimpleNamespace(n=CODE.n, k=CODE.k, encode=CODE.encode, decode=CODE.decode)
SIGNATURE = sx.Signature.peg(6, 4, 3, weights="phases")
BITS = random_bits(2, 6, CODE.k)


@pytest.mark.parametrize("interleave", [True, False])
def test_the_sequence_is_the_documented_one(interleave):
    plain, scrambled = (
        sx.CodedLink(SIGNATURE, CODE, "16qam", interleave=interleave, scramble=scramble).encode(BITS)
        for scramble in (False, True)
    )
    for user in range(6):
        flips = np.random.PCG64(user).random_raw(2 * 61)[61:] >> np.uint64(63)
        assert (plain ^ scrambled)[1, :, user].flatten().tolist() == [*flips.tolist(), 0, 0, 0]


def test_recorded_frames_stay_readable():
    sent = sx.CodedLink(SIGNATURE, CODE, scramble=True).encode(torch.zeros(6, CODE.k))
    assert sent[:12, :2].T.tolist() == [[0, 0, 1, 0, 1, 0, 1, 0, 0, 1, 1, 0], [0, 1, 1, 1, 0, 0, 1, 1, 1, 0, 0, 1]]


@given(st.builds(Layout, st.integers(1, 4), st.integers(1, 20), st.integers(1, 6), st.booleans(), st.just(True)))
def test_llrs_are_scrambled_as_their_bits_and_come_back(layout):
    words = random_bits(2 * layout.users, layout.n)
    llr = 3 - 6.0 * words
    frames = layout.to_frames(llr, padding=3)
    assert torch.equal(frames < 0, layout.to_frames(words, padding=0) == 1)
    assert torch.equal(layout.to_words(frames), llr)


@pytest.mark.parametrize("code", [CODE, OWN_CODE], ids=["LDPC", "own"])
@pytest.mark.parametrize(("modulation", "interleave"), [(None, True), ("qpsk", False), ("8psk", True)])
def test_what_is_sent_comes_back(device, code, modulation, interleave):
    if code is OWN_CODE and device.type != "cpu":
        pytest.skip("this code stays on the CPU")
    system, layout = SIGNATURE.to(device), {"interleave": interleave, "scramble": True}
    link, bits = sx.CodedLink(system, code, modulation, **layout), BITS.to(device)
    channel = {"snr_db": 25, "modulation": modulation}
    y = sx.transmit(system, bits=link.encode(bits), seed=0, **channel)[1]
    assert torch.equal(pickle.loads(pickle.dumps(link)).decode(y, "bp", 3, snr_db=25) < 0, bits == 1)
    assert torch.equal(sx.detect(y, system, code=code, passes=3, **layout, **channel).bits, bits)


@pytest.mark.parametrize("is_own", [False, True])
@pytest.mark.parametrize("modulation", [None, "qpsk"])
def test_a_link_in_the_state_that_0_2_0_pickled_is_unscrambled(is_own, modulation):
    link = sx.CodedLink(SIGNATURE, OWN_CODE if is_own else CODE, modulation, interleave=False)
    old = copy.copy(link)
    old._modulation, old._layout = modulation, Layout(*link._layout[:4])
    if is_own:
        old._coder = StandIn()
        old._coder._code = OWN_CODE
    loaded = pickle.loads(pickle.dumps(old))
    y = sx.transmit(SIGNATURE, bits=link.encode(BITS), snr_db=20, seed=0, modulation=modulation)[1]
    assert torch.equal(loaded.decode(y, "bp", 2, snr_db=20) < 0, BITS == 1)
    assert loaded.record() == link.record()


def test_it_needs_a_code():
    with pytest.raises(ValueError, match="scramble needs a code"):
        sx.simulate(SIGNATURE, "bp", 5, scramble=True)
    with pytest.raises(ValueError, match="scramble needs a code"):
        sx.detect(torch.zeros(1, 4, dtype=torch.complex64), SIGNATURE, snr_db=5, scramble=True)
