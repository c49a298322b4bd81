"""The LDPC decoder against brute force and its reference, and the contract that every op keeps."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import TOLERANCE, irregular, randn, seeds, tree_mask
from codes import noisy_words
from scdma_ext._ops import ldpc as ops

CODE = sx.LDPC.generate(120, 0.5)
RULES, SCHEDULES = ("sum-product", "min-sum"), ("layered", "flooding")
DECODERS = [
    {"rule": rule, "schedule": schedule, "allow_half": half}
    for rule, schedule, half in itertools.product(RULES, SCHEDULES, (False, True))
]
every_decoder = pytest.mark.parametrize("options", DECODERS, ids=lambda options: " ".join(map(str, options.values())))


def brute_force(matrix, llr, reduce):
    words = torch.tensor(list(itertools.product((0, 1), repeat=matrix.shape[1])), dtype=torch.float64)
    words = words[(words @ matrix.T % 2 == 0).all(1)]
    weights = (-llr @ words.T)[..., None]
    return reduce(weights + (1 - words).log(), 1) - reduce(weights + words.log(), 1)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("dtype", "size"), [(torch.float32, 0.1), (torch.float32, 8), (torch.float64, 60)])
def test_equals_brute_force_on_a_tree(target, schedule, dtype, size):
    for seed in range(3):
        matrix = tree_mask(11, 5, seed)
        matrix = matrix[matrix.sum(1) > 1]
        code, llr = sx.LDPC(matrix).to(target), size * randn(9, 11, seed=seed)
        for options, reduce in (({}, torch.logsumexp), ({"rule": "min-sum", "scale": 1}, torch.amax)):
            posterior = code.decode(llr.to(target, dtype), 11, schedule=schedule, early_stop=False, **options)
            tolerance = 2e-5 if dtype == torch.float32 else 1e-11
            expected = brute_force(matrix, llr, reduce)
            torch.testing.assert_close(posterior.cpu().double(), expected, rtol=tolerance, atol=tolerance)


@settings(max_examples=12)
@given(
    seed=seeds,
    degree=st.integers(2, 12),
    frames=st.integers(1, 40),
    dtype=st.sampled_from(list(TOLERANCE)),
    options=st.fixed_dictionaries(
        {
            "rule": st.sampled_from(RULES),
            "schedule": st.sampled_from(SCHEDULES),
            "early_stop": st.booleans(),
            "output": st.sampled_from(["codeword", "information"]),
        }
    ),
)
def test_equals_the_reference(target, seed, degree, frames, dtype, options):
    matrix = irregular(30, 14, degree, seed).to_dense() != 0
    matrix = matrix[matrix.sum(1) != 1]  # a known bit's messages are so large that rounding them shows
    code = sx.LDPC(matrix, punctured=[int(matrix.sum(0).argmax())]).to(target)
    llr = (2 + 2 * randn(frames, code.n, seed=seed, dtype=dtype)).to(target)
    expected = sx.reference.ldpc_decode(llr, code, 4, **options)
    torch.testing.assert_close(code.decode(llr, 4, **options), expected, **TOLERANCE[dtype])


@pytest.mark.parametrize("size", [0.01, 9, 300])
def test_a_check_of_hundreds_of_bits(target, size):
    code, llr = sx.LDPC(np.ones((1, 300))).to(target), size * (1 + randn(3, 300).abs().float().to(target))
    llr[:, 7] *= -1
    torch.testing.assert_close(
        code.decode(llr, 1), sx.reference.ldpc_decode(llr, code, 1), rtol=0, atol=1e-6 * (size + 10)
    )


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("rule", "error"), [("sum-product", 0.1), ("min-sum", 0.03)])
def test_16_bits_follow_the_floats(target, schedule, rule, error):
    code, llr = CODE.to(target).with_decoder(2, rule=rule, schedule=schedule), noisy_words(CODE, 40, 1)[1].to(target)
    half = code.decode(llr, allow_half=True, early_stop=False)
    assert (half - code.decode(llr, early_stop=False)).abs().mean() < error
    assert torch.equal(half * 64, (half * 64).round()) == (target.type == "cpu")
    assert torch.equal(code.decode(llr.double(), allow_half=True), code.decode(llr.double()))


@every_decoder
def test_a_word_depends_on_neither_its_neighbours_nor_the_threads(target, options):
    code, llr = CODE.to(target).with_decoder(6, **options), noisy_words(CODE, 70, 2)[1].to(target)
    together = code.decode(llr)
    assert torch.equal(code.decode(llr[40]), together[40])
    assert torch.equal(code.decode(llr.flip(0)[3:]), together.flip(0)[3:])
    llr[2, 0], llr[17, 119], llr[5] = math.nan, math.nan, math.inf
    torch.set_num_threads(3)
    spoilt = code.decode(llr)
    assert spoilt[[2, 17]].isnan().all()
    assert (spoilt != together).any(1).nonzero().flatten().tolist() == [2, 5, 17]


def test_a_word_stops_at_the_first_iteration_that_satisfies_every_check(target):
    code, llr = CODE.to(target), noisy_words(CODE, 60, 2)[1].to(target)
    posterior, solved = ops.decode(llr, code._graph, ops.Decoder(8), code.n)
    steps = torch.stack([code.decode(llr, count, early_stop=False) for count in range(1, 9)]).cpu()
    holds = ((steps < 0).double() @ torch.tensor(CODE.matrix.toarray()).double().T % 2 == 0).all(-1)
    first = holds.byte().argmax(0)
    assert torch.equal(solved.cpu().long(), (first + 1) * holds.any(0))
    assert torch.equal(posterior.cpu(), steps[torch.where(holds.any(0), first, 7), torch.arange(60)])
    assert {0, 1, 2, 3} <= set(solved.tolist())


@every_decoder
@pytest.mark.parametrize("size", [30, 1e3, 1e7, 1e10, 1e30, 3e38])
def test_one_wrong_bit_is_outvoted_however_sure_all_are(target, options, size):
    words = noisy_words(CODE, 120, 0)[0]
    llr = size * (1 - 2.0 * words) * (1 - 2 * torch.eye(120))
    assert torch.equal(CODE.to(target).decode(llr.to(target), **options).cpu() < 0, words == 1)


@every_decoder
@pytest.mark.parametrize("factor", [100, 1e4, 1e10, 1e25])
def test_llrs_that_are_far_too_large_decode_as_in_min_sum(target, options, factor):
    code = sx.LDPC(CODE.matrix, punctured=range(4)).to(target)
    words, llr = (tensor.to(target) for tensor in noisy_words(code.to("cpu"), 60, 3.5))

    def wrong_words(llr, **options):
        return int(((code.decode(llr, **options) < 0) != words).any(dim=1).sum())

    assert wrong_words(factor * llr, **options) <= wrong_words(llr, rule="min-sum", scale=1) + 2 < 10


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("factor", [50, 1e12])
def test_large_llrs_follow_the_reference(target, rule, factor):
    code, llr = CODE.to(target), noisy_words(CODE, 20, 2)[1].to(target, torch.float64)
    llr[::2] *= factor
    llr[:4, :9] *= math.inf
    found, expected = (
        decode(iterations=3, rule=rule, schedule="flooding")
        for decode in (partial(code.decode, llr), partial(sx.reference.ldpc_decode, llr, code))
    )
    torch.testing.assert_close(found, expected, rtol=1e-6, atol=1e-6)


@every_decoder
def test_infinite_huge_and_zero_llrs(target, options):
    code, words = CODE.to(target).with_decoder(**options), noisy_words(CODE, 4, 0)[0].to(target)
    signs = 1 - 2.0 * words
    erased = torch.where(torch.arange(120, device=target) % 5 == 0, 0, signs * math.inf)
    assert torch.equal(code.decode(erased).sign(), signs)
    assert not code.decode(0 * signs).any()
    contradictory = torch.stack([math.inf * randn(120), 3e38 * randn(120).sign()]).float().to(target)
    lasting = code.decode(torch.cat([contradictory, erased, signs]), 150, early_stop=False)
    assert lasting.isfinite().all()
    assert torch.equal(lasting[2:].sign(), signs.repeat(2, 1))
    # A wrong bit is put right however sure all bits are.
    sure = signs * (90 if options["allow_half"] else 1000)
    sure[:, 3] *= -1
    assert torch.equal(code.decode(sure).sign(), signs)


@every_decoder
def test_checks_of_one_bit_and_of_none(target, options):
    code = sx.LDPC([[1, 0, 0, 0], [0, 0, 0, 0], [1, 1, 0, 0]]).to(target)
    posterior = code.decode(torch.tensor([-2.0, -3, -4, 5], device=target), **options)
    assert (posterior[:2] > 20).all()
    assert posterior[2:].tolist() == [-4, 5]


@pytest.mark.parametrize("shape", [(), (0,), (2, 0), (2, 3)])
def test_any_leading_dimensions_and_strides(device, shape):
    code, llr = CODE.to(device), randn(*shape, 240).to(device)[..., ::2]
    assert torch.equal(code.decode(llr), code.decode(llr.reshape(-1, 120).contiguous()).view(*shape, 120))
    assert code.decode(llr, output="information").shape == sx.reference.ldpc_decode(llr, code, 1)[..., :60].shape
    assert code.encode(llr[..., :60] < 0).shape == (*shape, 120)


def test_calls_from_several_threads_at_once():
    llr = noisy_words(CODE, 50, 2)[1]
    with ThreadPoolExecutor(4) as pool:
        assert all(torch.equal(result, CODE.decode(llr)) for result in pool.map(CODE.decode, [llr] * 16))


def test_numpy_vmap_and_meta():
    llr = noisy_words(CODE, 6, 2)[1]
    assert torch.equal(CODE.decode(llr.numpy()), CODE.decode(llr))
    assert torch.equal(
        torch.vmap(CODE.decode, in_dims=1)(llr.view(2, 3, -1)).transpose(0, 1).flatten(0, 1), CODE.decode(llr)
    )
    assert torch.equal(torch.vmap(CODE.encode)(llr[:, :60] < 0), CODE.encode(llr[:, :60] < 0))
    meta = CODE.to("meta")
    assert meta.decode(meta.encode(torch.ones(5, 60, device="meta"))).shape == (5, 120)


@pytest.mark.slow
def test_compiles_into_one_graph():
    def round_trip(bits):
        return CODE.decode(1 - 2 * CODE.encode(bits), 5, rule="min-sum", output="information")

    bits = (randn(3, 60) < 0).float()
    assert torch.equal(torch.compile(round_trip, fullgraph=True, backend="aot_eager")(bits), round_trip(bits))


def test_only_the_reference_has_a_gradient():
    llr = randn(2, 120).requires_grad_()
    with pytest.raises(NotImplementedError, match=r"reference\.ldpc_decode"):
        CODE.decode(llr).sum().backward()
    direction, step = randn(2, 120, seed=1), 1e-6
    (gradient,) = torch.autograd.grad(sx.reference.ldpc_decode(llr, CODE, 2).sum(), llr)
    change = CODE.decode(llr.detach() + step * direction, 2) - CODE.decode(llr.detach() - step * direction, 2)
    assert (gradient * direction).sum().item() == pytest.approx(change.sum().item() / (2 * step), rel=1e-5)


@pytest.mark.parametrize(
    ("llr", "options", "message"),
    [
        (torch.ones(119), {}, r"\[\.\.\., 120\]"),
        (torch.ones(()), {}, "shape"),
        (torch.ones(120).long(), {}, "dtype"),
        (torch.ones(120, device="meta"), {}, "the code is on cpu"),
        ([1.0] * 120, {}, "torch tensor"),
        (torch.ones(120), {"iterations": 0}, "iterations"),
        (torch.ones(120), {"rule": "spa"}, "min-sum"),
        (torch.ones(120), {"schedule": "serial"}, "flooding"),
        (torch.ones(120), {"output": "bits"}, "information"),
        (torch.ones(120), {"scale": 0.8}, "rule='min-sum'"),
        (torch.ones(120), {"scale": 1.5, "rule": "min-sum"}, "scale"),
        (torch.ones(120), {"early_stop": "no"}, "True or False"),
        (torch.ones(120), {"early_stopping": False}, "it has iterations, .*early_stop"),
    ],
)
def test_bad_input_names_its_cause(llr, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        CODE.decode(llr, **options)


@pytest.mark.parametrize(("place", "value"), [(2, 119), (3, 61), (4, 5), (5, 2), (6, 121), (7, 0), (9, 0.0)])
def test_the_bare_op_checks_its_sizes(place, value):
    graph = CODE._graph
    arguments = [torch.ones(120), graph.packed(), 120, 60, graph.edges, graph.max_degree, 120, 5, True, 0.8]
    torch.ops.scdma_ext._ldpc_decode(*arguments, True, True, False)
    arguments[place] = value
    with pytest.raises(ValueError, match=r"must be|but the"):
        torch.ops.scdma_ext._ldpc_decode(*arguments, True, True, False)
