"""Matrices stored as lists or pairs of indices, and tables of whole numbers that only look like something else."""

import re
import warnings

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from scdma_ext._formats import read_signature

pytestmark = pytest.mark.filterwarnings("error")
LISTS = [[0, 3, 9], [1, 4], [2, 5, 10, 11], [0, 6, 7], [1, 8, 11], [2, 3, 4], [5, 6], [7, 9, 10], [0, 8, 11]]
PAIRS = np.array([(row, column) for row, columns in enumerate(LISTS) for column in columns])
MASK = np.zeros((9, 12))
MASK[tuple(PAIRS.T)] = 1
FROM_1 = [[column + 1 for column in columns] for columns in LISTS]
PADDED = np.array([columns + [0] * (4 - len(columns)) for columns in FROM_1])
EDGES = np.column_stack([PAIRS, np.random.default_rng(0).integers(0, 200, (len(PAIRS), 8))])


def text(rows, separator=" ", cell="{}", line="{1}\n"):
    return "".join(line.format(place + 1, separator.join(map(cell.format, row))) for place, row in enumerate(rows))


READABLE = {
    "lists": ("lists", text(FROM_1)),
    "lists in CSV": ("lists", "columns\n" + text(PADDED, ",").replace(",0", ",")),
    "padded by 0": ("lists", text(PADDED)),
    "padded by -1": ("lists", text(np.where(PADDED, PADDED, -1))),
    "padded by NaN": ("lists", text(np.where(PADDED, PADDED, np.nan), cell="{:.3e}")),
    "falling": ("lists", text(r[::-1] for r in FROM_1)),
    "labelled": ("lists", text(FROM_1, ", ", line="check {0}: [{1}]\n\n")),
    "lists from 0": ("lists-from-0", text(LISTS)),
    "pairs": ("pairs", text(PAIRS)),
    "named": ("pairs", "row,column\n" + text(PAIRS, ",")),
    "named the other way": ("pairs", "col;row\n" + text(PAIRS[:, ::-1], ";")),
    "weights first": ("pairs", "weight,col,row\n" + text(PAIRS[:, ::-1], ",", line="1,{1}\n")),
    "by user": ("pairs", "user chip\n" + text(PAIRS[:, ::-1])),
    "from pandas": ("pairs", ",row,col\n" + text(PAIRS, ",", line="{0},{1}\n")),
    "as tuples": ("pairs", text(PAIRS[::-1], ", ", line="({1})\n")),
    "counted": ("pairs", f"{len(PAIRS)}\n" + text(PAIRS)),
    "sized": ("pairs", f"12 9 {len(PAIRS)}\n" + text(PAIRS)),
    "pairs from 1": ("pairs-from-1", text(PAIRS + 1)),
}


@pytest.mark.parametrize("case", READABLE)
def test_indices_as_people_write_them(file_with, dense, case):
    layout, content = READABLE[case]
    np.testing.assert_array_equal(dense(read_signature(file_with("a.txt", content), layout=layout)), MASK)


def test_indices_in_arrays(tmp_path, file_with, dense):
    for layout, array in ("lists", PADDED), ("pairs", PAIRS.astype(np.uint8)), ("pairs", PAIRS.T):
        np.save(tmp_path / "a.npy", array)
        scipy.io.savemat(tmp_path / "a.mat", {"H": array * 1.0})
        for path in tmp_path / "a.npy", tmp_path / "a.mat", file_with("a.m", f"H = [{text(array)}];"):
            np.testing.assert_array_equal(dense(read_signature(path, layout=layout)), MASK)
            with pytest.warns(UserWarning, match=f'layout="{layout}"'):
                read_signature(path)


def test_a_third_number_is_a_weight_or_a_shift(file_with, dense):
    weights = read_signature(file_with("a.txt", "0 0 1.5\n1 2 -2i\n0 1 1\n"), layout="pairs")
    assert dense(weights).tolist() == [[1.5, 1, 0], [0, 0, -2j]]
    blocks = read_signature(file_with("a.txt", "0 0 1\n0 1 0\n1 1 2\n"), layout="pairs", lifting=3)
    table = read_signature(file_with("b.txt", "1 0\n-1 2\n"), lifting=3)
    np.testing.assert_array_equal(dense(blocks), dense(table))


def test_transposing_agrees_with_a_header_that_names_users_first(file_with, dense):
    for header in "", "user,chip\n":
        path = file_with("a.csv", header + text(PAIRS[:, ::-1], ","))
        np.testing.assert_array_equal(dense(read_signature(path, layout="pairs", transpose=True)), MASK)


def test_a_header_names_the_punctured_columns(file_with):
    code = sx.LDPC.load(file_with("a.txt", "puncture [2]: 4 9\n" + text(PAIRS)), layout="pairs")
    np.testing.assert_array_equal(code.matrix.toarray(), MASK)
    assert code.punctured.tolist() == [4, 9]


@pytest.mark.parametrize(("layout", "rows", "sizes"), [("lists", FROM_1, "14 9"), ("pairs", PAIRS, "9 14")])
def test_stated_sizes_keep_unused_columns(file_with, dense, layout, rows, sizes):
    with pytest.warns(UserWarning, match="line 1 is read as the sizes"):
        matrix = read_signature(file_with("a.txt", f"{sizes}\n{text(rows)}"), layout=layout)
    np.testing.assert_array_equal(dense(matrix), np.pad(MASK, [(0, 0), (0, 2)]))


@settings(max_examples=100)
@given(seed=st.integers(0, 999), kind=st.sampled_from(["lists", "pairs"]), start=st.integers(0, 1), mix=st.booleans())
def test_either_numbering_is_read_rightly_or_refused(tmp_path_factory, dense, seed, kind, start, mix):
    random = np.random.default_rng(seed)
    mask = random.random((random.integers(2, 7), random.integers(4, 9))) < 0.4
    mask[np.arange(len(mask)), random.integers(mask.shape[1], size=len(mask))] = True
    mask[random.integers(len(mask), size=mask.shape[1]), np.arange(mask.shape[1])] = True
    order = random.permutation if mix else np.asarray
    rows = order(np.argwhere(mask) + start) if kind == "pairs" else [order(np.flatnonzero(r) + start) for r in mask]
    path = tmp_path_factory.getbasetemp() / "indices.txt"
    path.unlink(missing_ok=True)
    path.write_text(text(rows))
    for layout in kind, f"{kind}-from-{start}":
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                outcome = dense(read_signature(path, layout=layout))
        except ValueError as error:
            outcome = str(error)
        assert re.search("may be|insist with", outcome) if isinstance(outcome, str) else np.array_equal(outcome, mask)


@pytest.mark.parametrize(
    ("layout", "content", "cause"),
    [
        ("lists", "1 2\n2 2.5\n", "line 2: value 2 is 2.5, but an index"),
        ("lists", "1 2 3\n2 x 3\n", "line 2: value 2 is 'x'"),
        ("lists", "1 x 3\n2 3\n", "line 1: value 2 is 'x'"),
        ("lists", "1 2\n3 3\n", "line 2: .*given twice"),
        ("lists", "1: 1 2\n3: 2 3\n", "line 2: the numbers before the colons"),
        ("lists", "0\n0\n", "layout=|lists no columns"),
        ("lists-from-1", "1 99999999\n", "the limit"),
        ("pairs", "0 0\n0 1\n1\n1 1\n", "line 3: has 1 values"),
        ("pairs", "0 0\n1 -1\n", "line 2: value 2 is -1"),
        ("pairs", "0 1 2 3\n1 1 2 3\n", "line 1: has 4 values"),
        ("pairs", "0 0\n1 1\n0 0\n", "line 3: .*given twice"),
        ("pairs", "9 9 99\n" + text(PAIRS), "line 1: this line is no pair"),
        ("pairs-from-1", text(PAIRS), "line 1: holds an index of 0"),
        ("pairs", "0 0 1\n0 1 NaN\n", "line 2: .*not finite"),
        ("lists", "1,2\n,3\n", "line 2: value 1 is empty"),
        ("pairs", "row column\n", "holds no numbers"),
        ("list", "1 2\n", "layout must be one of"),
    ],
)
def test_faults(file_with, layout, content, cause):
    with pytest.raises(ValueError, match=cause):
        read_signature(file_with("a.txt", content), layout=layout)


ROW_ONCE = [["" if place and row[0] == EDGES[place - 1, 0] else row[0], *row[1:]] for place, row in enumerate(EDGES)]


@pytest.mark.parametrize("options", [{}, {"lifting": 16}, {"lifting": 384, "layout": "pairs"}])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.m", f"edges = [\n{text(EDGES)}];"),
        ("a.m", f"edges = [\n{text([row[0] if row[0] != '' else 'NaN', *row[1:]] for row in ROW_ONCE)}];"),
        ("a.txt", text(EDGES + 1)),
        ("a.txt", text(ROW_ONCE)),
        ("a.csv", "row,column,a,b,c,d,e,f,g,h\n" + text(EDGES, ",")),
        ("a.csv", "Row;Column;Shift;;;;;;;\n;;0;1;2;3;4;5;6;7\n" + text(ROW_ONCE, ";")),
    ],
    ids=range(6),
)
def test_a_5g_edge_table_is_refused(file_with, name, content, options):
    with pytest.raises(ValueError, match=r"edge table of a 5G base graph.*LDPC\.nr"):
        sx.LDPC.load(file_with(name, content), **options)


def test_an_array_code_is_no_edge_table(file_with):
    assert read_signature(file_with("a.txt", text(np.outer(range(7), range(10)) % 11)), lifting=11).chips == 77
