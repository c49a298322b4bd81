"""What the readers and writers of files advise gives the right array."""

import gzip
import io
import lzma
import os
import pickle
import re
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch

import scdma_ext as sx
from advice import refusing
from scdma_ext._formats import limits, matlab, read_frames, write_results

pytestmark = pytest.mark.filterwarnings("error")

MATRIX = np.array([[1, 0, -0.5], [0, 2.5, 1]])
CSV = "1,0,-0.5\n0,2.5,1\n"
MASK = [[1, 1, 0], [0, 1, 1]]
ALIST = "3 2\n2 2\n1 2 1\n2 2\n1 0\n1 2\n2 0\n1 2\n2 3\n"
BANNER = "%%MatrixMarket matrix coordinate real general\n"
ENTRIES = "1 1 1\n1 3 -0.5\n2 2 2.5\n2 3 1\n"
MARKET = f"{BANNER}2 3 4\n{ENTRIES}"
NUMBERED = np.array([[0, 1, 0.5], [1, 0, 0.5], [2, 1, 0]])
EDGES = "1 1 .5\n1 2 .5\n2 1 .5\n2 3 .5\n3 3 .5\n"
SHIFTS = np.array([[0, 2, -1, 1], [3, -1, 0, 4]])
TABLE = "0 2 -1 1\n3 -1 0 4\n"
LIFTED = np.block([[np.roll(np.eye(5), shift, axis=1) * (shift >= 0) for shift in row] for row in SHIFTS])
BOOK = sx.Codebook.built_in().to_dense().numpy()  # chips x codewords x users
STACKED = BOOK.transpose(2, 0, 1).reshape(24, 4)
SIDE_BY_SIDE = BOOK.transpose(0, 2, 1).reshape(4, 24)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(save, *arguments, **options):
    save(content := io.BytesIO(), *arguments, **options)
    return content.getvalue()


def npy(array):
    return saved(np.save, array)


def mat(**variables):
    return saved(scipy.io.savemat, variables, do_compression=True)


def text(rows):
    return "".join(" ".join(f"{value:.9g}".replace("j", "i") for value in row) + "\n" for row in rows)


def hdf5(file, **dataset):
    with h5py.File(file, "w", userblock_size=512 if "external" in dataset else 0) as stored:
        stored.create_dataset("H", **dataset)


def zipped(file, name):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, CSV)


def tarred(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        member = tarfile.TarInfo("a.csv")
        member.size = len(CSV)
        archive.addfile(member, io.BytesIO(CSV.encode()))


def load(kind, name, content, **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return kind.load(name, **options).to_dense().numpy()


complaint = refusing(ValueError, UserWarning)


def same(found, expected):
    np.testing.assert_allclose(found, np.array(expected), rtol=1e-6)


EXTERNAL = saved(hdf5, shape=(2, 2), dtype="f8", external=[("other.bin", 0, 32)])
CB = "6 4 4\n" + text(STACKED.view("f4"))

# The advice, a file that gets it, and each file that follows it with the matrix that it stands for.
# SciPy saves what MATLAB and Octave would.
SIGNATURES = [
    ("it must read 'users chips'", "a.alist", "2 3" + ALIST[3:], [("a.alist", ALIST, MASK)]),
    ("indices start at 1, and 0", "a.alist", ALIST[:18] + "0\n0 1\n1\n0 1\n1 2\n", [("a.alist", ALIST, MASK)]),
    (f"a banner such as '{BANNER.strip()}'", "a.mtx", f"2 3 4\n{ENTRIES}", [("a.mtx", MARKET, MATRIX)]),
    ("with decimal points", "a.mtx", MARKET.replace(".", ","), [("a.mtx", MARKET, MATRIX)]),
    ("the sizes may be transposed", "a.mtx", MARKET.replace("2 3 4", "3 2 4"), [("a.mtx", MARKET, MATRIX)]),
    ("indices start at 1", "a.mtx", f"{BANNER}1 1 1\n0 0 2\n", [("a.mtx", f"{BANNER}1 1 1\n1 1 2\n", [[2]])]),
    ("must read 'columns rows lifting'", "a.qc", f"2 4 5\n{TABLE}", [("a.qc", f"4 2 5\n{TABLE}", LIFTED)]),
    ("decimal points and no digit grouping", "a.txt", "1\t2,500\n", [("a.txt", "1\t2.500\n", [[1, 2.5]])]),
    ("one decimal mark", "a.csv", "1;0;-0,5\n0;2.5;1\n", [("a.csv", "1;0;-0,5\n0;2,5;1\n", MATRIX)]),
    ("put # before a title", "a.txt", "run 2\n1 0\n0 1\n", [("a.txt", "#run 2\n1 0\n0 1\n", np.eye(2))]),
    (
        "put # before it, or write its numbers as 1.0, 2.0",
        "a.csv",
        f"0,1,2\n{CSV}",
        [("a.csv", f"#0,1,2\n{CSV}", MATRIX), ("a.csv", f"0.0,1.0,2.0\n{CSV}", [[0, 1, 2], *MATRIX])],
    ),
    (
        "name every column in a line above, this one 'chip', or write its numbers as 1.0, 2.0",
        "a.txt",
        text(NUMBERED),
        [("a.txt", f"chip a b\n{text(NUMBERED)}", NUMBERED[:, 1:]), ("a.txt", "0.0 1 .5\n1.0 0 .5\n2.0 1 0", NUMBERED)],
    ),
    (
        "sort them, or put # before this line",
        "a.csv",
        f"u1,u3,u2\n{CSV}",
        [("a.csv", "u1,u2,u3\n1,-0.5,0\n0,1,2.5\n", MATRIX[:, [0, 2, 1]]), ("a.csv", f"#u1,u3,u2\n{CSV}", MATRIX)],
    ),
    ("save edge lists as Matrix Market", "a.txt", f"chip user weight\n{ENTRIES}", [("a.mtx", MARKET, MATRIX)]),
    (
        "as Matrix Market, or write weights as 1.0, 2.0",
        "a.txt",
        EDGES,
        [
            ("a.mtx", f"{BANNER}3 3 5\n{EDGES}", [[0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0, 0.5]]),
            ("a.txt", re.sub(r"(\d) ", r"\1.0 ", EDGES), np.loadtxt(EDGES.splitlines())),
        ],
    ),
    ("write them as 1+2i", "a.csv", "re,im\n1,2\n3,-4\n", [("a.csv", "1+2i\n3-4i\n", [[1 + 2j], [3 - 4j]])]),
    ("separate rows by ';'", "a.m", "A = [[1, 0], [0, 1]];", [("a.m", "A = [[1, 0]; [0, 1]];", np.eye(2))]),
    ("run it and save the array", "a.m", "A = inv([2 0; 0 2]);", [("a.mat", mat(A=np.eye(2) / 2), np.eye(2) / 2)]),
    ("is text (save -ascii) to be named .txt", "a.mat", text(MATRIX), [("a.txt", text(MATRIX), MATRIX)]),
    ("save it again with save(", "a.mat", b"Octave-1-L\0", [("a.mat", mat(A=MATRIX), MATRIX)]),
    (
        "save it again from MATLAB",
        "a.mat",
        b"MATLAB 7.3 MAT-file" + EXTERNAL[19:],
        [("a.mat", mat(H=MATRIX), MATRIX)],
    ),
    (
        "save the array as .npy, or as .mat with '-v7'",
        "a.h5",
        saved(hdf5, data=MATRIX),
        [("a.npy", npy(MATRIX), MATRIX), ("a.mat", mat(H=MATRIX), MATRIX)],
    ),
    ("use .npy", "a.pkl", pickle.dumps(MATRIX), [("a.npy", npy(MATRIX), MATRIX)]),
    (
        "save the array as .npy",
        "a.pt",
        saved(lambda file: torch.save(torch.tensor(MATRIX), file)),
        [("a.npy", npy(torch.tensor(MATRIX)), MATRIX)],
    ),
    (
        "save an array of numbers, or use scipy.sparse.save_npz",
        "a.npy",
        npy(np.array(scipy.sparse.csr_array(MATRIX), object)),
        [
            ("a.npy", npy(MATRIX), MATRIX),
            ("a.npz", saved(scipy.sparse.save_npz, scipy.sparse.csr_array(MATRIX)), MATRIX),
        ],
    ),
    ("export the sheet as CSV", "a.xls", b"\xd0\xcf\x11\xe0", [("a.csv", "\ufeff1;0;-0,5\r\n0;2,5;1\r\n", MATRIX)]),
    ("export the sheet as CSV", "a.xlsx", saved(zipped, "[Content_Types].xml"), [("a.csv", CSV, MATRIX)]),
    ("not a .npz file; unpack it first", "a.zip", saved(zipped, "a.csv"), [("a.csv", CSV, MATRIX)]),
    ("tar archive; unpack it first", "a.tar.gz", saved(tarred), [("a.csv", CSV, MATRIX)]),
    ("compressed; unpack it first", "a.csv.xz", lzma.compress(CSV.encode(), preset=0), [("a.csv", CSV, MATRIX)]),
]


@pytest.mark.parametrize(("advice", "name", "faulty", "mended"), SIGNATURES, ids=[case[0] for case in SIGNATURES])
def test_a_signature_saved_as_advised(advice, name, faulty, mended):
    complaint(advice, load, sx.Signature, name, faulty)
    for name, content, expected in mended:
        same(load(sx.Signature, name, content), expected)


@pytest.mark.parametrize(
    ("advice", "faulty", "mended"),
    [
        ("must read 'users chips codewords'", ("a.cb", "4 4 6" + CB[5:]), [("a.cb", CB)]),
        ("as complex numbers", ("a.npy", npy(np.stack([BOOK.real, BOOK.imag], axis=-1))), [("a.npy", npy(BOOK))]),
        ("as 1+2i, or in the layout of a .cb", ("a.txt", CB[6:]), [("a.txt", text(STACKED)), ("a.txt", CB)]),
    ],
    ids=["header", "parts on an axis", "parts in columns"],
)
def test_a_codebook_saved_as_advised(advice, faulty, mended):
    complaint(advice, load, sx.Codebook, *faulty, users=6)
    for file in mended:
        same(load(sx.Codebook, *file, users=6), BOOK)


def named_in(message):
    """The last option that a message spells for Python."""
    name, value = re.findall(r'(\w+)=("[^"]*"|\d+)', message)[-1]
    return {name: value.strip('"') if value.startswith('"') else int(value)}


LONG = "results_of_the_second_long_search_with_a_new_seed"
WEIGHTS = np.array([[1, 0, -1, 1], [0, 1, 1, 0], [-1, 1, 0, 1]])

# The advice, the file, the options that get the advice and those that follow it (None: the message's own).
OPTIONS = [
    ("zeros suggest users=6", sx.Codebook, "a.npy", npy(SIDE_BY_SIDE), {"users": 3}, None, BOOK),
    ("read as told", sx.Codebook, "a.npy", npy(BOOK.transpose(2, 0, 1)), {"axes": "chips,codewords,users"}, None, BOOK),
    ("leave out axes", sx.Codebook, "a.cb", CB, {"axes": "users,chips,codewords"}, {}, BOOK),
    ("not 4; leave that option out", sx.Codebook, "a.cb", CB, {"users": 4}, {}, BOOK),
    (
        'such as "users,chips,codewords"',
        sx.Codebook,
        "a.npy",
        npy(BOOK.transpose(2, 0, 1)),
        {"axes": "JKM"},
        {"axes": "users,chips,codewords"},
        BOOK,
    ),
    (
        'for a matrix, "chips,users*codewords"',
        sx.Codebook,
        "a.npy",
        npy(SIDE_BY_SIDE),
        {"axes": "chips,users", "users": 6},
        {"axes": "chips,users*codewords", "users": 6},
        BOOK,
    ),
    ("name the variable", sx.Signature, "a.mat", mat(**{LONG: MATRIX, "B": MASK}), {}, None, MATRIX),
    ("not 6; leave that option out", sx.Signature, "a.qc", f"4 2 5\n{TABLE}", {"lifting": 6}, {}, LIFTED),
    ("give the size of its blocks as lifting=N", sx.Signature, "a.qc", TABLE, {}, {"lifting": 5}, LIFTED),
    ("check the lifting", sx.Signature, "a.txt", TABLE, {"lifting": 4}, {"lifting": 5}, LIFTED),
    ("not a table of shifts; leave out lifting=5", sx.Signature, "a.alist", ALIST, {"lifting": 5}, {}, MASK),
    ("if it is one, leave out lifting=5", sx.Signature, "a.npy", npy(WEIGHTS), {"lifting": 5}, {}, WEIGHTS),
    (
        "else leave out lifting=5",
        sx.Signature,
        "a.mat",
        mat(A=scipy.sparse.csc_array(MATRIX)),
        {"lifting": 5},
        {},
        MATRIX,
    ),
]


@pytest.mark.parametrize("case", OPTIONS, ids=[case[0] for case in OPTIONS])
def test_options_given_as_advised(case):
    advice, kind, name, content, faulty, mended, expected = case
    message = complaint(advice, load, kind, name, content, **faulty)
    same(load(kind, name, content, **named_in(message) if mended is None else mended), expected)


def test_pages_that_may_be_parts_are_read_by_the_advised_name():
    script = "c1 = [1 2; 0 0]; c2 = [0 0; 1 2]; c3 = [3 4; 5 6];\nCB = join(c1, c2, c3);"
    message = complaint("If those are the users' whole codebooks", load, sx.Codebook, "a.m", script)
    pages = [[[1, 2], [0, 0]], [[0, 0], [1, 2]], [[3, 4], [5, 6]]]
    same(load(sx.Codebook, "a.m", script, **named_in(message)), np.stack(pages, axis=-1))


def test_shifts_are_saved_as_a_full_matrix():
    complaint("save a full one", load, sx.Signature, "a.mat", mat(B=scipy.sparse.csc_array(SHIFTS)), lifting=5)
    same(load(sx.Signature, "a.mat", mat(B=SHIFTS), lifting=5), LIFTED)


@pytest.mark.parametrize(
    ("advice", "limit", "faulty", "mended"),
    [
        ("unpack it first", ("most_unpacked_bytes", lambda _: 9), gzip.compress(npy(MATRIX)), npy(MATRIX)),
        (
            "bytes; save the array as a variable of",
            ("most_unpacked_bytes", lambda _: 9),
            mat(s={"H": MATRIX}),
            mat(H=MATRIX),
        ),
        ("levels; save the array as a variable of", ("MAX_NESTING", 1), mat(s={"t": {"H": MATRIX}}), mat(H=MATRIX)),
    ],
    ids=["gzip", "a large struct", "a deep struct"],
)
def test_a_limit_of_the_container_does_not_hold_outside_it(monkeypatch, advice, limit, faulty, mended):
    monkeypatch.setattr(limits, *limit)
    complaint(advice, load, sx.Signature, "a", faulty)
    same(load(sx.Signature, "a", mended), MATRIX)


def test_a_pipes_data_is_saved_to_a_file():
    os.mkfifo("pipe")
    complaint("save the data to a file first", sx.Signature.load, "pipe")
    same(load(sx.Signature, "file", CSV), MATRIX)


@pytest.mark.parametrize(
    ("advice", "name", "faulty", "mended", "expected"),
    [
        ("remove the line", "y.csv", CSV.replace("\n", "\n,,\n", 1).encode(), CSV.encode(), MATRIX),
        ("save a full array", "y.mat", mat(y=scipy.sparse.csc_array(MATRIX)), mat(y=MATRIX), MATRIX),
        ("save them as complex numbers", "y.npy", npy((MATRIX * 1j).view(float)), npy(MATRIX * 1j), MATRIX * 1j),
    ],
    ids=["empty cells", "sparse", "parts"],
)
def test_frames_saved_as_advised(advice, name, faulty, mended, expected):
    def frames(content):
        Path(name).write_bytes(content)
        return next(read_frames(name, 3).blocks(9))

    complaint(advice, frames, faulty)
    same(frames(mended), expected)


def suffixes(message):
    """Those that the advice at the end of a message names."""
    found = re.findall(r" (\.[a-z]+)", re.split("[;:] ", message)[-1])
    assert found
    return found


SIGNATURE = sx.Signature.from_dense(MATRIX)


@pytest.mark.parametrize(
    ("advice", "system", "name", "limit"),
    [
        ("save to .mtx or .safetensors", SIGNATURE, "a.alist", None),
        ("save a signature as", SIGNATURE, "a.cb", None),
        ("cannot hold a codebook; use", sx.Codebook.built_in(), "a.csv", None),
        ("only .safetensors", SIGNATURE.with_values(0 * SIGNATURE.values), "a.mtx", None),
        ("padded lists need that, so save to", sx.Signature.from_dense(MASK), "a.alist", (limits, "MAX_DENSE_ENTRIES")),
        ("format is dense, so save to", SIGNATURE, "a.npy", (limits, "MAX_DENSE_ENTRIES")),
        ("write a .npz file instead", SIGNATURE, "a.mat", (matlab, "MAX_VARIABLE_BYTES")),
        ("write a .npy or .npz file instead", sx.Codebook.built_in(), "a.mat", (matlab, "MAX_VARIABLE_BYTES")),
    ],
)
def test_each_format_that_is_offered_holds_the_system(monkeypatch, advice, system, name, limit):
    if limit:
        monkeypatch.setattr(*limit, 5)
    for suffix in suffixes(complaint(advice, system.save, name)):
        system.save(f"b{suffix}")
        same(type(system).load(f"b{suffix}").to_dense(), system.to_dense().numpy())


@pytest.mark.parametrize("name", ["a.mat.gz", "a.m", "a.qc"])
def test_a_format_that_is_only_read_is_not_promised(name):
    complaint("is saved as safetensors", SIGNATURE.save, name)
    same(sx.Signature.load(name).to_dense(), MATRIX)
    SIGNATURE.save(f"a{complaint('for other programs, use', SIGNATURE.save, name).split()[-1]}")
    same(scipy.io.loadmat("a.mat", spmatrix=False)["A"].toarray(), MATRIX)


def test_an_alist_takes_weights_of_one():
    complaint("or set the weights to 1 first", SIGNATURE.save, "a.alist")
    SIGNATURE.with_values(torch.ones_like(SIGNATURE.values)).save("a.alist")
    same(sx.Signature.load("a.alist").to_dense(), MATRIX != 0)


@pytest.mark.parametrize(("name", "advice"), [("llr.xlsx", "must name a format"), ("llr.mat", "file instead")])
def test_each_format_that_is_offered_holds_the_results(monkeypatch, name, advice):
    if name == "llr.mat":
        monkeypatch.setattr(matlab, "MAX_VARIABLE_BYTES", 5)
    for suffix in suffixes(complaint(advice, write_results, name, [MATRIX], "llr", None)):
        write_results(f"llr{suffix}", [MATRIX], "llr", None)
        same(next(read_frames(f"llr{suffix}", 3).blocks(9)), MATRIX)
