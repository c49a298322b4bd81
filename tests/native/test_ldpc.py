"""The LDPC jobs on every runner."""

import math

import pytest
import torch

import scdma_ext as sx
from codes import noisy_words, random_bits
from native.checks import assert_close

# On CUDA, the first has several teams in a warp and the second several warps in a team.
CODES = [sx.LDPC(sx.LDPC.generate(n).matrix, punctured=[1, 4]) for n in (20, 500)]


@pytest.mark.parametrize("rule", ["sum-product", "min-sum"])
@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize(
    ("code", "frames", "dtype"),
    [(CODES[0], 53, torch.float32), (CODES[0], 9, torch.float64), (CODES[1], 3, torch.float32)],
)
def test_decoding(runner, code, frames, dtype, rule, schedule):
    code, llr = code.with_decoder(3, rule=rule, schedule=schedule), noisy_words(code, frames, 4)[1].to(dtype)
    llr[1, 5] = math.nan
    with runner.in_use():
        posterior, half = code.decode(llr), code.decode(llr, allow_half=True)
    assert_close(posterior, sx.reference.ldpc_decode(llr, code), nan_frames=[1])
    # Integers give the same bits on every instruction set. A GPU and float64 ignore allow_half.
    expected = posterior if runner.is_cuda or dtype == torch.float64 else code.decode(llr, allow_half=True)
    assert_close(half, expected, nan_frames=[1], exact=True)


@pytest.mark.parametrize("rule", ["sum-product", "min-sum"])
def test_one_wrong_bit_among_huge_llrs(runner, rule):
    code = CODES[1]
    words = noisy_words(code, 5, 4)[0]
    llr = (1 - 2.0 * words) * (1 - 2 * torch.eye(5, code.n)) * torch.tensor([1e10, 9, 1e30, 1e5, 1e10])[:, None]
    with runner.in_use():
        decided = [code.decode(llr, rule=rule, allow_half=half) < 0 for half in (False, True)]
    assert all(torch.equal(bits, words == 1) for bits in decided)


@pytest.mark.parametrize("code", CODES, ids=repr)
def test_encoding(runner, code):
    bits = random_bits(70, code.k)
    with runner.in_use():
        words = code.encode(bits)
    assert torch.equal(words, code.encode(bits))
