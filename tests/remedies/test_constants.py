"""Where an argument gets no gradient, the warning names ways to get one, and two ways to say that none is wanted."""

import re

import pytest
import torch

import scdma_ext as sx
from cases import randn

pytestmark = pytest.mark.filterwarnings("error:.*gradient")
SIGNATURE, CODE = sx.Signature.peg(5, 4, 3).to(torch.float64), sx.LDPC.generate(6)
Y = randn(6, 4)


def faded_by(gain):
    return sx.Channel(lambda system, frames, antennas, seed: gain * torch.ones(frames, antennas, 12))


def sent(**gains):
    return sx.transmit(SIGNATURE, 2, snr_db=3, seed=0, **gains)[1]


# The advice, a call that provokes it, and the call that it advises. Both take a number that is being trained.
ADVICE = {
    "train `user_gains` instead": (
        lambda power: sx.Channel(powers_db=power.expand(5)),
        lambda power: sent(user_gains=10 ** (power.expand(5) / 20)),
    ),
    "give trainable ones as `edge_gains`": (
        lambda gain: faded_by(gain).draw(SIGNATURE, 2, seed=0),
        lambda gain: sent(edge_gains=gain.expand(12)),
    ),
    "only scdma_ext.reference.ldpc_decode can train it": (
        lambda scale: CODE.decode(Y.T, rule="min-sum", scale=scale),
        lambda scale: sx.reference.ldpc_decode(Y.T, CODE, rule="min-sum", scale=scale),
    ),
    "call the detector itself": (
        lambda gain: sx.detect(gain * Y, SIGNATURE, snr_db=0),
        lambda gain: sx.bp_detect(gain * Y, SIGNATURE, snr_db=0),
    ),
    "call a detector and scdma_ext.reference.ldpc_decode": (
        lambda gain: sx.CodedLink(SIGNATURE, CODE).decode(gain * Y, snr_db=0),
        lambda gain: sx.reference.ldpc_decode(sx.bp_detect(gain * Y, SIGNATURE, snr_db=0).T, CODE),
    ),
}


@pytest.mark.parametrize("advice", ADVICE)
def test_following_the_advice(advice):
    (provoke, follow), number = ADVICE[advice], torch.tensor(0.9, dtype=torch.float64, requires_grad=True)
    with pytest.warns(RuntimeWarning, match=re.escape(advice) + r".*detach it, or call under torch\.no_grad") as caught:
        provoke(number)
    assert caught[0].filename == __file__
    assert torch.autograd.gradcheck(follow, number)
    assert torch.autograd.grad(follow(number).abs().sum(), number)[0] != 0
    provoke(number.detach())
    with torch.no_grad():
        provoke(number)
