"""With a seed, nothing reseeds or draws from the global generators of torch, NumPy or Python."""

import pickle
import random

import numpy as np
import pytest
import torch

import scdma_ext as sx

SIGNATURE = sx.Signature.peg(6, 4, 3)
QUIET = {"progress": False}
CALLS = {
    "masks": lambda: [make(6, 4, 3) for make in (sx.Signature.peg, sx.Signature.gallager, sx.Signature.near_regular)],
    "transmit": lambda: sx.transmit(SIGNATURE, 2, snr_db=3, seed=0),
    "gains": lambda: sx.Channel("rayleigh", estimate_error=0.1).draw(SIGNATURE, 2, seed=0),
    "train": lambda: sx.train(sx.STPGDetector(2), SIGNATURE, 8, batches=1, learn_signature="design", **QUIET),
    "simulate": lambda: sx.simulate(SIGNATURE, ["bp", "ep", "lmmse"], 3, fading="rayleigh", max_bits=1, **QUIET),
    "coded": lambda: sx.simulate(SIGNATURE, "bp", 3, code=sx.LDPC.generate(24), passes=2, max_bits=1, **QUIET),
    "design": lambda: sx.design_codebook(sx.Signature.peg(2, 2, 1), codewords=2, effort=1e-3, **QUIET),
}


def states():
    return torch.get_rng_state().tolist(), pickle.dumps(np.random.get_state()), random.getstate()


@pytest.mark.usefixtures("brief_validation")
@pytest.mark.parametrize("name", CALLS)
def test_the_global_generators_are_left_alone(name):
    before = states()
    CALLS[name]()
    assert states() == before
