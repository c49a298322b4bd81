"""Codebooks with their axes in any order, as matrices, and as one matrix a user."""

import re
from itertools import permutations

import numpy as np
import pytest
import scipy.io

import scdma_ext as sx
from scdma_ext._formats import read_codebook

pytestmark = pytest.mark.filterwarnings("error")
NAMES = "chips", "codewords", "users"


@pytest.fixture
def stored(tmp_path):
    def save(array):
        np.save(tmp_path / "a.npy", array)
        return tmp_path / "a.npy"

    return save


def advised_axes(message):
    return re.search(r'axes="([^"]*)"', str(message))[1]


@pytest.mark.parametrize("few_projections", [False, True])
@pytest.mark.parametrize("order", list(permutations(range(3)))[1:])
def test_no_other_order_loads_in_silence_and_the_advice_is_right(stored, dense, book, order, few_projections):
    if few_projections:  # two codewords of four are zero on each of a user's chips
        chip, user = np.nonzero(book.any(axis=1))
        is_first = chip == book.any(axis=1).argmax(axis=0)[user]
        book = book.copy()
        book[chip, :, user] *= np.where(is_first[:, None], [1, 0, 0, 1], [0, 1, 1, 0])
        np.testing.assert_array_equal(dense(read_codebook(stored(book))), book)
    path, axes = stored(book.transpose(order)), ",".join(NAMES[axis] for axis in order)
    with pytest.raises(UserWarning if order == (2, 1, 0) else ValueError) as caught:
        read_codebook(path)
    assert advised_axes(caught.value) == axes
    np.testing.assert_array_equal(dense(read_codebook(path, axes=axes)), book)
    np.testing.assert_array_equal(dense(read_codebook(path, axes=axes.split(","), users=6)), book)


def test_fewer_users_than_chips_load_with_a_warning_at_the_callers_line(stored, book):
    path = stored(book[:, :, :3])
    with pytest.warns(UserWarning, match="fewer users than chips") as caught:
        assert sx.Codebook.load(path).users == 3
    assert caught[0].filename == __file__
    assert sx.Codebook.load(path, axes="chips, codewords, users").users == 3


def test_stated_axes_are_followed_even_against_the_zeros(stored, book):
    with pytest.warns(UserWarning, match="read as told, but its zeros"):
        assert read_codebook(stored(book.transpose(2, 0, 1)), axes="chips,codewords,users").users == 4


@pytest.mark.parametrize(
    ("order", "shape", "axes"),
    [
        ((0, 2, 1), (4, 24), None),
        ((2, 0, 1), (24, 4), None),
        ((2, 1, 0), (24, 4), "users*codewords,chips"),
        ((1, 2, 0), (4, 24), "codewords,users*chips"),
        ((0, 1, 2), (4, 24), "chips,codewords*users"),
    ],
)
def test_matrices(stored, dense, book, order, shape, axes):
    path = stored(book.transpose(order).reshape(shape))
    with pytest.raises(ValueError, match=r"users=[6N]$"):
        read_codebook(path)
    if axes:
        with pytest.raises(ValueError, match="its zeros show") as caught:
            read_codebook(path, users=6)
        assert advised_axes(caught.value) == axes
        np.testing.assert_array_equal(dense(read_codebook(path, users=6, axes=axes.replace("*", ","))), book)
    np.testing.assert_array_equal(dense(read_codebook(path, users=6, axes=axes)), book)


def test_rows_chip_by_chip_are_doubted(stored, dense, book):
    path = stored(book.transpose(0, 2, 1).reshape(24, 4))
    with pytest.warns(UserWarning, match=r'only axes="chips\*users,codewords"'):
        read_codebook(path, users=6)
    np.testing.assert_array_equal(dense(read_codebook(path, users=6, axes="chips*users,codewords")), book)


def test_a_matrix_as_text(tmp_path, dense, book):
    stacked = book.transpose(2, 0, 1).reshape(24, 4)
    np.savetxt(tmp_path / "a.csv", stacked, delimiter=",", header="stacked")
    np.testing.assert_array_equal(dense(read_codebook(tmp_path / "a.csv", users=6)), book)
    np.savetxt(tmp_path / "a.txt", stacked.view(float))
    with pytest.warns(UserWarning, match="real and imaginary parts"):
        read_codebook(tmp_path / "a.txt", users=6)


def test_a_wrong_number_of_users(stored, book):
    path = stored(book.transpose(0, 2, 1).reshape(4, 24))
    with pytest.warns(UserWarning, match="zeros suggest users=6"):
        read_codebook(path, users=3)
    with pytest.raises(ValueError, match="with 5 users and a power of two"):
        read_codebook(path, users=5)
    with pytest.raises(ValueError, match="with 6 users and a power of two"):
        read_codebook(stored(book.transpose(2, 0, 1).reshape(6, 16)), users=6)


def test_a_matrix_that_reads_well_both_ways_is_refused(stored):
    path = stored(np.arange(1, 33).reshape(4, 8))
    with pytest.raises(ValueError, match="which may be") as caught:
        read_codebook(path, users=2)
    assert read_codebook(path, users=2, axes=advised_axes(caught.value)).chips == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": "users,chips"}, "once each"),
        ({"axes": "users,users,chips"}, "once each"),
        ({"axes": (2, 0, 1)}, "once each"),
        ({"axes": "chips,users,codewords"}, "cannot be chips x users x codewords"),
        ({"users": 0}, "at least 1"),
        ({"users": 7}, "with 7 users"),
    ],
)
def test_wrong_options(stored, book, options, cause):
    with pytest.raises(ValueError, match=cause):
        read_codebook(stored(book), **options)


def test_a_cb_file_states_its_own_axes(file_with):
    path = file_with("a.cb", "1 1 2\n1 0 -1 0\n")
    assert read_codebook(path, users=1).users == 1
    for options, cause in ({"axes": "users,codewords,chips"}, "leave out axes"), ({"users": 2}, "1 users, not 2"):
        with pytest.raises(ValueError, match=cause):
            read_codebook(path, **options)


def test_numbered_variables_are_stacked_unless_they_may_be_parts(tmp_path, dense, book):
    pages = {f"CB{user + 1}": book[:, :, user] for user in range(6)}
    scipy.io.savemat(tmp_path / "a.mat", pages | {"F": book.any(axis=1)})
    np.testing.assert_array_equal(dense(read_codebook(tmp_path / "a.mat")), book)
    halves = {name: page[:, :2] for name, page in pages.items()}
    scipy.io.savemat(tmp_path / "a.mat", halves | {"whole": np.hstack(list(pages.values()))})
    with pytest.raises(ValueError, match="users=6"):
        read_codebook(tmp_path / "a.mat")
    np.testing.assert_array_equal(dense(read_codebook(tmp_path / "a.mat", users=6)), book)
    np.testing.assert_array_equal(dense(read_codebook(tmp_path / "a.mat", variable="CB*")), book[:, :2])
