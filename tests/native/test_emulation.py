"""The CUDA launch shapes that the small cases do not reach."""

import pytest
import torch

import scdma_ext as sx
from cases import irregular, randn
from native.checks import check_bp, check_stpg, stpg_results
from native.runner import Runner, emulated


@pytest.fixture(scope="module")
def gpu():
    with Runner(emulated("address"), is_cuda=True) as runner:
        yield runner


# A frame of the forward pass takes 64 KB, for which a kernel must ask, and then 128 KB, which does not fit.
@pytest.mark.parametrize("users", [6000, 12000])
def test_large_systems(gpu, users):
    check_stpg(gpu, sx.Signature.gallager(users, users * 5 // 6, 6), 3, iterations=2)


def test_bp_at_its_largest_degree(gpu):
    check_bp(gpu, irregular(19, 18, 18, dtype=torch.float32), 1, iterations=1)


def test_a_codebook_whose_scratch_shrinks_the_block(gpu):
    book = sx.Codebook.from_dense(randn(1, 2**15, 1, dtype=torch.complex128))
    check_bp(gpu, book, 1, iterations=1)


@pytest.mark.parametrize("users", [7, 300])
def test_results_do_not_depend_on_the_gpu(gpu, users):
    signature = irregular(users, users, 6, dtype=torch.float32)
    with gpu.in_use():
        first = stpg_results(sx.stpg_detect, signature, 9)
    with Runner(emulated("address", shared_bytes=128, processors=5), is_cuda=True) as other, other.in_use():
        second = stpg_results(sx.stpg_detect, signature, 9)
    assert all(map(torch.equal, first, second))
