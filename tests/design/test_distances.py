import itertools

import numpy as np
import pytest
import scipy.spatial
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from cases import randn, seeds
from scdma_ext._system import distances
from scdma_ext._system.shipped import NAMES


def nearest_neighbours(book):
    """The least distance among all superimposed words, by SciPy's k-d tree."""
    dense = book.to_dense().numpy().astype(complex)
    dense /= np.sqrt((np.abs(dense) ** 2).sum() / (dense.shape[1] * book.users))
    words = np.zeros((1, book.chips), complex)
    for user in range(book.users):
        words = (words[:, None] + dense[:, :, user].T).reshape(-1, book.chips)
    points = np.hstack([words.real, words.imag])
    return scipy.spatial.KDTree(points).query(points, 2)[0][:, 1].min()


def meeting_halves(book):
    """The same for books with too many words: the differences of half of the users, against those of the others."""
    dense, halves = book.to_dense().numpy().astype(complex), []
    for users in np.array_split(range(book.users), 2):
        sums = np.zeros((1, 2 * book.chips))
        for user in users:
            words = np.hstack([dense[:, :, user].T.real, dense[:, :, user].T.imag])
            differences = (words[:, None] - words).reshape(-1, 2 * book.chips)
            distinct = differences[np.unique(differences.round(4), axis=0, return_index=True)[1]]
            sums = (sums[:, None] + distinct).reshape(-1, 2 * book.chips)
        halves.append(sums)
    nearest = scipy.spatial.KDTree(halves[0]).query(halves[1], 2, distance_upper_bound=1.5)[0]
    return np.sort(nearest, axis=None)[1]  # the least is that of no difference at all


@given(seed=seeds, chips=st.integers(1, 5), users=st.integers(1, 5), bits=st.integers(1, 2), symmetric=st.booleans())
def test_the_minimum_distance_equals_brute_force(seed, chips, users, bits, symmetric):
    mask = (randn(chips, 1, users, seed=seed) > 0) | (torch.arange(chips) == 0)[:, None, None]
    dense = 3 * randn(chips, 2**bits, users, seed=seed + 1, is_complex=True) * mask
    if symmetric:
        dense[:, 2 ** (bits - 1) :] = -dense[:, : 2 ** (bits - 1)]
    book = sx.Codebook.from_dense(dense)
    assert book.minimum_distance() == pytest.approx(nearest_neighbours(book), rel=1e-9)


def test_distances_of_known_constellations():
    qpsk = torch.tensor([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
    repeated = sx.Codebook.from_dense(5 * qpsk.expand(2, 4)[..., None])
    assert repeated.minimum_distance() == pytest.approx(2**0.5)
    assert repeated.minimum_product_distance() == pytest.approx(1)
    one_bit_a_chip = sx.Codebook.from_dense(torch.stack([qpsk.real, qpsk.imag])[..., None])
    assert one_bit_a_chip.minimum_product_distance() == 0
    assert sx.Codebook.from_dense(qpsk[None, :, None].expand(1, 4, 2)).minimum_distance() == 0  # two users alike
    silent = sx.Codebook.from_dense(torch.stack([qpsk, 0 * qpsk], dim=1)[None])
    assert silent.minimum_distance() == silent.minimum_product_distance() == 0


def test_the_published_distance_of_cs1(shared_data):
    assert sx.Codebook.load(shared_data / "scma" / "CS1.cb").minimum_distance() == pytest.approx(0.561, abs=5e-4)


def test_the_limits_are_named(monkeypatch):
    with pytest.raises(ValueError, match="at most 48 bits a frame, not 50"):
        sx.Codebook.from_dense(randn(2, 4, 25)).minimum_distance()
    monkeypatch.setattr(distances, "_MOST_STEPS", 1000)
    with pytest.raises(ValueError, match="limit of 1e"):
        sx.Codebook.from_dense(randn(4, 4, 6)).minimum_distance()


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in ("4x6x8", "5x10"))) for n in NAMES])
def test_the_manual_gives_each_shipped_codebooks_distances(name, manual):
    book = sx.Codebook.built_in(name)
    dense = book.to_dense()
    product = min(
        (dense[:, a, user] - dense[:, b, user])[dense[:, :, user].any(dim=1)].abs().prod().item()
        for user in range(book.users)
        for a, b in itertools.combinations(range(dense.shape[1]), 2)
    )
    assert book.minimum_product_distance() == pytest.approx(product, abs=1e-5)
    assert f"| `{name}` | {meeting_halves(book):.4f} | {product:.3f} |" in manual
    energies = dense.abs().square().sum(0).mean(0)
    assert energies.mean().item() == pytest.approx(1, abs=1e-5)
    assert name == "4x6-unequal" or energies.std() < 1e-5


@pytest.fixture(scope="module")
def manual(request):
    return (request.config.rootpath / "docs" / "codebooks.md").read_text()


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="'4x6', '4x6-distance'"):
        sx.Codebook.built_in("../CS1")
