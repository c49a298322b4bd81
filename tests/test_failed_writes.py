"""Every writer, on a disk that fills up."""

import resource
from contextlib import contextmanager

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import scdma_ext as sx
from scdma_ext._curves.drawing import save_figure
from scdma_ext._formats import write_results
from scdma_ext._paper.output import write_rows

MASK = sx.Signature.gallager(48, 40, 6, weights="ones")
BOOK = sx.Codebook.from_dense(MASK.to_dense()[:, None] * torch.tensor([1, 1j])[:, None])
WRITERS = {
    **{f"signature.{suffix}": MASK.save for suffix in ("safetensors", "npy", "npz", "mat", "mtx", "csv", "alist")},
    **{f"codebook.{suffix}": BOOK.save for suffix in ("safetensors", "npy", "npz", "mat", "cb")},
    **{
        f"llr.{suffix}": lambda path: write_results(path, [np.sin(np.arange(99.0))[None]], "llr", None)
        for suffix in ("npy", "mat", "csv")
    },
    **{f"plot.{suffix}": lambda path: save_figure(Figure(), path) for suffix in ("png", "pdf", "svg")},
    "detector.safetensors": sx.STPGDetector().save,
    "figure.csv": lambda path: write_rows(path, [{"ber": 0.125}] * 99),
}


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", WRITERS)
def test_a_failed_write_names_its_file_and_keeps_the_old_one(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    old = path.read_bytes()
    for room in (100, len(old) - 1):
        with pytest.raises(OSError, match="cannot be written") as failure, files_limited_to(room):
            WRITERS[name](path)
        assert failure.value.filename == str(path)
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == {path: old}


def test_a_simulation_names_the_file_that_did_not_fit(tmp_path):
    with pytest.raises(OSError, match=r"cannot be written.*ber\.json"), files_limited_to(100):
        sx.simulate(MASK, "pg", 3, output=tmp_path, progress=False)


def test_a_failure_of_another_file_keeps_its_name(tmp_path):
    def blocks():
        yield np.load(tmp_path / "frames.npy")

    with pytest.raises(FileNotFoundError, match=r"frames\.npy"):
        write_results(tmp_path / "bits.npy", blocks(), "bits", None)
