"""IDMA for the tests: 16 users on one chip, each with a repetition code of rate 1/16."""

from functools import partial

import numpy as np
import torch

import scdma_ext as sx
from codes import random_bits

USERS = sx.Signature.from_dense(torch.ones(1, 16))
CHECKS = np.kron(np.eye(16), np.eye(15, 16) + np.eye(15, 16, 1))
REPETITION = sx.LDPC(CHECKS)
EP = partial(sx.ep_detect, iterations=9, damping=0.0, schedule="layered")
SNR_DB = 12


def sent(blocks, **layout):
    """A link, its information bits and its samples."""
    link, bits = sx.CodedLink(USERS, REPETITION, **layout), random_bits(blocks, 16, 16)
    return link, bits, sx.transmit(USERS, bits=link.encode(bits), snr_db=SNR_DB, seed=0)[1]
