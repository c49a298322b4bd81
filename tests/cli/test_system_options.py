"""The options that name a system, or several to compare."""

from pathlib import Path

import numpy as np
import pytest
import torch

import scdma_ext as sx
from cases import randn
from scdma_ext._cli.messages import UsageError
from scdma_ext._cli.system_options import SystemOptions

FILES = list(map(Path, ["a.cb", "b.npy", "c.npz"]))


@pytest.fixture
def book(scdma):
    """One codebook in each of FILES."""
    book = sx.Codebook.from_dense(randn(2, 4, 3, is_complex=True))
    book.save("a.cb")
    np.save("b.npy", book.to_dense().permute(2, 0, 1))
    np.savez("c.npz", CB=book.to_dense().permute(2, 0, 1).flatten(0, 1), other=np.ones((6, 4)))
    return book


@pytest.mark.parametrize("variable", [["CB"], ["", "", "CB"]])
def test_each_file_gets_the_options_that_it_takes(book, variable):
    each = SystemOptions(codebook=FILES, axes=["users,chips,codewords"], users=3, variable=variable).each()
    assert [options.origin(3) for options in each[:2]] == [
        {"system_seed": 3, "codebook": "a.cb"},
        {"system_seed": 3, "codebook": "b.npy", "axes": "users,chips,codewords", "users": 3},
    ]
    for options in each:
        torch.testing.assert_close(options.load().to_dense(), book.to_dense(), check_dtype=False)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"variable": ["x", "y", "z"]}, "once for each of the 2 files"),
        ({"variable": ["x"]}, "--variable applies to none of the files"),
        ({"chips": 4}, "--chips cannot be combined"),
    ],
)
def test_options_that_fit_no_file(book, given, cause):
    with pytest.raises(UsageError, match=cause):
        SystemOptions(codebook=FILES[:2], **given).each()


def test_the_flags_reach_the_readers(scdma, book):
    np.save("y.npy", sx.transmit(book, 4, snr_db=20, seed=0)[1])
    detect = "detect y.npy --snr 20 --output bits.npy"
    assert "as --users N" in scdma(f"{detect} --codebook c.npz --variable CB").err
    for flags in "c.npz --variable CB --users 3", "b.npy --axes users,chips,codewords":
        assert scdma(f"{detect} --codebook {flags}") == (0, "Wrote the bits of 4 frames to bits.npy\n", "")
    Path("shifts.txt").write_text("0 1\n-1 0\n")
    np.save("y.npy", sx.transmit(sx.Signature.load("shifts.txt", lifting=3), 4, snr_db=20, seed=0)[1])
    assert scdma(f"{detect} --signature shifts.txt --lifting 3").status == 0
    assert np.load("bits.npy").shape == (4, 6)
    assert "120,000,000 users are past the limit" in scdma("simulate --users 120000000").err
