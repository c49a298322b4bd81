"""Every job on every runner. A sanitizer's report ends the runner, and so fails the test."""

import math

import pytest
import torch
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import irregular, randn
from native.checks import assert_close, check_bp, check_stpg
from native.runner import RunnerDiedError

SCHEDULES = ("flooding", "layered")
DTYPES = (torch.float32, torch.float64)

# A report is long in coming and says where the fault is, so nothing is shrunk.
few = settings(max_examples=16, phases=[Phase.generate])


def signatures(max_degree):
    return st.builds(
        irregular,
        users=st.integers(max_degree + 1, 50),
        chips=st.integers(1, 45),
        max_degree=st.integers(1, max_degree),
        dtype=st.sampled_from(DTYPES),
        is_complex=st.booleans(),
        seed=st.integers(0, 999),
    )


@few
@given(
    signature=signatures(9),
    frames=st.integers(1, 19),
    options=st.fixed_dictionaries(
        {
            "schedule": st.sampled_from(SCHEDULES),
            "modulation": st.sampled_from([None, "qpsk", "8pam"]),
            "fading": st.booleans(),
            "balance": st.booleans(),
            "all_iterations": st.booleans(),
        }
    ),
)
def test_stpg_on_random_graphs(runner, signature, frames, options):
    check_stpg(runner, signature, frames, iterations=2, **options)


@few
@given(
    signature=signatures(4),
    frames=st.integers(1, 19),
    options=st.fixed_dictionaries(
        {
            "schedule": st.sampled_from(SCHEDULES),
            "modulation": st.sampled_from([None, "qpsk", "4pam"]),
            "damping": st.sampled_from([0.0, 0.4]),
            "fading": st.booleans(),
            "prior": st.booleans(),
        }
    ),
)
def test_bp_on_random_graphs(runner, signature, frames, options):
    check_bp(runner, signature, frames, **options)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
@pytest.mark.parametrize("plain", [True, False], ids=["plain", "faded"])
def test_each_stpg_kernel_with_teams_of_several_warps(runner, schedule, dtype, plain):
    options = {} if plain else {"fading": True, "balance": True, "modulation": "4pam", "all_iterations": True}
    check_stpg(runner, irregular(290, 270, 8, dtype=dtype), 3, iterations=2, schedule=schedule, **options)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
@pytest.mark.parametrize("modulation", [None, "4pam"])
def test_each_bp_kernel_with_teams_of_several_warps(runner, schedule, dtype, modulation):
    signature = irregular(230, 210, 3 if modulation else 7, dtype=dtype)
    check_bp(runner, signature, 3, schedule=schedule, modulation=modulation, damping=0.3, prior=True)


def test_the_papers_system(runner):
    signature = sx.Signature.gallager(1200, 1000, 6)
    check_stpg(runner, signature, 2, iterations=2)
    check_bp(runner, signature, 1)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_bp_beyond_its_tables(runner, dtype):
    check_bp(runner, irregular(13, 12, 12, dtype=dtype), 2)
    for noise_var in (0.2, 0.03, 1e-3):  # more and more chips leave the tables' range
        check_bp(runner, irregular(40, 37, 6, dtype=dtype), 2, noise_var=noise_var)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_many_frames_of_a_tiny_system(runner, schedule):
    mask = torch.tensor([[0, 1, 1, 0, 1, 0], [1, 0, 1, 0, 0, 1], [0, 1, 0, 1, 0, 1], [1, 0, 0, 1, 1, 0]])
    book = sx.Codebook.from_dense(randn(4, 4, 6, dtype=torch.complex64) * mask[:, None])
    check_bp(runner, book, 71, schedule=schedule, fading=True)
    # More tiles than the 256 rows that a gradient is folded onto.
    frames = 261 * (1 if runner.is_cuda else 8)
    check_stpg(runner, sx.Signature.from_dense(mask.double()), frames, iterations=1, schedule=schedule)


def test_one_user_no_edges_and_no_frames(runner):
    nobody = sx.Signature.from_dense(torch.zeros(3, 2))
    for signature, frames in ((sx.Signature.from_dense(torch.ones(1, 1)), 3), (nobody, 2), (nobody, 0)):
        check_stpg(runner, signature, frames)
        check_bp(runner, signature, frames)
    check_stpg(runner, irregular(9, 7, 3, dtype=torch.float32), 0)


def test_an_infinite_sample_spoils_its_own_frame_only(runner):
    signature, y = irregular(9, 7, 3, dtype=torch.float32), randn(5, 7, dtype=torch.float32)
    y[2, 6] = math.inf
    with runner.in_use():
        estimates = sx.stpg_detect(y, signature, [0.1], 2, snr_db=3)
        llr = sx.bp_detect(y, signature, snr_db=3)
    assert_close(estimates, sx.reference.stpg_detect(y, signature, [0.1], 2, snr_db=3), nan_frames=[2])
    assert_close(llr, sx.reference.bp_detect(y, signature, snr_db=3), nan_frames=[2])


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_half_precision(runner, schedule):
    arguments = (
        randn(35, 37, dtype=torch.float32),
        irregular(41, 37, 8, dtype=torch.float32),
        [0.03] * 3,
        1.5,
    )
    with runner.in_use():
        estimates = sx.stpg_detect(*arguments, noise_var=1, schedule=schedule, allow_half=True)
    expected = sx.reference.stpg_detect(*arguments, noise_var=1, schedule=schedule)
    torch.testing.assert_close(estimates, expected, rtol=0, atol=0.02)


@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_spreading_and_its_gradient(runner, dtype):
    signature = irregular(250, 230, 8, dtype=dtype)
    signature.values.requires_grad_()
    upstream = randn(5, 230, dtype=dtype)
    with runner.in_use():
        x, y = sx.transmit(signature, 5, noise_var=1e-30, seed=0)
        (gradient,) = torch.autograd.grad(y, signature.values, upstream)
    assert_close(y, x @ signature.to_dense().T)
    assert_close(gradient, (upstream.T @ x)[tuple(signature.indices)])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_products_with_a_signature(runner, dtype, is_complex):
    kind = {"dtype": dtype, "is_complex": is_complex}
    for signature in (irregular(250, 230, 8, **kind), sx.Signature.from_dense(0 * randn(3, 2, **kind))):
        x, gains = randn(19, signature.users, **kind), randn(19, len(signature.values), seed=1, **kind)
        # Gains that are trained reach the kernel as values for each frame.
        for link in ({}, {"edge_gains": gains}, {"edge_gains": gains.clone().requires_grad_()}):
            with runner.in_use():
                y = signature.matvec(x, **link)
                matched = signature.rmatvec(y, **link)
            assert_close(y, sx.reference.matvec(x, signature, **link))
            assert_close(matched, sx.reference.rmatvec(y, signature, **link))


@pytest.mark.parametrize(("frames", "count"), [(0, 8), (3, 0), (1, 4), (67, 132), (2, 2052)])
def test_random_frames_equal_the_installed_librarys(runner, frames, count):
    for op in (torch.ops.scdma_ext._random_bits, torch.ops.scdma_ext._random_normal):
        arguments = (torch.empty(0), -12345, 2**32 - 1, frames, count)
        with runner.in_use():
            drawn = op(*arguments)
        torch.testing.assert_close(drawn, op(*arguments), rtol=0, atol=0)


@pytest.mark.parametrize(("users", "chips", "frames"), [(2, 1, 0), (3, 2, 70), (250, 231, 33), (1100, 4100, 2)])
def test_bpsk_frames_equal_the_installed_librarys(runner, users, chips, frames):
    if runner.is_cuda:
        pytest.skip("only a CPU draws them in one pass")
    signature = irregular(users, chips, 8, dtype=torch.float32)
    arguments = (signature.values, signature.graph, users, chips, -5, 7, 2**32 - 1, frames, True)
    with runner.in_use():
        drawn = torch.ops.scdma_ext._send_bpsk(*arguments)
    torch.testing.assert_close(drawn, torch.ops.scdma_ext._send_bpsk(*arguments), rtol=0, atol=0)


@pytest.mark.parametrize("shape", [(70, 6, 2), (3, 0, 1), (5, 1201, 1), (17, 40, 3)])
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_error_counts(runner, shape, dtype):
    soft, bits = randn(*shape, dtype=dtype), (randn(*shape, seed=1) > 0).to(torch.uint8)
    soft[1, -1:] = math.nan
    with runner.in_use():
        by_frame, symbols, by_user = torch.ops.scdma_ext._count_errors(soft, bits)
    wrong = ((soft < 0) != bits).sum(dim=-1)
    expected = wrong.sum(dim=1)
    if soft.numel():
        expected[1] = -1  # marks the frame with a NaN
    assert torch.equal(by_frame, expected)
    assert torch.equal(symbols, (wrong > 0).sum(dim=1))
    assert torch.equal(by_user.sum(dim=0), wrong.sum(dim=0))


@pytest.mark.parametrize(("codewords", "antennas"), [(4, None), (2, None), (8, 3), (1, 2)])
@pytest.mark.parametrize("dtype", DTYPES, ids=str)
def test_sending_codewords(runner, codewords, antennas, dtype):
    dense = randn(5, codewords, 7, dtype=dtype) * (randn(5, 1, 7) > 0)
    book = sx.Codebook.from_dense(dense) if codewords > 1 else sx.Signature.from_dense(dense[:, 0])
    link = sx.Channel("rayleigh", antennas).draw(book, 70, seed=0).actual if antennas else {}
    with runner.in_use():
        sent = sx.transmit(book, 70, snr_db=3, seed=0, **link)
    assert all(map(torch.equal, sent, sx.transmit(book, 70, snr_db=3, seed=0, **link)))


@pytest.mark.parametrize("users", [12, 7200])  # the GPU sums a large graph in parts
def test_a_damaged_graph_is_refused(runner, users):
    signature = sx.Signature.gallager(users, users // 2, 6)
    sizes = (users, signature.chips, len(signature.values))
    runner.graph(signature.graph, *sizes)
    damaged = signature.graph.clone()
    damaged[-1] += 1
    with pytest.raises(RunnerDiedError, match=r"unaltered Signature\.graph"):
        runner.graph(damaged, *sizes)
    with pytest.raises(RunnerDiedError, match=r"arguments' sizes|but the graph has"):
        runner.graph(signature.graph, users + 1, *sizes[1:])
