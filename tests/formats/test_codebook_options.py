"""Codebooks whose real and imaginary parts are apart, or whose codewords are numbered as in AFF3CT."""

import numpy as np
import pytest
import scipy.io

import scdma_ext as sx
from scdma_ext._formats import read_codebook

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "axes",
    [
        "users,codewords,chips,parts",
        "parts,chips,codewords,users",
        "users,parts,chips,codewords",
        "users,chips,parts*codewords",
        "users*chips,codewords*parts",
        "chips,users*codewords,parts",
    ],
)
def test_real_and_imaginary_parts_on_any_axis(tmp_path, dense, book, axes):
    sizes = {"chips": 4, "codewords": 4, "users": 6, "parts": 2}
    order = [list(sizes).index(name) for name in axes.replace("*", ",").split(",")]
    shape = [np.prod([sizes[name] for name in axis.split("*")]) for axis in axes.split(",")]
    array = np.stack([book.real, book.imag], axis=-1).transpose(order).reshape(shape)
    np.save(tmp_path / "a.npy", array)
    scipy.io.savemat(tmp_path / "a.mat", {"CB": array, "F": np.ones((5, 5))})
    for name in "a.npy", "a.mat":
        np.testing.assert_array_equal(dense(read_codebook(tmp_path / name, axes=axes, users=6)), book)


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        ("parts,users,chips,codewords", "cannot be parts x users x chips x codewords"),
        ("users,chips,codewords", "6 x 4 x 4 x 2, but a codebook"),
        ("users,chips,parts,parts", "axes must name"),
        ("users,chips*parts*codewords", "axes must name"),
    ],
)
def test_parts_that_do_not_fit(tmp_path, axes, cause):
    np.save(tmp_path / "a.npy", np.ones((6, 4, 4, 2)))
    with pytest.raises(ValueError, match=cause):
        read_codebook(tmp_path / "a.npy", axes=axes)


@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_frames_that_were_mapped_as_in_aff3ct(scdma, bits):
    random = np.random.default_rng(bits)
    codewords = random.normal(size=(2, 2**bits, 4)).view(complex)
    sx.Codebook.from_dense(codewords).save("a.cb")
    sent = random.integers(2, size=(30, 2, bits))
    y = codewords[:, sent @ 2 ** np.arange(bits), range(2)].sum(axis=-1).T
    np.save("y.npy", y)
    for flag, expected in ("", sent[..., ::-1]), ("--lsb-first", sent):
        assert scdma(f"detect y.npy --codebook a.cb {flag} --noise-var 1e-4 --output bits.npy").status == 0
        np.testing.assert_array_equal(np.load("bits.npy").reshape(sent.shape), expected)
    found = sx.detect(y, sx.Codebook.load("a.cb", lsb_first=True), "bp", noise_var=1e-4).bits
    np.testing.assert_array_equal(found.reshape(sent.shape), sent)
