import copy
import pickle
import zlib

import numpy as np
import pytest
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from cases import irregular, randn, seeds
from scdma_ext._system import fingerprint


def test_gallager_has_exact_weights():
    dense = sx.Signature.gallager(users=1200, chips=1000, sparsity=6, seed=3).to_dense()
    assert (dense.abs().sum(1) == 6).all()
    assert (dense.abs().sum(0) == 5).all()
    assert set(dense.unique().tolist()) == {-1, 0, 1}
    assert abs(dense.sum()) < 4 * 6000**0.5


@pytest.mark.parametrize("make", [sx.Signature.gallager, sx.Signature.near_regular, sx.Signature.peg])
def test_a_seed_names_a_signature(make):
    assert fingerprint(make(24, 16, 3, seed=1)) == fingerprint(make(24, 16, 3, seed=1))
    assert not torch.equal(make(24, 16, 3, seed=1).indices, make(24, 16, 3, seed=2).indices)


def test_gallager_names_the_way_out():
    with pytest.raises(ValueError, match="near_regular"):
        sx.Signature.gallager(users=1000, chips=1200, sparsity=6)


@pytest.mark.parametrize("make", [sx.Signature.near_regular, sx.Signature.peg])
@given(users=st.integers(1, 40), chips=st.integers(1, 40), share=st.floats(0, 1), seed=seeds)
def test_any_size_is_near_regular(make, users, chips, share, seed):
    sparsity = max(1, round(share * users))
    mask = make(users, chips, sparsity, seed, weights="ones").to_dense()
    assert (mask.sum(1) == sparsity).all()
    assert mask.sum(0).max() - mask.sum(0).min() <= 1


def test_peg_avoids_four_cycles():
    def four_cycles(signature):
        mask = signature.to_dense().abs()
        return int(((mask @ mask.T).triu(1) > 1).sum())

    assert four_cycles(sx.Signature.peg(1200, 1000, 6)) <= 2
    assert four_cycles(sx.Signature.gallager(1200, 1000, 6)) > 50


@pytest.mark.slow
def test_a_large_peg_mask_is_regular_and_avoids_four_cycles():
    chip, user = indices = sx.Signature.peg(108_000, 90_000, 6).indices.numpy()
    assert zlib.crc32(indices.tobytes()) == 3360498145  # as release 0.1.0 grows it
    mask = scipy.sparse.csr_array((np.ones(len(chip)), (chip, user)))
    assert (mask.sum(0) == 5).all()
    assert (scipy.sparse.triu(mask @ mask.T, 1).data > 1).sum() <= 2


def test_phases_have_unit_size():
    values = sx.Signature.gallager(600, 500, 6, weights="phases").values
    torch.testing.assert_close(values.abs(), torch.ones(3000))
    assert values.mean().abs() < 0.06


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.complex64, torch.complex128])
def test_from_dense_keeps_dtype_and_gradient(dtype):
    matrix = torch.tensor([[1, 0, 2], [0, 0, 0], [0, 0, -3]], dtype=dtype, requires_grad=True)
    signature = sx.Signature.from_dense(matrix)
    assert (signature.users, signature.chips, signature.values.dtype) == (3, 3, dtype)
    assert torch.equal(signature.to_dense(), matrix)
    signature.values.real.sum().backward()
    assert torch.equal(matrix.grad, (matrix != 0).to(dtype))


def test_from_edges_sorts_and_keeps_zeros():
    signature = sx.Signature.from_edges([1, 0, 1], [2, 1, 0], [5.0, 0.0, 7.0], users=3, chips=2)
    assert signature.indices.tolist() == [[0, 1, 1], [1, 0, 2]]
    assert signature.values.tolist() == [0, 7, 5]


def test_a_real_dtype_keeps_values_complex():
    assert irregular(is_complex=True).to(torch.float32).values.dtype == torch.complex64


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sx.Signature.gallager(0, 4, 2), "users must be at least 1"),
        (lambda: sx.Signature.gallager(4.0, 4, 2), "whole number"),
        (lambda: sx.Signature.peg(4, 4, 5), "too many"),
        (lambda: sx.Signature.gallager(120_000_000, 10**8, 6), "120,000,000 users are past the limit of 16,777,216"),
        (lambda: sx.Signature.near_regular(6, 10**8, 2), "chips are past the limit"),
        (lambda: sx.Signature.peg(10**6, 10**6, 1000), "1,000,000,000 edges .* past the limit of 134,217,728"),
        (lambda: sx.Signature.from_edges([0], [0], [1], users=2**30, chips=1), "past the limit"),
        (lambda: sx.Signature.gallager(4, 4, 2, seed=-1), "seed"),
        (lambda: sx.Signature.gallager(4, 4, 2, weights="gauss"), "weights must be one of"),
        (lambda: sx.Signature.from_dense(torch.ones(3)), r"\[chips, users\]"),
        (lambda: sx.Signature.from_dense(np.array([[np.nan]])), "NaN"),
        (lambda: sx.Signature.from_dense(scipy.sparse.eye(3)), "from_edges"),
        (lambda: sx.Signature.from_dense(torch.eye(3).half()), "dtype"),
        (lambda: sx.Signature.from_edges([0, 0], [1, 1], [1, 2], users=2, chips=1), "twice"),
        (lambda: sx.Signature.from_edges([0], [2], [1], users=2, chips=1), "user index 2"),
        (lambda: sx.Signature.from_edges([0.5], [0], [1], users=2, chips=1), "whole numbers"),
        (lambda: irregular().with_values(torch.ones(2)), "shape"),
        (lambda: sx.Signature(torch.eye(2), torch.ones(2)), "from_dense"),
        (lambda: sx.Codebook.from_dense(torch.ones(4, 6, 4)), "chips, codewords, users"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_copies_are_whole_and_independent(clone):
    for system in (irregular(max_degree=4), sx.Codebook.from_dense(randn(3, 4, 2, is_complex=True))):
        _, y = sx.transmit(system, 2, snr_db=5, seed=0)
        twin = clone(system)
        assert torch.equal(sx.bp_detect(y, twin, snr_db=5), sx.bp_detect(y, system, snr_db=5))
        twin.values.zero_()
        assert system.values.abs().sum() > 0


def test_a_deep_copy_stays_tied_to_the_copied_parameter():
    model = torch.nn.Module()
    model.values = torch.nn.Parameter(irregular().values)
    model.signature = irregular().with_values(model.values)
    twin = copy.deepcopy(model)
    assert twin.signature.values is twin.values


@given(seed=seeds, users=st.sampled_from([9, 90]))
def test_nodes_of_a_layer_share_no_neighbour(seed, users):
    mask = (randn(5, users, seed=seed) > -1).double()  # 90 users need more than 64 layers
    graph = sx.Signature.from_dense(mask)._mask
    assert sorted(torch.cat(graph.user_layers()).tolist()) == list(range(users))
    assert all(mask[:, layer].sum(1).max() <= 1 for layer in graph.user_layers())
    assert all(mask[layer].sum(0).max() <= 1 for layer in graph.chip_layers())


@pytest.mark.parametrize(
    ("text", "dtype"),
    [("1", torch.float32), ("0.7851", torch.float32), ("0.123456789012", torch.float64), ("1e-60", torch.float64)],
)
def test_text_is_narrowed_only_if_no_digit_is_lost(tmp_path, text, dtype):
    (tmp_path / "a.txt").write_text(f"{text} 0\n0 -1\n")
    values = sx.Signature.load(tmp_path / "a.txt").values
    assert values.dtype == dtype
    assert torch.equal(values, torch.tensor([float(text), -1], dtype=dtype))
