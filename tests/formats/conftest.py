import numpy as np
import pytest


@pytest.fixture
def file_with(tmp_path):
    """Make a file from text (written as UTF-8, line ends untouched) or bytes."""

    def make(name, content):
        path = tmp_path / name
        path.unlink(missing_ok=True)  # file systems flush a file that is rewritten in place, which is slow
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return make


@pytest.fixture(scope="session")
def dense():
    """A SparseMatrix as an array, after checking what readers promise of it."""

    def expand(matrix):
        assert matrix.chip.dtype == matrix.user.dtype == np.int64
        assert matrix.values.dtype in (np.float32, np.float64, np.complex64, np.complex128)
        edges = list(zip(matrix.chip.tolist(), matrix.user.tolist(), strict=True))
        assert edges == sorted(set(edges))
        array = np.zeros((matrix.chips, *matrix.values.shape[1:], matrix.users), matrix.values.dtype)
        for (chip, user), value in zip(edges, matrix.values, strict=True):
            array[chip, ..., user] = value
        return array

    return expand


@pytest.fixture(scope="session")
def book():
    """A made-up codebook of 6 users on 2 of 4 chips each, [chips, codewords, users], with two decimals."""
    mask = np.array([[1, 0, 1, 0, 1, 0], [0, 1, 1, 0, 0, 1], [1, 0, 0, 1, 0, 1], [0, 1, 0, 1, 1, 0]])
    random = np.random.default_rng(0)
    parts = random.integers(1, 99, (4, 4, 12)) * random.choice([-1, 1], (4, 4, 12)) / 100
    return parts.view(complex) * mask[:, None]
