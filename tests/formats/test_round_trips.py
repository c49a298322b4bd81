"""What we write, we read back, and so do NumPy and SciPy."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from scdma_ext._formats import SparseMatrix, read_codebook, read_signature, write_codebook, write_signature

TYPES = [np.float32, np.float64, np.complex64, np.complex128]
quick = settings(max_examples=20)


def edge_list(array):
    chip, user = np.nonzero(array if array.ndim == 2 else array.any(axis=1))
    return SparseMatrix(array.shape[0], array.shape[-1], chip, user, array[chip, ..., user])


@st.composite
def sparse_arrays(draw, codewords=()):
    chips, users = draw(st.integers(1, 7)), draw(st.integers(1, 7))
    finite = {"allow_nan": False, "allow_infinity": False}
    array = draw(arrays.arrays(draw(st.sampled_from(TYPES)), (chips, *codewords, users), elements=finite))
    chip, user = np.nonzero(draw(arrays.arrays(bool, (chips, users))))
    array[chip, ..., user] = 0
    if not array.any():
        array.flat[-1] = 0.1
    return array


@pytest.mark.parametrize("suffix", ["", ".npy", ".NPZ", ".mat", ".mtx", ".csv", ".tsv", ".TXT"])
@quick
@given(array=sparse_arrays())
def test_signatures_come_back_exactly(tmp_path_factory, dense, suffix, array):
    path = tmp_path_factory.getbasetemp() / f"signature{suffix}"
    write_signature(path, edge_list(array))
    loaded = read_signature(path)
    np.testing.assert_array_equal(dense(loaded), array)
    np.testing.assert_array_equal(dense(read_signature(path, transpose=True)), array.T)
    assert loaded.typed == (suffix in ("", ".npy", ".NPZ", ".mat"))
    keeps_type = suffix in ("", ".npy", ".NPZ")
    assert loaded.values.dtype == (array.dtype if keeps_type else np.promote_types(array.dtype, float))


@pytest.mark.filterwarnings("ignore:.*fewer users than chips")
@pytest.mark.parametrize("suffix", [".safetensors", ".npy", ".npz", ".mat", ".cb"])
@quick
@given(array=st.sampled_from([(2,), (4,)]).flatmap(sparse_arrays))
def test_codebooks_come_back_exactly(tmp_path_factory, dense, suffix, array):
    path = tmp_path_factory.getbasetemp() / f"codebook{suffix}"
    write_codebook(path, edge_list(array))
    loaded = read_codebook(path)
    np.testing.assert_array_equal(dense(loaded), array)
    assert loaded.values.dtype == (np.complex128 if suffix == ".cb" else array.dtype)
    assert loaded.typed == (suffix != ".cb")


@quick
@given(array=sparse_arrays())
def test_masks_come_back_from_alist(tmp_path_factory, dense, array):
    path, mask = tmp_path_factory.getbasetemp() / "mask.alist", (array != 0).astype(float)
    write_signature(path, edge_list(mask))
    np.testing.assert_array_equal(dense(read_signature(path)), mask)


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        (".npy", np.load),
        (".npz", lambda path: scipy.sparse.load_npz(path).toarray()),
        (".mat", lambda path: scipy.io.loadmat(path, spmatrix=False)["A"].toarray()),
        (".mtx", lambda path: scipy.io.mmread(path, spmatrix=False).toarray()),
        (".csv", lambda path: np.loadtxt(path, complex, delimiter=",")),
    ],
)
def test_other_programs_read_what_we_write(tmp_path, suffix, read):
    array = np.array([[0.1 - 1e-20j, 0, 1 / 3], [0, -2j, 0]])
    write_signature(tmp_path / f"a{suffix}", edge_list(array))
    np.testing.assert_array_equal(read(tmp_path / f"a{suffix}"), array)


def test_alist_and_cb_are_written_as_their_formats_say(tmp_path):
    write_signature(tmp_path / "a.alist", edge_list(np.array([[1.0, 0, 1], [0, 0, 1]])))
    assert (tmp_path / "a.alist").read_text() == "3 2\n2 2\n1 0 2\n2 1\n1 0\n0 0\n1 2\n1 3\n3 0\n"
    write_codebook(tmp_path / "a.cb", edge_list(np.array([[[1 + 2j, 5], [3 + 4j, 6j]]])))
    assert (tmp_path / "a.cb").read_text() == "2 1 2\n1.0 2.0 3.0 4.0\n5.0 0.0 0.0 6.0\n"


@pytest.mark.parametrize("name", ["a", "a.safetensors", "a.pt", "a.npz", "a.mtx", "a.mat"])
def test_sparse_formats_keep_stored_zeros_and_never_become_dense(tmp_path, name):
    matrix = SparseMatrix(2_000_000, 3_000_000, np.array([1, 7]), np.array([5, 2]), np.array([0.0, 0.5]))
    write_signature(tmp_path / name, matrix)
    loaded = read_signature(tmp_path / name)
    assert (loaded.chips, loaded.users) == (2_000_000, 3_000_000)
    assert (loaded.chip.tolist(), loaded.user.tolist(), loaded.values.tolist()) == ([1, 7], [5, 2], [0, 0.5])


@pytest.mark.parametrize("suffix", [".safetensors", ".npy", ".npz", ".mat", ".mtx"])
def test_content_outranks_the_suffix(tmp_path, dense, suffix):
    write_signature(tmp_path / f"a{suffix}", edge_list(np.eye(2)))
    np.testing.assert_array_equal(
        dense(read_signature((tmp_path / f"a{suffix}").rename(tmp_path / "a.csv"))), np.eye(2)
    )


@pytest.mark.parametrize(
    ("name", "write", "matrix", "cause"),
    [
        ("a.alist", write_signature, edge_list(-np.eye(2)), "weights other than 1 would be lost"),
        ("a.cb", write_signature, edge_list(np.eye(2)), "holds a codebook"),
        ("a.mtx", write_codebook, edge_list(np.ones((1, 2, 1))), "cannot hold a codebook"),
        ("a", write_codebook, edge_list(np.ones((1, 3, 1))), "power of two"),
        ("a", write_signature, edge_list(np.array([[1, np.nan]])), "row 1, column 2 is not finite"),
        ("a.csv", write_signature, edge_list(np.zeros((2, 2))), "all weights are zero"),
        ("a.npy", write_signature, SparseMatrix(10**6, 10**6, *np.ones((3, 1), int)), "format is dense"),
        ("a.csv", write_signature, SparseMatrix(10**6, 10**6, *np.ones((3, 1), int)), "format is dense"),
    ],
)
def test_a_refused_save_leaves_the_old_file(file_with, name, write, matrix, cause):
    path = file_with(name, "old")
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        write(path, matrix)
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_signatures_and_codebooks_are_told_apart(tmp_path):
    for suffix in "", ".npy", ".mtx", ".alist":
        write_signature(tmp_path / f"s{suffix}", edge_list(np.eye(2)))
        with pytest.raises(ValueError, match="a codebook"):
            read_codebook(tmp_path / f"s{suffix}")
    for suffix in "", ".npy", ".cb":
        write_codebook(tmp_path / f"c{suffix}", edge_list(np.ones((2, 2, 2))))
        with pytest.raises(ValueError, match="a signature"):
            read_signature(tmp_path / f"c{suffix}")
