"""Arguments of an unusual type are read rightly, or refused by their name before any work is done."""

import numpy as np
import pytest
import torch

import scdma_ext as sx

SIGNATURE = sx.Signature.peg(6, 4, 3)
Y = sx.transmit(SIGNATURE, 2, snr_db=5, seed=0)[1]


def stpg(gamma):
    return sx.stpg_detect(Y, SIGNATURE, gamma, 2, snr_db=5)


def train(snr_db=5, **settings):
    sx.train(sx.STPGDetector(2), SIGNATURE, snr_db, progress=pytest.fail, **settings)


def test_numpy_arrays_in_any_layout():
    steps, dense = np.array([0.1, 0.2, 0.3]), SIGNATURE.to_dense()
    assert torch.equal(stpg(steps[::-1]), stpg([0.3, 0.2, 0.1]))
    assert torch.equal(sx.Signature.from_dense(dense.numpy().astype(">f4")).to_dense(), dense)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stpg(np.array([0.1 + 0.1j])), "gamma must be real"),
        (lambda: stpg(None), "gamma must hold real numbers, not None"),
        (lambda: sx.bp_detect(Y, SIGNATURE, snr_db=np.complex64(5 + 1j)), "snr_db must be a number"),
        (lambda: sx.bp_detect(Y, SIGNATURE, snr_db=5, damping="0.3"), "damping must be a number"),
        (lambda: sx.Channel("rayleigh", rician_k=np.ones(2)), "rician_k must be a number"),
        (lambda: sx.Channel(antennas=4097), "antennas must be at most 4096"),
        (lambda: sx.Signature.from_dense([["1", "0"]]), "matrix must hold numbers"),
        (lambda: train([6, 12]), "snr_db must be a number"),
        (lambda: train(learning_rate="1e-3"), "learning_rate must be a number"),
        (lambda: train(checkpoint=True), "checkpoint must be the path of a file"),
        (lambda: train(checkpoint=".", learn_signature="design"), "because it is a folder"),
        (lambda: sx.design_codebook(SIGNATURE, checkpoint=".", progress=pytest.fail), "because it is a folder"),
    ],
)
def test_the_message_names_the_argument(call, message):
    with pytest.raises((OSError, TypeError, ValueError), match=message):
        call()
