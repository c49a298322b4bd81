"""NumPy calls a view contiguous whatever the stride of an axis of length 1, but torch does not."""

import numpy as np
import pytest
import torch

import scdma_ext as sx

SIGNATURE, CODE = sx.Signature.gallager(12, 6, 4), sx.LDPC.generate(12)
Y = np.linspace(-1, 1, 6, dtype=np.float32)[None]
CALLS = {
    "samples": lambda view: sx.bp_detect(view(Y), SIGNATURE, snr_db=5),
    "gains": lambda view: sx.ep_detect(Y, SIGNATURE, snr_db=5, user_gains=view(np.ones((1, 12), np.float32))),
    "noise": lambda view: sx.detect(Y, SIGNATURE, "bp", noise_var=view(np.ones(1, np.float32))).llr,
    "bits": lambda view: CODE.encode(view(np.ones((1, 6), np.int64))),
    "llr": lambda view: CODE.decode(view(np.ones((1, 12)))),
    "matrix": lambda view: sx.Signature.from_dense(view(Y)).values,
}


def in_a_record(array):
    records = np.zeros(1, [("values", array.dtype, array.shape[1:]), ("flag", "u1")])
    records["values"] = array
    return records["values"]


@pytest.mark.parametrize("view", [np.flipud, in_a_record])
@pytest.mark.parametrize("call", CALLS)
def test_a_view_gives_what_the_array_gives(call, view):
    assert torch.equal(CALLS[call](view), CALLS[call](np.array))
