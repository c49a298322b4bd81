"""Octave's text format. The variables here are laid out as Octave 7 writes them."""

import gzip

import numpy as np
import pytest

from scdma_ext._formats import read_codebook, read_frames, read_levels, read_signature

pytestmark = pytest.mark.filterwarnings("error")
BANNER = "# Created by Octave 7.3.0\n"
MATRIX = [[1, 0, 2.5], [0, -4, 0]]


def entry(name, kind, data="", **fields):
    return f"# name: {name}\n# type: {kind}\n" + "".join(f"# {k}: {v}\n" for k, v in fields.items()) + data + "\n\n"


def full(name="A", kind="matrix", data=" 1 0 2.5\n 0 -4 0\n"):
    return entry(name, kind, data, rows=2, columns=3)


def sparse(kind="sparse matrix", data="1 1 1\n2 2 -4\n1 3 2.5\n", nnz=3, rows=2):
    return entry("A", kind, data, nnz=nnz, rows=rows, columns=3)


def pages(name, array):
    numbers = "".join(f" ({value.real:.17g},{value.imag:.17g})\n" for value in array.ravel("F"))
    return entry(name, "complex matrix", f" {' '.join(map(str, array.shape))}\n{numbers}", ndims=array.ndim)


def cells(name, members):
    return entry(name, "cell", "".join(members), rows=1, columns=len(members))


@pytest.mark.parametrize(
    ("content", "expected", "dtype"),
    [
        (full(), MATRIX, "f8"),
        (full(kind="global matrix"), MATRIX, "f8"),
        (full(kind="float matrix"), MATRIX, "f4"),
        (
            full("A", "float complex matrix", " (1,2) (0,0) (0,0)\n (0,0) (0,0) (-0,-1)\n"),
            [[1 + 2j, 0, 0], [0, 0, -1j]],
            "c8",
        ),
        (entry("A", "int8 matrix", " 2 2\n 1\n -1\n 0\n 1\n", ndims=2), [[1, 0], [-1, 1]], "f8"),
        (sparse(), MATRIX, "f8"),
        (sparse("sparse bool matrix", "2 1 1\n", 1), [[0, 0, 0], [1, 0, 0]], "f8"),
        (sparse("sparse complex matrix", "1 2 (1,-2)\n", 1), [[0, 1 - 2j, 0], [0, 0, 0]], "c16"),
        (full(kind="diagonal matrix", data="1\n-1\n"), [[1, 0, 0], [0, -1, 0]], "f8"),
        (entry("A", "permutation matrix", "2\n3\n1\n", size=3, orient="c"), np.eye(3)[:, [1, 2, 0]], "f8"),
    ],
    ids=range(10),
)
def test_each_kind_of_matrix(file_with, dense, content, expected, dtype):
    for saved in BANNER + content, gzip.compress((BANNER + content).replace("\n", "\r\n").encode()):
        matrix = read_signature(file_with("a.mat", saved))
        np.testing.assert_array_equal(dense(matrix), np.array(expected, dtype), strict=True)


def test_a_workspace(file_with, dense):
    note = "a\n\n# name: B\n# type: scalar\n3"
    content = (
        BANNER
        + entry("note", "string", note + "\n", elements=1, length=len(note))
        + entry("f", "function handle", "@<anonymous>\n@(x) x + B\n# length: 1\n" + full("B"))
        + entry("snr", "double_range", "# base, limit, increment\n0 0.29999999999999999 0.10000000000000001\n")
        + entry("n", "scalar", "3\n")
        + full()
    )
    path = file_with("a.txt", content)
    assert dense(read_signature(path)).tolist() == MATRIX
    assert next(read_frames(path, 3).blocks(9)).tolist() == MATRIX
    np.testing.assert_allclose(read_levels(path, variable="snr"), [[0, 0.1, 0.2, 0.3]])
    with pytest.raises(ValueError, match="no variables named 'B'"):
        read_signature(path, variable="B")
    with pytest.raises(ValueError, match="several arrays"):
        read_signature(file_with("a.txt", content + full("C")))


def test_codebooks_whole_and_in_containers(file_with, dense, book):
    users = [pages("<cell-element>", book[:, :, user]) for user in range(6)]
    for content in (
        pages("CB", book),
        cells("CB", users),
        entry("design", "scalar struct", " 1 1\n# length: 2\n" + full("F") + pages("CB", book), ndims=2),
        entry("user", "struct", " 1 6\n# length: 1\n" + cells("CB", users), ndims=2),
    ):
        np.testing.assert_array_equal(dense(read_codebook(file_with("a.mat", BANNER + content))), book)


def test_the_banner_is_optional_but_comments_make_no_octave_file(file_with, dense):
    for content in sparse(), "# name: mine\n# type: matrix\n1 0 2.5\n0 -4 0\n":
        assert dense(read_signature(file_with("a.txt", content))).tolist() == MATRIX


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no variables"),
        (full(data=" 1 0 2.5\n"), "line 2: .*3 entries where its header gives 6"),
        (full(data=" 1 0 2.5\n 0 x 0\n"), "line 7: .*'x', which is not a number"),
        (full(data=" 1 0 2.5\n 0 NA 0\n"), "row 2, column 2 is not finite"),
        (sparse(data="1 1 1\n2 2\n1 3 1\n"), "line 8: .*needs 3 numbers"),
        (sparse(data="0 1 1\n", nnz=1), "outside its 2 x 3"),
        (sparse(rows=10**12), "the limit"),
        (sparse(nnz=10**12), "the limit"),
        (entry("A", "matrix", rows=10**6, columns=10**6), "the limit"),
        (entry("A", "matrix", rows=2), "no line '# columns:'"),
        (entry("A", "cell", rows=10**9, columns=2), "ends after 0 of its"),
        (entry("A", "cell", rows=1, columns=1) * 999, "over 32 levels"),
    ],
    ids=range(12),
)
def test_faults(file_with, content, cause):
    with pytest.raises(ValueError, match=cause):
        read_signature(file_with("a.mat", BANNER + content))
