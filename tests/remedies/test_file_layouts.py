"""What the readers advise about indices, summaries, scripts and captures gives the right array."""

import json
import re
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import scdma_ext as sx
from advice import refused, refusing
from scdma_ext._formats import read_frames

pytestmark = pytest.mark.filterwarnings("error")
complaint = refusing(ValueError, UserWarning)

LISTS = np.array([[1, 4, 7], [2, 5, 8], [3, 6, 9], [1, 5, 10], [2, 6, 7], [3, 4, 8], [1, 9, 10], [2, 4, 10]])
PAIRS = np.column_stack([np.repeat(range(8), 3), LISTS.ravel() - 1])
MASK = np.zeros((8, 10))
MASK[tuple(PAIRS.T)] = 1
SHIFTS = np.arange(24) % 5
LIFTED = sum(
    np.kron(np.outer(np.eye(8)[row], np.eye(10)[column]), np.roll(np.eye(5), shift, axis=1))
    for (row, column), shift in zip(PAIRS, SHIFTS, strict=True)
)
WIDE = np.column_stack([PAIRS, *[SHIFTS] * 8])
SAMPLES = np.arange(6, dtype=np.complex64)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def mask_of(*lists):
    return [[column in columns for column in range(max(map(max, filter(None, lists))) + 1)] for columns in lists]


def load(content, name="a.txt", **options):
    Path(name).write_text(content)
    return sx.Signature.load(name, **options).to_dense().numpy()


LISTED, PAIRED = {"layout": "lists"}, {"layout": "pairs"}

# The option that the message names, the file, the options that get the message, and the matrix that it then gives.
OPTIONS = [
    ('layout="lists"', text(LISTS), {}, MASK),
    ('layout="lists"', "1 2 4\n3\n2 4\n", {}, mask_of([0, 1, 3], [2], [1, 3])),
    ('layout="pairs"', text(PAIRS), {}, MASK),
    ('layout="pairs"', "row col\n" + text(PAIRS), {}, MASK),
    ('layout="pairs"', text(WIDE[:, :3]), {"lifting": 5}, LIFTED),
    ('layout="matrix"', text(WIDE), {}, WIDE),
    ('layout="lists-from-0"', text(LISTS - 1), LISTED, MASK),
    ('layout="lists-from-0"', text(LISTS[:, ::-1] - 1), LISTED, MASK),
    ('layout="lists-from-1"', "2 1 0\n1 2 3\n", LISTED, mask_of([0, 1], [0, 1, 2])),
    ('layout="lists-from-0"', "0 1 2\n1 2 3\n", LISTED, mask_of([0, 1, 2], [1, 2, 3])),
    ('layout="lists-from-1"', "2 4\n1 2 3\n1 3 4\n", LISTED, mask_of([1, 3], [0, 1, 2], [0, 2, 3])),
    ('layout="lists-from-1"', "1 9\n2 9\n", LISTED, mask_of([0, 8], [1, 8])),
    ('layout="lists-from-1"', "1 5\n2 5\n3 5\n4 5\n", LISTED, mask_of([0, 4], [1, 4], [2, 4], [3, 4])),
    ('layout="pairs-from-1"', text(PAIRS + 1), PAIRED, MASK),
    ('layout="pairs-from-0"', text(PAIRS + np.array([0, 1])), PAIRED, np.pad(MASK, [(0, 0), (1, 0)])),
    ("lifting=2", "2 1 4\n0 1 -1 0\n", {}, [[1, 0, 0, 1, 0, 0, 1, 0], [0, 1, 1, 0, 0, 0, 0, 1]]),
]


@pytest.mark.parametrize(("advice", "content", "given", "expected"), OPTIONS, ids=[case[0] for case in OPTIONS])
def test_the_named_option_reads_the_file(advice, content, given, expected):
    complaint(advice, load, content, **given)
    name, value = advice.split("=")
    np.testing.assert_array_equal(load(content, **given | {name: json.loads(value)}), expected)


ALIST = text([MASK.sum(0, int), MASK.sum(1, int), *(np.flatnonzero(column) + 1 for column in MASK.T), *LISTS])
NUMBERED = text(np.column_stack([range(24), PAIRS]))
SUMMED = "a,1,0,-0.5\nb,0,2.5,1\n"
WEIGHTS = [[1, 0, -0.5], [0, 2.5, 1]]
UNSIZED = "A = zeros(n);\nA(1,1) = 1; A(2,2) = 1;"

# The advice, the file that gets it, the file that follows it, the options for both, and the matrix.
EDITS = [
    ("start with the two lines '10 8' and '3 3'", ALIST, "10 8\n3 3\n" + ALIST, {}, MASK),
    ("start with the two lines '10 8' and '3 3'", "3 3\n" + ALIST, "10 8\n3 3\n" + ALIST, {}, MASK),
    ("DVB-style code, which are not read: expand them", "2 7 9 16\n0 5 13\n4 11 15\n", text(MASK), {}, MASK),
    ("DVB-style code, which are not read: expand them", "2 7 9 16\n0 5 13\n4 11 15\n", text(LISTS), LISTED, MASK),
    ("remove those counts", text([2, *row] for row in [[1, 3], [3, 4], [1, 4]]), text(LISTS), LISTED, MASK),
    ("write a row without columns as -1", "1\n\n2\n3\n", "1\n-1\n2\n3\n", LISTED, mask_of([0], [], [1], [2])),
    ("put # before it to skip it", "8 10\n" + text(LISTS), "#8 10\n" + text(LISTS), LISTED, MASK),
    ("put # before it to confirm", "n: 10\n" + text(PAIRS), "#n: 10\n" + text(PAIRS), PAIRED, MASK),
    ("put # before sizes", "2 2\n0 0\n1 1\n", "#2 2\n0 0\n1 1\n", PAIRED, np.eye(2)),
    ("move an entry to the end", "2 2\n0 0\n1 1\n", "0 0\n1 1\n2 2\n", PAIRED, np.eye(3)),
    ("put # before such a header", "0 1\n" + text(PAIRS + 1), "#0 1\n" + text(PAIRS), PAIRED, MASK),
    ("if so, remove it", NUMBERED, text(PAIRS), PAIRED, MASK),
    ("is no data; put # before it", SUMMED + "Total,1,2.5,0.5\n", SUMMED + "#Total,1,2.5,0.5\n", {}, WEIGHTS),
    ("is no data; remove it", "a,b,sum\n1,0,1\n0,1,1\n", "a,b\n1,0\n0,1\n", {}, np.eye(2)),
    ("if it sums up the others, remove it", SUMMED + "max,1,2.5,1\n", SUMMED, {}, WEIGHTS),
    ("if so meant, remove it", SUMMED + "c,1,2.5,0.5\n", SUMMED, {}, WEIGHTS),
    ("type that size as numbers", UNSIZED, UNSIZED.replace("n", "3"), {"name": "a.m"}, np.diag([1, 1, 0])),
]


@pytest.mark.parametrize(("advice", "faulty", "mended", "options", "expected"), EDITS, ids=[case[0] for case in EDITS])
def test_a_file_changed_as_advised(advice, faulty, mended, options, expected):
    assert "truncated" not in complaint(advice, load, faulty, **options)
    np.testing.assert_array_equal(load(mended, **options), expected)


def test_an_edge_table_keeps_one_shift():
    complaint('keep one shift a line; read it with layout="pairs"', load, text(WIDE[:, :5]), lifting=5)
    np.testing.assert_array_equal(load(text(WIDE[:, :3]), lifting=5, **PAIRED), LIFTED)


def test_the_refusal_of_a_5g_table_tells_the_truth():
    message = complaint("LDPC.nr", load, text(WIDE), lifting=5)
    assert ("not in this version yet" in message) != hasattr(sx.LDPC, "nr")
    assert all((Path(__file__).parents[2] / file).is_file() for file in re.findall(r"examples/\w+\.py", message))


def test_options_that_do_not_apply_are_left_out():
    complaint("leave out lifting=5", load, text(LISTS), lifting=5, **LISTED)
    complaint('leave out layout="lists"', load, "10 8\n3 3\n" + ALIST, "a.alist", **LISTED)
    np.testing.assert_array_equal(sx.Signature.load("a.txt", **LISTED).to_dense(), MASK)
    np.testing.assert_array_equal(sx.Signature.load("a.alist").to_dense(), MASK)


@pytest.mark.parametrize(("layout", "array"), [("lists", LISTS), ("pairs", PAIRS)])
def test_a_code_of_indices_gets_its_layout(layout, array):
    np.save("a.npy", array)
    with pytest.warns(UserWarning, match="is read as a signature"):
        refused(f'layout="{layout}"', sx.LDPC.load, "a.npy")
    np.testing.assert_array_equal(sx.LDPC.load("a.npy", layout=layout).matrix.toarray(), MASK)


def test_the_commands_name_their_own_flag(scdma):
    Path("a.txt").write_text(text(LISTS))
    np.save("y.npy", MASK.sum(axis=1)[None])
    detect = "detect y.npy --signature a.txt --noise-var 0.01 --output bits.npy"
    assert "give --layout lists" in scdma(detect).err
    assert scdma(f"{detect} --layout lists")[::2] == (0, "")
    np.testing.assert_array_equal(np.load("bits.npy"), np.zeros((1, 10)))


def test_a_scaled_copy_is_read_by_its_name():
    script = "A = [1 0; 0 1];\nB = A/2;"
    complaint('for that, give variable="B"', load, script, "a.m")
    np.testing.assert_array_equal(load(script, "a.m", variable="B"), np.eye(2) / 2)


def test_the_axes_of_real_and_imaginary_parts():
    book = sx.Codebook.built_in().to_dense().numpy()
    np.save("a.npy", np.stack([book.real, book.imag]).transpose(3, 0, 1, 2))
    for given in {}, {"axes": "users,parts,codewords,chips"}:
        axes = re.findall('axes="(.*?)"', complaint("axes=", sx.Codebook.load, "a.npy", **given))[-1]
        np.testing.assert_array_equal(sx.Codebook.load("a.npy", axes=axes).to_dense(), book)
    np.save("a.npy", book)
    complaint("leave 'parts' out", sx.Codebook.load, "a.npy", axes="chips,codewords,users,parts")
    np.testing.assert_array_equal(sx.Codebook.load("a.npy", axes="chips,codewords,users").to_dense(), book)


def samples_of(name):
    return next(read_frames(name, 3).blocks(9)).ravel()


@pytest.mark.parametrize(
    ("advice", "name", "samples"),
    [
        ("name it for its type of sample, such as .cf32", "a.bin", SAMPLES),
        ("name it for its type of sample instead, such as .cf32", "a.sigmf-data", SAMPLES),
        ("cut the stream to start and end with a frame", "a.cf32", np.resize(SAMPLES, 7)),
    ],
)
def test_a_capture_saved_as_advised(advice, name, samples):
    samples.tofile(name)
    complaint(advice, samples_of, name)
    samples[:6].tofile("a.cf32")
    np.testing.assert_array_equal(samples_of("a.cf32"), SAMPLES)


def test_recordings_are_unpacked_and_their_package_installed(monkeypatch):
    with tarfile.open("both.sigmf", "w") as archive:
        for name in "ab":
            SAMPLES.tofile(f"{name}.sigmf-data")
            Path(f"{name}.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "cf32_le"}}))
            archive.add(f"{name}.sigmf-data")
            archive.add(f"{name}.sigmf-meta")
    complaint("unpack it, and give the .sigmf-meta file of one", samples_of, "both.sigmf")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "sigmf", None)
        refusing(ImportError)("pip install sigmf", samples_of, "a.sigmf-meta")
    np.testing.assert_array_equal(samples_of("a.sigmf-meta"), SAMPLES)
