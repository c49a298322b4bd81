""".npy, .npz and .mat as NumPy, SciPy and MATLAB write them, whole and damaged."""

import io
import lzma
import os
import pickle
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch

from scdma_ext._formats import read_codebook, read_signature
from scdma_ext._storage import RecordFormat, save_tensors

MATRIX = np.array([[1, 0, 2, 0], [0, 3, 0, 0]])
SPARSE = scipy.sparse.csc_array(MATRIX * 1.0)
MATLAB_SAMPLES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def saved(save, *arguments, **options):
    content = io.BytesIO()
    save(content, *arguments, **options)
    return content.getvalue()


def npy_header(shape, descr="<f8"):
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def csr_members(**changes):
    members = {"format": "csr", "shape": [2, 4], "data": [1.0, 2], "indices": [0, 2], "indptr": [0, 1, 2]}
    return saved(np.savez, **members | changes)


def compressed_mat(content):
    packed = zlib.compress(content[128:])
    return content[:128] + struct.pack("<II", 15, len(packed)) + packed


def with_words(content, offset, *words):
    return content[:offset] + struct.pack(f"<{len(words)}I", *words) + content[offset + 4 * len(words) :]


@pytest.mark.parametrize(
    ("stored", "loaded", "typed"),
    [
        ("f2", "f4", True),
        ("f4", "f4", True),
        (">f8", "f8", True),
        ("c8", "c8", True),
        (">c16", "c16", True),
        ("i1", "f8", False),
        ("?", "f8", False),
    ],
)
def test_types_are_kept_where_the_file_states_one(file_with, dense, stored, loaded, typed):
    array = np.asfortranarray(MATRIX.astype(stored))
    contents = [saved(np.save, array), saved(np.savez_compressed, H=array)]
    if stored != "f2":  # MATLAB has no such type
        contents.append(saved(scipy.io.savemat, {"H": array}, do_compression=True))
    for content in contents:
        matrix = read_signature(file_with("a", content))
        np.testing.assert_array_equal(dense(matrix), array)
        assert (matrix.values.dtype, matrix.typed) == (np.dtype(loaded), typed)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipy_sparse_layouts(file_with, dense, layout):
    matrix = read_signature(file_with("a.npz", saved(scipy.sparse.save_npz, SPARSE.asformat(layout))))
    np.testing.assert_array_equal(dense(matrix), MATRIX)
    assert len(matrix.values) == 3


def test_repeated_entries_of_scipy_add_up(file_with, dense):
    repeated = scipy.sparse.coo_array(([1.0, 2.0], ([0, 0], [1, 1])), shape=(1, 2))
    assert dense(read_signature(file_with("a.npz", saved(scipy.sparse.save_npz, repeated)))).tolist() == [[0, 3]]


@pytest.mark.skipif(not MATLAB_SAMPLES.is_dir(), reason="this SciPy was installed without its test data")
def test_files_written_by_matlab_itself(dense):
    patterns = "testmatrix_*", "testcomplex_*", "testsparse*", "logical_sparse*"
    paths = [path for pattern in patterns for path in MATLAB_SAMPLES.glob(pattern)]
    assert paths
    for path in paths:
        [(name, _, kind)] = scipy.io.whosmat(path)
        expected = scipy.sparse.coo_array(scipy.io.loadmat(path, spmatrix=False)[name] * 1.0).toarray()
        matrix = read_signature(path)
        np.testing.assert_array_equal(dense(matrix), expected)
        assert (matrix.values.real.dtype, matrix.typed) == (np.float64, kind != "logical")


@pytest.mark.parametrize("save", [scipy.io.savemat, lambda file, variables: np.savez(file, **variables)])
def test_choosing_a_variable(file_with, dense, save):
    book = np.arange(1, 13).reshape(2, 2, 3)
    workspace = {"snr": np.arange(5), "K": 4, "note": "text", "config": {"a": 1}, "H": MATRIX, "CB": book}
    path = file_with("a", saved(save, workspace))
    np.testing.assert_array_equal(dense(read_signature(path)), MATRIX)
    np.testing.assert_array_equal(dense(read_codebook(path)), book)
    path = file_with("a", saved(save, workspace | {"G": 2 * MATRIX}))
    np.testing.assert_array_equal(dense(read_signature(path, variable="G")), 2 * MATRIX)
    for variable, cause in [
        (None, r"several arrays.*'H' \(2 x 4\).*'G' \(2 x 4\)"),
        ("h", "no variables named 'h'.*'H'"),
        ("note", "not an array of numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_signature(path, variable=variable)


def test_a_codebook_in_another_order_is_named(file_with):
    with pytest.raises(ValueError, match="4 x 6 x 4, but a codebook is chips x codewords x users"):
        read_codebook(file_with("a.mat", saved(scipy.io.savemat, {"CB": np.ones((4, 6, 4))})))


DENSE_MAT = saved(scipy.io.savemat, {"H": MATRIX * 1j})
SPARSE_MAT = saved(scipy.io.savemat, {"H": SPARSE})
FAULTS = {
    "damaged or truncated MATLAB v7.3": b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM",
    "Octave's binary format": b"Octave-1-L\0\1\0\0\0H",
    "save -ascii": b"  1.0 0.0\n  0.0 1.0\n",
    "unpack it": lzma.compress(b"1 0\n"),
    "is a pickle": pickle.dumps(MATRIX),
    "torch.save": saved(lambda file: torch.save(torch.eye(2), file)),
    "export the sheet": zipped("[Content_Types].xml", ""),
    "never unpickled": saved(np.save, np.array([None])),
    "holds data of type str": saved(np.save, np.array([["1"]])),
    "row 1, column 2 is not finite": saved(np.save, np.array([[1, np.inf]])),
    "array of 3, but a signature": saved(np.save, np.ones(3)),
    "several arrays in a row": 2 * saved(np.save, MATRIX),
    "truncated: its header gives 999999 x 999999": npy_header((999_999, 999_999)),
    "truncated: its header gives 888888 x 888888": zipped("H.npy", npy_header((888_888, 888_888))),
    "array of 0 x 999999999999 is past the limit": npy_header((0, 999_999_999_999)),
    "unknown version or length": b"\x93NUMPY\x02\x00\xff\xff\xff\xff",
    "1,000,000,000,000 users": csr_members(shape=[2, 10**12]),
    "index pointers": csr_members(indptr=[0, 10**6, 0]),
    "damaged or truncated .npz": csr_members(indices=[0, 99]),
    "'indices' has type float64": csr_members(indices=[0, 1.5]),
    "array of 999999 x 999999 is past the limit": with_words(DENSE_MAT, 160, 999_999, 999_999),
    "do not fit its size": with_words(DENSE_MAT, 160, 2, 5),
    "unknown type": with_words(DENSE_MAT, 176, 8),
    "claims 4,000,000,000 bytes": compressed_mat(with_words(DENSE_MAT, 132, 4 * 10**9)),
    "2,000,000,000 chips": with_words(SPARSE_MAT, 160, 2 * 10**9),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_faults_name_the_file_and_the_cause(file_with, cause):
    with pytest.raises(ValueError, match=f"a.mat: .*{cause}"):
        read_signature(file_with("a.mat", FAULTS[cause]))


DAMAGE_SAMPLES = {
    "struct.mat": (saved(scipy.io.savemat, {"s": {"H": MATRIX}}), 124, bytes),
    "dense.mat": (DENSE_MAT, 124, bytes),
    "sparse.mat": (SPARSE_MAT, 124, bytes),
    "repacked.mat": (SPARSE_MAT, 128, compressed_mat),  # damage that the checksum does not show
    "packed.mat": (compressed_mat(DENSE_MAT), 124, bytes),
    "v4.mat": (saved(scipy.io.savemat, {"H": SPARSE}, format="4"), 0, bytes),
    "a.npy": (saved(np.save, MATRIX), 0, bytes),
    "a.npz": (saved(np.savez_compressed, H=MATRIX), 0, bytes),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", DAMAGE_SAMPLES)
def test_damage_anywhere_gives_a_valid_matrix_or_a_message(file_with, name):
    content, start, pack = DAMAGE_SAMPLES[name]
    assert len(read_signature(file_with(name, pack(content))).values) == 3
    for place in range(start, len(content)):
        with pytest.raises(ValueError, match=name):
            read_signature(file_with(name, pack(content[:place])))
        for byte in 0, 8, 0xFF:
            path = file_with(name, pack(content[:place] + bytes([byte]) + content[place + 1 :]))
            try:
                outcome = read_signature(path)
            except ValueError as error:
                outcome = str(error)
            if isinstance(outcome, str):
                assert outcome.startswith(str(path))
            else:
                assert 0 <= outcome.chip.min() <= outcome.chip.max() < outcome.chips
                assert 0 <= outcome.user.min() <= outcome.user.max() < outcome.users


@pytest.mark.parametrize(
    ("chip", "metadata", "cause"),
    [
        ([0, 2], {"chips": 2, "users": 2}, "outside the 2 x 2 matrix"),
        ([0, 0], {"chips": 2, "users": 2}, "given twice"),
        ([0], {"chips": 2, "users": 2}, "types and shapes"),
        ([0, 1], {"chips": 2}, "lacks a part"),
        ([0, 1], {"chips": 2, "users": 2**40}, "the limit"),
    ],
)
def test_our_own_format_is_checked_too(tmp_path, chip, metadata, cause):
    tensors = {"chip": torch.tensor(chip), "user": torch.tensor([1, 1]), "values": torch.ones(2)}
    save_tensors(tmp_path / "a", RecordFormat("signature", 1), tensors, metadata)
    with pytest.raises(ValueError, match=cause):
        read_signature(tmp_path / "a")


@pytest.mark.skipif(os.name != "posix", reason="needs named pipes")
def test_what_is_no_file_does_not_hang(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="not a regular file"):
        read_signature(tmp_path / "pipe")
    with pytest.raises(FileNotFoundError, match="absent"):
        read_signature(tmp_path / "absent")
    with pytest.raises(IsADirectoryError):
        read_signature(tmp_path)
