"""A damping for each iteration, its gradient, and the LLRs of all iterations."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import scdma_ext as sx
from cases import half_positive, irregular, randn, scma_codebook, seeds
from scdma_ext._system.modulation import MODULATIONS

DAMPINGS = [0.5, 0.0, 0.25]
SIGNATURE, BOOK = irregular(9, 8, 4), scma_codebook()
Y = sx.transmit(SIGNATURE, 3, snr_db=6, seed=0)[1]


def detect(y=Y, **options):
    return sx.bp_detect(y, SIGNATURE, **{"snr_db": 6, "iterations": 3} | options)


def assert_llrs_and_gradients_are_right(system, device, dtype, noise_var, faded=False, modulation=None, **options):
    """Against the reference in double precision, on the same rounded inputs."""
    system, frames = system.to(dtype), 19  # more than one tile
    inputs = {"damping": torch.tensor(DAMPINGS, dtype=dtype), "values": system.values}
    if faded:
        inputs["edge_gains"] = randn(frames, len(system.values), dtype=dtype, is_complex=True)
    link = {"noise_var": noise_var, "modulation": modulation}
    inputs["y"] = sx.transmit(system, frames, seed=0, edge_gains=inputs.get("edge_gains"), **link)[1]
    bits = system.bits if isinstance(system, sx.Codebook) else MODULATIONS[modulation or "bpsk"].bits
    inputs["prior"] = randn(frames, system.users, bits, dtype=dtype, seed=2).squeeze(-1)

    def results(module, convert):
        leaves = {name: convert(tensor).clone().requires_grad_() for name, tensor in inputs.items()}
        named = dict(leaves)
        values = named.pop("values")
        llr = module.bp_detect(
            system=system.to(values.device).with_values(values), iterations=3, **named, **link, **options
        )
        return llr, *torch.autograd.grad(llr, list(leaves.values()), randn(*llr.shape, seed=3).to(llr))

    exact = results(sx.reference, lambda tensor: tensor.to(torch.promote_types(tensor.dtype, torch.float64)))
    tolerance = 1e-8 if dtype == torch.float64 else 1e-3
    for found, expected in zip(results(sx, lambda tensor: tensor.to(device)), exact, strict=True):
        size = float(expected.detach().abs().max())
        torch.testing.assert_close(found.cpu().to(expected.dtype), expected, rtol=0, atol=tolerance * size)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@settings(max_examples=6)
@given(
    seed=seeds,
    is_complex=st.booleans(),
    modulation=st.sampled_from(["bpsk", "bpsk", "qpsk", "8psk", "16qam"]),
    noise_var=st.sampled_from([1.5, 0.1]),
    faded=st.booleans(),
    schedule=st.sampled_from(["flooding", "layered"]),
    all_iterations=st.booleans(),
)
def test_signatures_equal_the_reference(
    target, dtype, seed, is_complex, modulation, noise_var, faded, schedule, all_iterations
):
    signature = irregular(9, 8, max(2, 7 // MODULATIONS[modulation].bits), seed, dtype, is_complex)
    options = {"schedule": schedule, "all_iterations": all_iterations}
    assert_llrs_and_gradients_are_right(signature, target, dtype, noise_var, faded, modulation, **options)


@pytest.mark.parametrize("noise_var", [1, 0.01])
@pytest.mark.parametrize("options", [{}, {"faded": True}, {"max_log": True}, {"schedule": "layered"}], ids=str)
def test_codebooks_equal_the_reference(target, noise_var, options):
    assert_llrs_and_gradients_are_right(BOOK, target, torch.float32, noise_var, all_iterations=True, **options)


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize("system", [SIGNATURE, BOOK], ids=["signature", "codebook"])
@pytest.mark.parametrize("damping", [None, 0.3, [0.6, 0.1, 0.9]], ids=str)
def test_gradcheck(device, system, schedule, damping):
    system = system.to(device)
    inputs = [sx.transmit(system, 2, snr_db=6, seed=0)[1]]
    if damping is not None:
        inputs.append(torch.tensor(damping, dtype=torch.float64, device=device))

    def rows(y, damping=None):
        return sx.bp_detect(y, system, snr_db=6, iterations=3, damping=damping, schedule=schedule, all_iterations=True)

    assert torch.autograd.gradcheck(rows, [tensor.requires_grad_() for tensor in inputs], fast_mode=True)


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize("damping", [0, 0.3, [0.5, 0.2] * 8], ids=["0", "0.3", "list"])
@pytest.mark.parametrize("snr_db", [8, 20, 30])  # each form of numbers, and stopping early
@pytest.mark.parametrize("system", [sx.Signature.gallager(24, 24, 4), BOOK], ids=["signature", "codebook"])
def test_each_row_is_the_call_that_stops_there(target, system, snr_db, damping, schedule):
    system = system.to(torch.float32).to(target)
    y = sx.transmit(system, 19, snr_db=snr_db, seed=0)[1]
    y[3] *= 6  # leaves the range of the shortcuts
    options = {"snr_db": snr_db, "schedule": schedule}
    rows = sx.bp_detect(y, system, iterations=16, damping=damping, all_iterations=True, **options)
    for count in (1, 2, 3, 15, 16):
        first = damping[:count] if isinstance(damping, list) else damping
        assert torch.equal(rows[count - 1], sx.bp_detect(y, system, iterations=count, damping=first, **options))


@pytest.mark.parametrize(
    ("system", "schedule"), [(half_positive(24, 20, 6, 5), "flooding"), (BOOK, "layered")], ids=["retry", "gentle"]
)
def test_the_default_damping_gives_the_rows_of_the_run_that_counts(target, system, schedule):
    system = system.to(torch.float64).to(target)
    y = sx.transmit(system, 6, snr_db=10, seed=0)[1]
    options = {"snr_db": 10, "iterations": 6, "schedule": schedule}
    rows = sx.bp_detect(y, system, all_iterations=True, **options)
    assert torch.equal(rows[-1], sx.bp_detect(y, system, **options))
    assert not torch.allclose(rows[0], sx.bp_detect(y, system, damping=0, all_iterations=True, **options)[0])
    torch.testing.assert_close(rows, sx.reference.bp_detect(y, system, all_iterations=True, **options))


def test_the_first_damping_scales_the_first_llrs():
    """The messages start at 0."""
    rows = detect(damping=[0.75, 0, 0], all_iterations=True)
    torch.testing.assert_close(rows[0], detect(iterations=1) / 4)


def test_every_kind_of_damping():
    expected = detect(damping=torch.tensor(DAMPINGS))
    for damping in (DAMPINGS, tuple(DAMPINGS), np.array(DAMPINGS), [torch.tensor(0.5), 0, np.float32(0.25)]):
        assert torch.equal(detect(damping=damping), expected)
    for damping in ([0.5] * 3, np.array(0.5), np.array([0.5]), torch.tensor([0.5]), torch.tensor(0.5).requires_grad_()):
        assert torch.equal(detect(damping=damping), detect(damping=0.5))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("damping", 0.0),
        ("damping", [0.3]),
        ("damping", [0.3, 0.2, 0.1]),
        ("snr_db", 6.0),
        ("snr_db", [6.0, 5.0, 4.0]),
        ("noise_var", 0.5),
        ("user_gains", [1.0] * 9),
        ("prior", [0.5] * 9),
    ],
)
@pytest.mark.parametrize("iterations", [1, 3])
def test_no_tensor_loses_its_gradient(name, value, iterations):
    leaf = torch.tensor(value[:iterations] if name == "damping" and value else value, requires_grad=True)
    options = {"snr_db": None if name == "noise_var" else 6, "iterations": iterations, name: leaf}
    ours, theirs = (
        torch.autograd.grad(module.bp_detect(Y, SIGNATURE, **options).tanh().sum(), leaf)[0]
        for module in (sx, sx.reference)
    )
    assert ours.any()
    torch.testing.assert_close(ours, theirs)


def test_a_list_of_parameters_is_trained():
    together = torch.tensor(DAMPINGS, requires_grad=True)
    apart = [torch.nn.Parameter(each.detach()) for each in together]
    for damping in (together, apart):
        detect(damping=damping).tanh().sum().backward()
    assert torch.equal(torch.stack([each.grad for each in apart]), together.grad)


@pytest.mark.parametrize(
    ("damping", "error", "message"),
    [
        ([0.1, 0.2], ValueError, "one for each of the 3 iterations"),
        ([], ValueError, "one for each of the 3 iterations"),
        (torch.zeros(3, 3), ValueError, "one for each of the 3 iterations"),
        ([0.1, 1.0, 0.2], ValueError, "at least 0 and below 1, not 1"),
        (torch.tensor(-0.5, requires_grad=True), ValueError, "at least 0 and below 1, not -0.5"),
        (np.array([0, np.nan, 0]), ValueError, "at least 0 and below 1, not nan"),
        (torch.zeros(3) + 0j, TypeError, "must be real"),
        (["a", "b", "c"], (TypeError, ValueError), "must hold real numbers"),
    ],
)
def test_bad_dampings_are_named(damping, error, message):
    with pytest.raises(error, match="damping.*" + message):
        detect(damping=damping)


def op_arguments(device):
    tensors = {"y": Y, "values": SIGNATURE.values, "dampings": torch.tensor(DAMPINGS, dtype=torch.float64)}
    named = {name: tensor.to(device).clone().requires_grad_() for name, tensor in tensors.items()}
    return named | {"graph": SIGNATURE.graph.to(device), "users": 9, "max_degree": 4, "iterations": 3}


def test_opcheck(opcheck, device):
    opcheck(torch.ops.scdma_ext.bp_detect, **op_arguments(device), all_iterations=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dampings": torch.ones(3, dtype=torch.float64)}, "below 1"),
        ({"dampings": torch.zeros(2, dtype=torch.float64)}, r"dampings must have shape \[3\]"),
        ({"damping": 0.5}, "takes the place of"),
        ({"adapt_damping": True}, "takes the place of"),
    ],
)
def test_the_op_checks_its_dampings(change, message):
    with pytest.raises(ValueError, match=message):
        torch.ops.scdma_ext.bp_detect(**op_arguments("cpu") | change)


@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_vmap_over_frames_and_over_dampings(modulation):
    y = sx.transmit(SIGNATURE, 4, snr_db=6, seed=0, modulation=modulation)[1]
    dampings = torch.tensor([DAMPINGS, DAMPINGS[::-1]], dtype=torch.float64)

    def rows(y, damping):
        return detect(y, damping=damping, modulation=modulation, all_iterations=True)

    assert torch.equal(torch.vmap(rows, (0, None), 1)(y, dampings[0]), rows(y, dampings[0]))
    assert torch.equal(torch.vmap(rows, (None, 0))(y, dampings), torch.stack([rows(y, each) for each in dampings]))
    gradient = torch.func.grad(lambda y, damping: rows(y, damping).tanh().sum(), 1)
    torch.testing.assert_close(torch.vmap(gradient, (0, None))(y, dampings[0]).sum(0), gradient(y, dampings[0]))


@pytest.mark.slow
def test_compile(device):
    torch.compiler.reset()
    signature = SIGNATURE.to(device)

    def rows(y, damping):
        return sx.bp_detect(y, signature, snr_db=6, iterations=3, damping=damping, all_iterations=True)

    compiled, y = torch.compile(rows, fullgraph=True, backend="aot_eager"), Y.to(device)
    for value in (DAMPINGS, 0.3):
        damping = torch.tensor(value, device=device, requires_grad=True)
        ours, expected = compiled(y, damping), rows(y, damping)
        torch.testing.assert_close(ours, expected)
        torch.testing.assert_close(*(torch.autograd.grad(llr.tanh().sum(), damping) for llr in (ours, expected)))
    torch.testing.assert_close(compiled(y, DAMPINGS), rows(y, DAMPINGS))


def test_the_gradient_does_not_depend_on_threads():
    y, damping = sx.transmit(SIGNATURE, 200, snr_db=6, seed=0)[1], torch.tensor(DAMPINGS, dtype=torch.float64)
    gradients = []
    for threads in (1, 3):
        torch.set_num_threads(threads)
        gradients.append(torch.func.grad(lambda each: detect(y, damping=each).tanh().sum())(damping))
    assert torch.equal(*gradients)


def test_no_frames_and_frames_that_are_not_finite(target):
    book, damping = BOOK.to(target), torch.tensor(DAMPINGS, device=target, requires_grad=True)
    y = sx.transmit(book, 3, snr_db=6, seed=0)[1]
    empty = sx.bp_detect(y[:0], book, snr_db=6, iterations=3, damping=damping, all_iterations=True)
    assert empty.shape == (3, 0, 6, 2)
    assert not torch.autograd.grad(empty.sum(), damping)[0].any()
    y[1, 0] = torch.inf
    for each in (None, damping):
        rows = sx.bp_detect(y, book, snr_db=6, iterations=3, damping=each, all_iterations=True)
        assert rows.isnan().flatten(2).double().mean(2).tolist() == [[0, 1, 0]] * 3
