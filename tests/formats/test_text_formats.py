"""alist, Matrix Market and .cb."""

import io
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from scdma_ext._formats import read_codebook, read_signature

MASK = [[1, 1, 0, 1], [0, 1, 0, 0], [1, 0, 0, 1]]
ALIST = "4 3\n2 3\n2 2 0 2\n3 1 2\n1 3\n1 2\n0 0\n1 3\n1 2 4\n2 0 0\n1 4 0\n"
MARKET = "%%MatrixMarket matrix coordinate real general\n2 3 3\n1 1 0.5\n2 3 -1\n1 2 2e0\n"
CB = "2 2 2\n1 2 3 4\n0 0 -0.0 0\n0 0 0.5 0\n5 6 7 8\n"
SAMPLES = {"a.alist": ALIST, "a.mtx": MARKET, "a.cb": CB, "a.csv": "u1;u2\n1,5;0\n2+i;1\n"}
EXPECTED = {
    "a.alist": MASK,
    "a.mtx": [[0.5, 2, 0], [0, 0, -1]],
    "a.cb": [[[1 + 2j, 0], [3 + 4j, 0.5]], [[0, 5 + 6j], [0, 7 + 8j]]],
}


def read(path):
    return read_codebook(path) if path.suffix.lower() == ".cb" else read_signature(path)


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize(
    "save",
    [
        str,
        str.strip,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" ", "\t"),
        lambda text: "\n" + text.replace("\n", " \n\n% note\n  "),
    ],
)
def test_habits_of_editors_change_nothing(file_with, dense, name, save):
    assert dense(read(file_with(name.upper(), save(SAMPLES[name])))).tolist() == EXPECTED[name]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.alist", "4 3\n2 3\n2 2 0 2\n3 1 2\n3 1\n1 2\n\n1 3\n4 1 2\n2\n1 4"),
        ("a.alist", "My code\n4 3\n2 3\n2 2\n0 2\n3 1 2\n1 3 1 2 1 3\n1 2\n4 2 1 4\n"),
        ("a.txt", ALIST),
        ("4.3.964", ALIST),
    ],
)
def test_unpadded_wrapped_and_misnamed_alists(file_with, dense, name, content):
    assert dense(read(file_with(name, content))).tolist() == MASK


def test_a_user_occupies_a_chip_where_any_codeword_is_not_zero(file_with):
    book = read(file_with("a.cb", CB.replace(" ", ";").replace(".", ",")))
    assert (book.chip.tolist(), book.user.tolist(), book.values[1].tolist()) == (
        [0, 0, 1],
        [0, 1, 1],
        [0, 0.5],
    )


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize(
    ("matrix", "symmetry"),
    [
        ([[1, 0, 3], [4, 5, 0]], "general"),
        ([[1, 2, 3.5], [2, 0, 4], [3.5, 4, 6]], "symmetric"),
        ([[0, -2, 3], [2, 0, -4], [-3, 4, 0]], "skew-symmetric"),
        ([[1, 2j, 3], [-2j, 0, 4 + 1j], [3, 4 - 1j, 6]], "hermitian"),
    ],
)
def test_every_matrix_market_layout_of_scipy(file_with, dense, layout, matrix, symmetry):
    content = io.BytesIO()
    scipy.io.mmwrite(content, layout(np.array(matrix)), symmetry=symmetry)
    assert dense(read(file_with("a.mtx", content.getvalue()))).tolist() == matrix


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("pattern symmetric\n2 2 2\n1 1\n2 1", [[1, 1], [1, 0]]),
        ("real general\n1 2 2\n1 1 +1.5D+2\n1 2 0.1000000000000000055511151231257827", [[150, 0.1]]),
    ],
)
def test_matrix_market_patterns_and_fortran_numbers(file_with, dense, body, expected):
    assert dense(read(file_with("a.mtx", "%%MatrixMarket matrix coordinate " + body))).tolist() == expected


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.alist", "4 3\n", "4 3 16\n", "line 1: expected the header 'users chips'"),
        ("a.alist", "4 3\n", "99999999999 3\n", "line 1: has 99,999,999,999 users; the limit"),
        ("a.alist", "4 3\n", "9" * 5000 + " 3\n", "is past every limit"),
        (
            "a.alist",
            "4 3\n",
            "3 4\n",
            "line 3: has 4 weights, but line 1 gives 3 users; the header is transp",
        ),
        ("a.alist", "4 3\n", "5 3\n", "line 3: has 4 weights, but line 1 gives 5 users"),
        ("a.alist", "2 3\n", "2 2\n", "line 4: chip 1 has weight 3, but line 2 allows 2"),
        ("a.alist", "3 1 2\n", "3 2 2\n", "line 4: the chips' weights add up to 7, but the users' to 6"),
        (
            "a.alist",
            "1 2\n0 0",
            "0 1\n0 0",
            "line 6: user 2 has weight 2, but 1 are listed; indices start at 1",
        ),
        ("a.alist", "1 2\n0 0", "1 4\n0 0", "line 6: lists chip 4, but there are 3"),
        ("a.alist", "1 2\n0 0", "2 2\n0 0", "line 6: lists chip 2 twice"),
        ("a.alist", "1 2\n0 0", "1 -2\n0 0", "line 6: '-2' is not a whole number"),
        ("a.alist", "2 0 0", "3 0 0", "line 10: chip 2 lists user 3, but user 3 does not list chip 2"),
        ("a.alist", "1 4 0\n", "", "line 10: the file is truncated"),
        ("a.alist", "1 4 0\n", "1 4 0\n1\n", "line 12: the file goes on"),
        ("a.mtx", "real", "quaternion", "line 1: expected a banner"),
        ("a.mtx", "general", "symmetric", "line 2: a 2 x 3 matrix cannot be symmetric"),
        ("a.mtx", "general\n2", "skew-symmetric\n3", "line 3: this diagonal entry is not skew-symmetric"),
        ("a.mtx", "2 3 3", "2 3 999999999999", "line 2: has 999,999,999,999 entries; the limit"),
        ("a.mtx", "coordinate real general\n2 3 3", "array real general\n99999 99999", "line 2: an array of"),
        ("a.mtx", "2 3 3", "2 3 4", "line 5: the file is truncated"),
        ("a.mtx", "2 3 3", "2 3 2", "line 5: the file goes on"),
        (
            "a.mtx",
            "2 3 3",
            "3 2 3",
            "line 4: row 2, column 3 lies outside the 3 x 2 matrix; the sizes may be",
        ),
        ("a.mtx", "1 1 0.5", "0 1 0.5", "line 3: row 0, column 1 lies outside"),
        ("a.mtx", "0.5", "0,5", "line 3: expected 'row column value'"),
        ("a.mtx", "0.5", "nan", "line 3: expected 'row column value' as finite numbers"),
        ("a.mtx", "0.5", "1e999", "line 3: the entry at row 1, column 1 is not finite"),
        ("a.mtx", "real", "integer", "line 3: expected 'row column integer'"),
        ("a.mtx", "2e0\n", "2e", "line 5: expected"),
        ("a.mtx", "1 2 2e0", "1 1 2e0", "line 5: the entry at row 1, column 1 is given twice"),
        ("a.cb", "2 2 2", "2 2 3", "line 1: has 3 codewords a user, not a power of two"),
        ("a.cb", "2 2 2", "999999 999999 2", "line 1: an array of 999999 x 999999 x 2 is past the limit"),
        ("a.cb", "2 2 2", "2 1 4", "line 2: has 4 values, but 4 codewords need 8"),
        ("a.cb", "2 2 2", "3 2 2", "line 5: the file is truncated"),
        ("a.cb", "2 2 2", "1 2 2", "line 4: the file goes on"),
        ("a.cb", "0.5", "inf", "line 4: value 3 is 'inf', which is not finite"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_name_the_file_the_line_and_the_cause(file_with, name, old, new, message):
    with pytest.raises(ValueError, match=f"{re.escape(name)}.*{re.escape(message)}"):
        read(file_with(name, SAMPLES[name].replace(old, new, 1)))


@pytest.mark.parametrize(("name", "needed"), [("a.alist", -3), ("a.mtx", -3), ("a.cb", -1)])
def test_every_truncation_before_the_last_number_is_refused(file_with, name, needed):
    for length in range(len(SAMPLES[name][:needed])):
        with pytest.raises(ValueError, match=re.escape(name)):
            read(file_with(name, SAMPLES[name][:length]))


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=100)
@given(edits=st.lists(st.tuples(st.integers(0, 80), st.text('0129 \t\n,;.-+ei#%"²', max_size=3)), max_size=3))
def test_any_edit_gives_a_valid_matrix_or_a_message(tmp_path_factory, dense, name, edits):
    content = SAMPLES[name]
    for place, new in edits:
        place %= len(content)
        content = content[:place] + new + content[place + 1 :]
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(content.encode())
    try:
        outcome = dense(read(path))
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.startswith(str(path))
    elif name == "a.alist":  # it says everything twice, so a small edit cannot give another matrix
        assert outcome.tolist() == MASK
    else:
        assert np.isfinite(outcome).all()


@pytest.mark.parametrize(
    ("name", "users", "chips", "edges"),
    [
        ("alist/aff3ct_DEBUG_6_3.alist", 6, 3, 8),
        ("alist/dubook_6.3.alist", 6, 3, 8),
        ("alist/commpy_mackay_96.33.964.alist", 96, 48, 288),
        ("alist/aff3ct_WIMAX_288_576.alist", 576, 288, 1824),
        ("alist/aff3ct_10GBPS-ETHERNET_1723_2048.alist", 2048, 384, 12288),
        ("scma/CS1.cb", 6, 4, 12),
        ("scma/CS2.cb", 6, 4, 12),
        ("scma/CS3.cb", 6, 4, 12),
    ],
)
def test_other_peoples_files(shared_data, dense, name, users, chips, edges):
    matrix = read(shared_data / name)
    assert (matrix.users, matrix.chips, len(matrix.values)) == (users, chips, edges)
    if name.endswith(".cb"):
        rows = np.loadtxt(shared_data / name, skiprows=1)
        np.testing.assert_array_equal(dense(matrix)[:, :, 1], rows[4:8, 0::2] + 1j * rows[4:8, 1::2])
