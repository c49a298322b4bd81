"""STPG on weights that differ only in sign, for which a CPU sorts the graph and adds without multiplying."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import scdma_ext as sx
from cases import assert_same_with_gradients, generator, irregular, randn, seeds

SCHEDULES = ["flooding", "layered"]


def with_signs(signature, negative_share, seed):
    is_negative = torch.rand(len(signature.values), generator=generator(seed)) < negative_share
    return signature.with_values(torch.where(is_negative, -0.7, 0.7))


@given(
    seed=seeds,
    negative_share=st.sampled_from([0, 0.2, 0.5, 0.5, 1]),
    is_regular=st.booleans(),
    modulation=st.sampled_from(["bpsk", "qpsk"]),
    options=st.fixed_dictionaries(
        {"schedule": st.sampled_from(SCHEDULES), "balance": st.booleans(), "all_iterations": st.booleans()}
    ),
)
def test_it_equals_the_reference_alone_and_in_a_batch(target, seed, negative_share, is_regular, modulation, options):
    mask = sx.Signature.gallager(48, 40, 6, seed) if is_regular else irregular(70, 60, 9, seed)
    signature, link = with_signs(mask, negative_share, seed).to(target), {"snr_db": 5, "modulation": modulation}
    y = sx.transmit(signature, 19, seed=seed, **link)[1]
    gamma, alpha = (torch.tensor(v, device=target) for v in ([0.05, 0.1, 0.07], [0.7, 1.1, 0.9]))
    alone = sx.stpg_detect(y[17:], signature, gamma, alpha, **link, **options)
    inputs = [tensor.requires_grad_() for tensor in (gamma, alpha, *[y, signature.values][: seed % 3])]
    ours, theirs = (module.stpg_detect(y, signature, gamma, alpha, **link, **options) for module in (sx, sx.reference))
    assert torch.equal(ours[..., 17:, :], alone)
    assert_same_with_gradients(ours, theirs, inputs, torch.float32)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("degree", range(1, 9))
def test_every_count_of_negative_weights(target, schedule, degree):
    """A block for each count, in which every user and every chip has that many."""
    counts = torch.arange(degree + 1)[:, None, None]
    shifts = (torch.arange(degree)[:, None] + torch.arange(degree)) % degree
    signature = sx.Signature.from_dense(torch.block_diag(*torch.where(shifts < counts, -1.0, 1.0))).to(target)
    y, gamma = randn(5, signature.chips, dtype=torch.float32).to(target), torch.full((3,), 0.05, device=target)
    inputs = [tensor.requires_grad_() for tensor in (y, signature.values, gamma)]
    ours, theirs = (
        module.stpg_detect(y, signature, gamma, 1.1, noise_var=1, schedule=schedule) for module in (sx, sx.reference)
    )
    assert_same_with_gradients(ours, theirs, inputs, torch.float32)


@pytest.mark.parametrize("odd_weight", [0.70001, 0, float("nan")])
@pytest.mark.parametrize("edge", [0, -1])
def test_one_weight_of_another_size_counts(target, odd_weight, edge):
    signature = with_signs(sx.Signature.gallager(48, 40, 6), 0.5, 0).to(target)
    y = sx.transmit(signature, 5, noise_var=1, seed=0)[1]

    def detect(module):
        return module.stpg_detect(y, signature, [0.1] * 3, 1.1, noise_var=1)

    before = detect(sx)
    signature.values[edge] = odd_weight
    assert not torch.equal(detect(sx), before)
    torch.testing.assert_close(detect(sx), detect(sx.reference), equal_nan=True)


def test_large_tapes_that_live_together_keep_their_own_memory():
    signature = sx.Signature.gallager(1200, 1000, 6)
    gamma = torch.full((30,), 0.04, requires_grad=True)
    samples = sx.transmit(signature, 96, snr_db=11, seed=0)[1].split(32)

    def loss(y):
        return sx.stpg_detect(y, signature, gamma, 1.5, snr_db=11).square().sum()

    in_turn = [torch.autograd.grad(loss(y), gamma) for y in samples]
    together = [torch.autograd.grad(each, gamma) for each in [loss(y) for y in samples]]
    torch.testing.assert_close(together, in_turn, rtol=0, atol=0)


def test_a_frame_beyond_the_offsets_range_is_refused():
    signature, one = sx.Signature.gallager(12, 10, 6), torch.ones(1)
    with pytest.raises(ValueError, match="at most 268435456 real symbols"):
        torch.ops.scdma_ext.stpg_detect(torch.ones(10), signature.graph, 2**28 + 1, signature.values, one, one)
