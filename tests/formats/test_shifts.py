"""Quasi-cyclic masks."""

from itertools import permutations

import numpy as np
import pytest

from scdma_ext._formats import read_signature

pytestmark = pytest.mark.filterwarnings("error")
SHIFTS = np.array([[0, 2, -1, 1], [3, -1, 0, 4]])
TABLE = "0 2 -1 1\n3 -1 0 4\n"
QC = "4 2 5\n\n" + TABLE


def mask_of(shifts):
    return np.block([[np.roll(np.eye(5), shift, axis=1) * (shift >= 0) for shift in row] for row in shifts])


@pytest.mark.parametrize(
    ("name", "content", "lifting"),
    [
        ("a.qc", QC, None),
        ("a.QC", "# a code\r\n" + QC.replace(" ", "\t").replace("\n", "\r\n"), 5),
        ("a.txt", QC, None),
        ("a.qc", TABLE, 5),
        ("a.txt", TABLE.replace("-1", "-"), 5),
        ("a.csv", "a,b,c,d\n" + TABLE.replace(" ", ","), 5),
        ("a.m", f"Z = 5;\nB = [{TABLE.replace('-1', 'NaN')}];", 5),
    ],
)
def test_shifts_roll_the_identity_right(file_with, dense, name, content, lifting):
    matrix = read_signature(file_with(name, content), lifting=lifting)
    np.testing.assert_array_equal(dense(matrix), mask_of(SHIFTS))
    assert matrix.punctured is None


def test_a_bare_table_warns_and_its_remedy_works(tmp_path, file_with, dense):
    np.save(tmp_path / "a.npy", SHIFTS)
    array_code = np.outer([1, 2], range(5)) % 5
    for path, shifts in [
        (tmp_path / "a.npy", SHIFTS),
        (file_with("a.txt", TABLE), SHIFTS),
        (file_with("b.txt", "0 2 4 1 3\n0 1 2 3 4\n"), array_code[::-1]),
    ]:
        with pytest.warns(UserWarning, match=r"looks like a table of quasi-cyclic shifts.*lifting=N$"):
            np.testing.assert_array_equal(dense(read_signature(path)), shifts)
        np.testing.assert_array_equal(dense(read_signature(path, lifting=5)), mask_of(shifts))
    np.testing.assert_array_equal(
        dense(read_signature(file_with("c", "0 1 2 3 4\n0 2 4 1 3"), lifting=5)), mask_of(array_code)
    )
    for weights in "1 -1 0\n-1 1 1\n", "2 -2 1\n-1 1 3\n", "2 0 0\n0 -1 0\n":
        assert read_signature(file_with("a.txt", weights)).users == 3


def test_shifts_past_the_lifting_wrap_with_a_warning(file_with, dense):
    with pytest.warns(UserWarning, match="reach 9, so they are taken modulo"):
        matrix = read_signature(file_with("a.txt", TABLE.replace("4", "9")), lifting=5)
    np.testing.assert_array_equal(dense(matrix), mask_of(SHIFTS))


@pytest.mark.parametrize("name", ["a.txt", "a.qc"])
@pytest.mark.parametrize("columns", [3, 4])
def test_sizes_in_any_order_are_checked_against_the_table(file_with, dense, name, columns):
    shifts = SHIFTS[:, :columns]
    rows = "".join(" ".join(map(str, row)) + "\n" for row in shifts)
    for sizes in [*permutations([2, columns, 5]), *permutations([2, columns])]:
        path = file_with(name, " ".join(map(str, sizes)) + "\n" + rows)
        np.testing.assert_array_equal(dense(read_signature(path, lifting=5)), mask_of(shifts))


def test_punctured_columns(file_with, dense):
    matrix = read_signature(file_with("a.qc", QC + "\n1 0 1 1\n"))
    np.testing.assert_array_equal(dense(matrix), mask_of(SHIFTS))
    assert matrix.punctured.tolist() == [5, 6, 7, 8, 9]


def test_aff3cts_code(shared_data):
    matrix = read_signature(shared_data / "qc" / "aff3ct_AR4JA_4096_8192.qc")
    assert (matrix.chips, matrix.users, len(matrix.values)) == (12 * 512, 20 * 512, 60 * 512)
    assert matrix.punctured.tolist() == list(range(8192, 10240))


@pytest.mark.parametrize(
    ("name", "content", "lifting", "cause"),
    [
        ("a.qc", TABLE, None, "has no header.*lifting=N"),
        ("a.qc", QC, 6, "line 1: states a lifting of 5, not 6"),
        ("a.qc", "4 2 5\n", None, "truncated after its header"),
        ("a.qc", QC.replace("4 2", "2 4"), None, "line 3: has 4 shifts.*must read 'columns rows lifting'"),
        ("a.qc", QC.replace("4 2", "4 3"), None, "line 4: the file is truncated"),
        ("a.qc", QC[:-3], None, "line 4: has 3 values"),
        ("a.qc", QC + "1 2 1 1\n", None, "line 5: the file goes on"),
        ("a.qc", QC + "1 1 1 1\n" * 2, None, "line 6: the file goes on"),
        ("a.qc", QC.replace(" 5", " 0"), None, "has 0 chips"),
        ("a.qc", QC.replace(" 5", " 99999999"), None, "the limit"),
        ("a.txt", TABLE, 10**15, "the limit"),
        ("a.txt", TABLE, 0, "lifting must be at least 1"),
        ("a.txt", TABLE.replace("3", "-2"), 5, "line 2: value 1 of row 2 is -2, but a shift"),
        ("a.txt", TABLE.replace("3", "0.5"), 5, "line 2: value 1 of row 2 is 0.5"),
        ("a.csv", "0,1,2,3\n" + TABLE.replace(" ", ","), 5, "may be column numbers"),
        ("a.alist", "1 1\n1 1\n1\n1\n1\n1\n", 5, "not a table of shifts"),
    ],
)
def test_faults(file_with, name, content, lifting, cause):
    with pytest.raises(ValueError, match=cause):
        read_signature(file_with(name, content), lifting=lifting)
