"""Arrays in MATLAB's structs and cells, before v7.3 and in it, and files in gzip."""

import gc
import gzip
import tempfile
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import scdma_ext as sx
from scdma_ext._formats import limits, read_codebook, read_frames, read_signature

pytestmark = pytest.mark.filterwarnings("error")
MATRIX = np.array([[1, 0, 2.5, 0], [0, 3, 0, 0]])
MATLAB_SAMPLES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


class Structs(list):
    """An array of structs. A plain list stands for a cell array, and a dict for a struct."""


def save_v7(path, variables):
    def converted(value):
        if isinstance(value, dict):
            return {name: converted(field) for name, field in value.items()}
        if not isinstance(value, list):
            return value
        is_struct = isinstance(value, Structs)
        array = np.empty(len(value), [(name, object) for name in value[0]] if is_struct else object)
        for index, element in enumerate(value):
            array[index] = tuple(element.values()) if is_struct else converted(element)
        return array

    scipy.io.savemat(path, converted(variables), do_compression=True)


def save_v73(path, variables, change=lambda file: None):
    numbers = count()

    def paired(values):
        part = values.real.dtype
        return np.ascontiguousarray(values).view([("real", part), ("imag", part)]) if values.dtype != part else values

    def references(group, name, values):
        nodes = [write(group.file.require_group("#refs#"), str(next(numbers)), value) for value in values]
        return group.create_dataset(name, data=[[node.ref] for node in nodes], dtype=h5py.ref_dtype)

    def write(group, name, value):
        if isinstance(value, dict | Structs):
            node, kind = group.create_group(name), "struct"
            for field in value[0] if isinstance(value, Structs) else value:
                if isinstance(value, Structs):
                    references(node, field, [element[field] for element in value])
                else:
                    write(node, field, value[field])
        elif isinstance(value, list):
            node, kind = references(group, name, value), "cell"
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif scipy.sparse.issparse(value):
            node, kind = group.create_group(name), "double"
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["data"], node["ir"], node["jc"] = (
                paired(value.data),
                value.indices.astype("u8"),
                value.indptr.astype("u8"),
            )
        else:
            array = np.atleast_2d(value)
            kind = "single" if array.real.dtype == np.float32 else "double"
            node = group.create_dataset(name, data=paired(array.T), compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
        change(file)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=[save_v7, save_v73])
def saved(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return save


@pytest.mark.parametrize(
    "stored", [MATRIX, (MATRIX * (1 + 2j)).astype("c8"), *(scipy.sparse.csc_array(MATRIX * unit) for unit in (1, 1j))]
)
def test_a_matrix_keeps_its_axes_and_type_at_any_depth(saved, dense, stored):
    expected = stored.toarray() if scipy.sparse.issparse(stored) else stored
    for variables in {"H": stored}, {"s": {"note": "text", "inner": {"cells": [4.0, stored]}}}:
        matrix = read_signature(saved(**variables, snr=np.arange(5.0)))
        np.testing.assert_array_equal(dense(matrix), expected, strict=True)


def test_members_are_named_as_in_matlab(saved, dense):
    path = saved(s={"H": 2 * MATRIX}, c=["text", 3 * MATRIX], r=Structs({"H": k * MATRIX} for k in (4, 5)), H=MATRIX)
    for variable, factor in (None, 1), ("s.H", 2), ("s", 2), ("c{2}", 3), ("c{1, 2}", 3), ("r(2).H", 5):
        np.testing.assert_array_equal(dense(read_signature(path, variable=variable)), factor * MATRIX)
    for variable, cause in [
        ("r", r"""several arrays.*variable="r\(1\).H".*'r\(2\).H' \(2 x 4\)"""),
        ("s.G", "no variables named 's.G'.*'s.H'"),
        ("c{1}", r"\(text\) is not an array of numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            read_signature(path, variable=variable)


def test_codebooks_whole_and_user_by_user(saved, dense, book):
    pages = list(book.transpose(2, 0, 1))
    for stored in book, {"CB": book, "M": 4.0}, pages, Structs({"CB": page, "power": 1.0} for page in pages):
        path = saved(design=stored, F=book.any(axis=1) * 1.0)
        for variable in None, "design":
            np.testing.assert_array_equal(dense(read_codebook(path, variable=variable)), book)


def test_frames_in_a_struct(saved):
    path = saved(snr=np.arange(5.0), run={"y": MATRIX})
    np.testing.assert_array_equal(next(read_frames(path, 4).blocks(9)), MATRIX)


@pytest.mark.skipif(not MATLAB_SAMPLES.is_dir(), reason="this SciPy was installed without its test data")
def test_containers_written_by_matlab_itself(dense):
    angles = np.arange(9)[None] * np.pi / 4
    np.testing.assert_allclose(dense(read_signature(MATLAB_SAMPLES / "testhdf5_7.4_GLNX86.mat")), angles)
    for pattern, variable, expected in [
        ("teststruct_*", "teststruct.complexfield", (1 + 1j) * np.array([2**0.5, np.e, np.pi])),
        ("testcellnest_*", "testcellnest{2}{3}{2}", [5]),
        ("teststructarr_*", "teststructarr(1).two", [2]),
    ]:
        paths = list(MATLAB_SAMPLES.glob(pattern))
        assert paths
        for path in paths:
            np.testing.assert_allclose(dense(read_signature(path, variable=variable)), [expected])


def _own_member(file):
    file["s"]["again"] = file["s"]


def _link(file):
    file["H"] = h5py.ExternalLink("other.h5", "H")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (_own_member, "32 levels"),
        (_link, "has no array"),
        (lambda file: file.create_dataset("H", (2, 2), "f8", external=[("other.bin", 0, 32)]), "in another file"),
        (lambda file: file.create_dataset("H", (10**4, 10**4), "f8", chunks=(9, 9)), "too small to hold"),
        (lambda file: file.create_dataset("H", (10**6, 10**6), "f8", chunks=(9, 9)), "past the limit"),
    ],
)
def test_hdf5_that_matlab_would_not_write(tmp_path, change, cause):
    save_v73(tmp_path / "a.mat", {"s": {}}, change)
    with pytest.raises(ValueError, match=cause):
        read_signature(tmp_path / "a.mat")


@pytest.mark.parametrize("suffix", [".alist", ".mtx", ".csv", ".npy", ".npz", ".mat", ".safetensors", ".cb"])
def test_gzip_of_every_format(tmp_path, file_with, book, suffix):
    system = sx.Codebook.from_dense(book) if suffix == ".cb" else sx.Signature.from_dense(MATRIX != 0)
    system.save(tmp_path / f"a{suffix}")
    path = file_with(f"a{suffix}.GZ", gzip.compress((tmp_path / f"a{suffix}").read_bytes()))
    np.testing.assert_allclose(type(system).load(path).to_dense(), system.to_dense(), rtol=1e-7)


def test_gzip_streams_frames_names_the_users_file_and_leaves_nothing_behind(tmp_path, file_with, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    frames = read_frames(file_with("y.csv.gz", gzip.compress(b"1,2\n3,4\n5,x\n")), 2)
    blocks = frames.blocks(2)
    assert next(blocks).tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match=r"y\.csv\.gz, line 3"):
        next(blocks)
    monkeypatch.setattr(limits, "most_unpacked_bytes", lambda packed: 1000)
    packed = gzip.compress(b"1 0\n" * 9)
    for content, cause in (gzip.compress(bytes(1001)), "more than 1,000 bytes"), (packed[:-9], "truncated gzip"):
        with pytest.raises(ValueError, match=f"a.gz: .*{cause}"):
            read_signature(file_with("a.gz", content))
    del frames, blocks
    gc.collect()
    assert not list(scratch.iterdir())
