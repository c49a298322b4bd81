"""What a failed allocation says. The sizes are beyond any address space, so nothing is ever touched."""

import pytest
import torch

import scdma_ext as sx
from scdma_ext._extension import type_memory_errors

WIDE = sx.Signature.from_edges([0], [0], torch.ones(1), users=10**5, chips=1)


def every_iteration(frames, iterations):
    return sx.stpg_detect(torch.zeros(frames, 1), WIDE, torch.ones(iterations), 2, snr_db=1, all_iterations=True)


def test_the_message_has_torchs_cause_and_a_remedy_that_works(capfd):
    with pytest.raises(
        RuntimeError, match=r"^out of memory .*\[1000000, 400, 100000\].* iterations .*160000000000000 bytes"
    ):
        every_iteration(400, 10**6)
    assert capfd.readouterr().err == ""
    assert every_iteration(4, 2).shape == (2, 4, WIDE.users)


def test_a_copy_that_does_not_fit_is_named():
    y, step = torch.zeros(1, 1).expand(2**50, 1), torch.ones(1)
    with pytest.raises(RuntimeError, match=r"^out of memory for a contiguous copy of y"):
        torch.ops.scdma_ext.stpg_detect(y, WIDE.graph, WIDE.users, WIDE.values, step, step)


def test_the_kernels_of_a_gpu_are_made_to_raise_torchs_own_error(capfd):
    """The CPU's kernels stand in for them."""
    expected = every_iteration(2, 2)
    with torch.library._scoped_library("scdma_ext", "IMPL") as library:
        type_memory_errors(library, "CPU")
        with pytest.raises(torch.OutOfMemoryError, match="out of memory"), torch.inference_mode():
            every_iteration(400, 10**6)
        with pytest.raises(ValueError, match="graph"):
            torch.ops.scdma_ext.bp_detect(torch.zeros(1), WIDE.graph[:1], WIDE.users, 1, WIDE.values, 1)
        assert torch.equal(every_iteration(2, 2), expected)
    assert capfd.readouterr().err == ""
