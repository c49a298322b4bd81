"""A small file that stands for too large a matrix is refused before the matrix is made."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import scdma_ext as sx
from scdma_ext._formats import limits


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("a.qc", "2 1 8000000\n0 1\n", {}),
        ("a.txt", "8000000 1 2\n0 1\n", {"lifting": 8_000_000}),
        ("a.txt", "0 1\n", {"lifting": 8_000_000, "transpose": True}),
        ("a.m", "B = [0 1];", {"lifting": 8_000_000}),
        ("a.txt", "0 0 0\n0 1 1\n", {"lifting": 8_000_000, "layout": "pairs"}),
        ("a.mtx", "%%MatrixMarket matrix coordinate pattern general\n8000000 16000000 1\n1 1\n", {}),
    ],
)
def test_a_code_that_is_too_large_is_not_expanded(file_with, name, content, options):
    path = file_with(name, content)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{name}.*is too large"):
            sx.LDPC.load(path, **options)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_a_codes_limit_does_not_hold_for_a_signature(file_with):
    path = file_with("a.qc", "2 1 50000\n0 1\n")
    with pytest.raises(ValueError, match="too large"):
        sx.LDPC.load(path)
    assert sx.Signature.load(path).users == 100_000


def test_too_many_entries_are_not_unpacked(tmp_path, monkeypatch):
    scipy.sparse.save_npz(tmp_path / "a.npz", scipy.sparse.csr_array(np.eye(3)))
    monkeypatch.setattr(limits, "MAX_EDGES", 2)
    monkeypatch.delattr(scipy.sparse, "load_npz")
    with pytest.raises(ValueError, match="has 3 entries; the limit is 2"):
        sx.Signature.load(tmp_path / "a.npz")
