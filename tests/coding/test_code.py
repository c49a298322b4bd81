"""Making codes, and their encoders."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from cases import generator, seeds
from codes import block_errors, random_bits
from scdma_ext._coding import named_code
from scdma_ext._coding.coder import LdpcCoder

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


def every_word(length):
    return np.array(list(itertools.product((0, 1), repeat=length)))


def assert_encodes(code):
    bits = random_bits(5, code.k)
    words = code.encode(bits)
    assert not (code.matrix @ words.numpy().T % 2).any()
    assert torch.equal(words[:, code.information], bits)


@given(seed=seeds, checks=st.integers(1, 12), punctured=st.sets(st.integers(0, 8), max_size=3))
def test_the_encoder_gives_exactly_the_words_of_any_matrix(seed, checks, punctured):
    random = generator(seed)
    # A product, so that rows are often dependent.
    matrix = (torch.randint(2, (checks, 6), generator=random) @ torch.randint(2, (6, 9), generator=random) % 2).numpy()
    words = every_word(9)[~(every_word(9) @ matrix.T % 2).any(1)]
    sent = {tuple(word) for word in np.delete(words, list(punctured), axis=1)}
    if len(sent) < len(words):
        with pytest.raises(ValueError, match="too much is punctured"):
            sx.LDPC(matrix, punctured=list(punctured))
        return
    code = sx.LDPC(matrix, punctured=list(punctured))
    assert (code.n, 2**code.k) == (9 - len(punctured), len(words))
    encoded = code.encode(every_word(code.k))
    assert {tuple(word) for word in encoded.tolist()} == sent
    assert (
        encoded[:, code.information - torch.searchsorted(code.punctured, code.information)].tolist()
        == every_word(code.k).tolist()
    )


def test_the_information_bits_come_first_or_where_they_are_put(target):
    bits = torch.tensor([1, 0, 1, 1], device=target)
    assert sx.LDPC(HAMMING).to(target).encode(bits).tolist() == [1, 0, 1, 1, 0, 1, 0]
    code = sx.LDPC(HAMMING, punctured=[0], information=[6, 0, 5, 4]).to(target)
    assert code.encode(bits).tolist() == [0, 0, 1, 1, 1, 1]
    assert torch.equal(code.decode(4 - 8.0 * code.encode(bits), output="information") < 0, bits == 1)


@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8, torch.int64, torch.float32])
def test_words_have_the_dtype_of_the_bits(dtype):
    assert sx.LDPC(HAMMING).encode(torch.ones(4, dtype=dtype)).dtype == dtype


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        torch.tensor,
        scipy.sparse.csc_matrix,
        lambda matrix: matrix == 1,
        lambda matrix: torch.tensor(matrix).to_sparse(),
        lambda matrix: sx.Signature.from_dense(-0.5 * matrix),
    ],
)
def test_any_form_of_matrix(form):
    assert np.array_equal(sx.LDPC(form(HAMMING)).matrix.toarray(), HAMMING)


@pytest.mark.parametrize(("n", "rate"), [(4, 0.25), (12, 0.75), (101, 0.1), (576, 0.5), (650, 0.9)])
def test_generated_codes(n, rate):
    code = sx.LDPC.generate(n, rate)
    assert (code.n, code.k) == (n, round(n * rate))
    assert code.information.tolist() == list(range(code.k))
    assert_encodes(code)


def test_a_generated_code_is_good():
    code = named_code("576,288")
    assert (
        (code.matrix != sx.LDPC.generate(576).matrix).nnz
        == 0
        < (code.matrix != sx.LDPC.generate(576, seed=1).matrix).nnz
    )
    assert scipy.sparse.triu(code.matrix.T @ code.matrix, 1).max() == 1  # no cycle of four edges
    assert block_errors(code, 1000, 2.0, iterations=100).count_nonzero() < 30  # WiMAX's code loses 12


def test_files(tmp_path):
    (tmp_path / "code.qc").write_text("4 2 5\n\n0 1 2 -1\n3 0 4 1\n\n1 1 0 1\n")
    (tmp_path / "shifts.txt").write_text("0 1 2 -1\n3 0 4 1\n")
    code = named_code(str(tmp_path / "code.qc"))
    assert (code.n, code.k, code.punctured.tolist()) == (15, 10, [10, 11, 12, 13, 14])
    assert sx.LDPC.load(tmp_path / "code.qc", punctured=[]).n == 20
    assert (sx.LDPC.load(tmp_path / "shifts.txt", lifting=5).matrix != code.matrix).nnz == 0
    sx.Signature.from_dense(2.5 * HAMMING).save(tmp_path / "weights.mtx")
    with pytest.raises(ValueError, match=r"holds weights.*lifting="):
        sx.LDPC.load(tmp_path / "weights.mtx")
    sx.Signature.from_dense(HAMMING.T).save(tmp_path / "turned.alist")
    with pytest.raises(ValueError, match="transpose=True"):
        sx.LDPC.load(tmp_path / "turned.alist")
    assert sx.LDPC.load(tmp_path / "turned.alist", transpose=True).k == 4


def test_a_rank_deficient_standard(shared_data):
    code = sx.LDPC.load(shared_data / "alist" / "aff3ct_10GBPS-ETHERNET_1723_2048.alist")
    assert (code.n, code.k) == (2048, 1723)
    assert_encodes(code)


@pytest.mark.slow
def test_a_punctured_standard(shared_data):
    code = sx.LDPC.load(shared_data / "qc" / "aff3ct_AR4JA_4096_8192.qc")
    assert (code.n, code.k, len(code.punctured)) == (8192, 4096, 2048)
    assert not block_errors(code, 16, 1.5, iterations=50).any()
    assert block_errors(code, 8, 0.2).all()


def test_copies_keep_their_decoder():
    code = sx.LDPC(HAMMING, punctured=[2])
    copied, llr = pickle.loads(pickle.dumps(code.with_decoder(1, rule="min-sum", scale=0.5))), torch.arange(-2.5, 3)
    assert torch.equal(copied.decode(llr), code.decode(llr, 1, rule="min-sum", scale=0.5))
    assert not torch.equal(copied.decode(llr), code.decode(llr))
    assert repr(copied) == "LDPC(n=6, k=4, checks=3, edges=12, punctured=1)"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sx.LDPC(2 * HAMMING), "zeros and ones, not 2"),
        (lambda: sx.LDPC(HAMMING * np.nan), "zeros and ones, not nan"),
        (lambda: sx.LDPC(HAMMING + 0j), "zeros and ones"),
        (lambda: sx.LDPC(HAMMING[0]), "shape"),
        (lambda: sx.LDPC("code.alist"), "LDPC.load"),
        (lambda: sx.LDPC(scipy.sparse.coo_array((50000, 100000))), "too large"),
        (lambda: sx.LDPC(HAMMING, punctured=[7]), "column 7"),
        (lambda: sx.LDPC(HAMMING, punctured=[1, 1]), "twice"),
        (lambda: sx.LDPC(HAMMING, punctured=[True] * 7), "column numbers"),
        (lambda: sx.LDPC(HAMMING, information=[0, 1]), "4 columns"),
        (lambda: sx.LDPC(HAMMING, information=[0, 1, 3, 4]), "do not determine"),
        (lambda: sx.LDPC(HAMMING).encode(torch.ones(5)), r"\[\.\.\., 4\]"),
        (lambda: sx.LDPC(HAMMING).encode(-torch.ones(4)), "0 or 1"),
        (lambda: sx.LDPC.generate(100, 0.99), "3 parity bits"),
        (lambda: sx.LDPC.generate(100, 50), "rate"),
        (lambda: sx.LDPC.generate(10**9), "too large"),
        (lambda: sx.LDPC.generate(2_000_000, 0.999), "too long to generate"),
        (lambda: named_code("288,576"), "N,K"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_seed_names_a_code_for_good():
    """Frames that were recorded with `--code N,K` must stay readable."""
    codes = (sx.LDPC.generate(576), sx.LDPC.generate(1500, 0.25, seed=3))
    assert [LdpcCoder(code).record()["matrix"][:12] for code in codes] == ["1298fdbf9843", "40d0ed1a93c9"]
