"""`Signature.matvec` and `rmatvec`, against dense matrices and under torch's transforms."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.autograd import forward_ad

import scdma_ext as sx
from cases import TOLERANCE, irregular, randn, seeds
from tracing import Trace

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.script")
LAYOUTS = [None, "user", "edge", "matrix"]


def gains_of(signature, layout, leading, antennas=None, **kind):
    """The keywords, and the dense matrix [*leading, (antennas,) chips, users] that they stand for."""
    axis, dense = (antennas,) * bool(antennas), signature.to_dense()
    if layout is None:
        return {"antennas": antennas}, dense.expand(*axis, -1, -1)
    matrix = randn(*leading, *axis, *dense.shape, seed=7, **kind).to(signature.device)
    if layout == "user":
        return {"antennas": antennas, "user_gains": matrix[..., 0, :]}, matrix[..., :1, :] * dense
    gains = matrix if layout == "matrix" else matrix[..., *signature.indices]
    return {"antennas": antennas, "edge_gains": gains}, matrix * dense


def check_against_dense(signature, frames, layout, leading, antennas, complex_vector, complex_gains, dtype):
    link, dense = gains_of(signature, layout, leading, antennas, dtype=dtype, is_complex=complex_gains)
    x = randn(*frames, signature.users, dtype=dtype, is_complex=complex_vector).to(signature.device)
    y = (dense * (x[..., None, None, :] if antennas else x[..., None, :])).sum(dim=-1)
    r = randn(*y.shape, seed=1, dtype=dtype, is_complex=complex_vector).to(signature.device)
    matched = (dense.conj() * r[..., None]).sum(dim=(-3, -2) if antennas else -2)
    for ours in (signature.matvec(x, **link), sx.reference.matvec(x, signature, **link)):
        torch.testing.assert_close(ours, y, **TOLERANCE[dtype])
    for ours in (signature.rmatvec(r, **link), sx.reference.rmatvec(r, signature, **link)):
        torch.testing.assert_close(ours, matched, **TOLERANCE[dtype])


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_against_dense_matrices(target, dtype, layout):
    for antennas, *is_complex in itertools.product([None, 3], *[[False, True]] * 3):
        signature = irregular(dtype=dtype, is_complex=is_complex[0]).to(target)
        check_against_dense(signature, (19,), layout, (19,), antennas, *is_complex[1:], dtype)


@given(st.data(), seeds, st.lists(st.integers(0, 4), max_size=3), st.sampled_from(LAYOUTS), st.integers(0, 2))
def test_any_shapes(data, seed, frames, layout, antennas):
    signature = irregular(data.draw(st.integers(9, 70)), data.draw(st.integers(1, 40)), seed=seed)
    leading = [data.draw(st.sampled_from([1, size])) for size in frames][data.draw(st.integers(0, len(frames))) :]
    is_complex = data.draw(st.tuples(st.booleans(), st.booleans()))
    check_against_dense(signature, frames, layout, leading, antennas or None, *is_complex, torch.float64)


def test_no_edges(device):
    signature = sx.Signature.from_dense(torch.zeros(3, 4)).to(device)
    assert torch.equal(signature.matvec(torch.ones(2, 4, device=device)).cpu(), torch.zeros(2, 3))
    assert torch.equal(signature.rmatvec(torch.ones(2, 3, device=device)).cpu(), torch.zeros(2, 4))


def test_it_is_the_matrix_of_transmit_and_the_detectors():
    signature = irregular(is_complex=True)
    link, _ = gains_of(signature, "edge", (5,), 2, is_complex=True)
    x, y = sx.transmit(signature, 5, noise_var=1e-30, seed=0, **link)
    torch.testing.assert_close(signature.matvec(x, **link), y)
    s = torch.zeros_like(x)
    for _ in range(3):
        s = torch.tanh(2 * (s + 0.01 * signature.rmatvec(y - signature.matvec(s, **link), **link).real))
    torch.testing.assert_close(s, sx.stpg_detect(y, signature, [0.01] * 3, 2, noise_var=1, **link))


DTYPES = [torch.bool, torch.int64, torch.bfloat16, torch.float32, torch.float64, torch.complex64, torch.complex128]


@pytest.mark.parametrize("values", DTYPES[3:])
def test_dtypes_are_promoted_as_in_torch(values):
    signature = irregular().to(values)
    for vector, gains in itertools.product(DTYPES, DTYPES):
        link = {"user_gains": torch.ones(23, dtype=gains)}
        expected = torch.promote_types(torch.promote_types(values, vector), gains)
        dense = signature.to_dense().to(expected)
        torch.testing.assert_close(signature.matvec(torch.ones(23, dtype=vector), **link), dense.sum(dim=1))
        torch.testing.assert_close(signature.rmatvec(torch.ones(17, dtype=vector), **link), dense.conj().sum(dim=0))


def test_views_and_numpy_arrays():
    signature, x = irregular(is_complex=True), randn(23, 10, is_complex=True)
    signature = signature.with_values(signature.values.conj())
    for view in (x.T, x.mH, x.T[::2], x.mH.imag, x[:, 0].expand(3, -1), np.flip(x.T.numpy(), 1)):
        plain = torch.tensor(view.tolist(), dtype=x.dtype)
        torch.testing.assert_close(signature.matvec(view), plain @ signature.to_dense().T)


def test_results_may_be_changed_in_place():
    signature, x = irregular(), randn(2, 23, is_complex=True).requires_grad_()
    y = signature.matvec(x, antennas=2)
    y[:, 0] *= 2
    signature.rmatvec(y, antennas=2).mul_(2).real.sum().backward()
    gram = signature.to_dense().T @ signature.to_dense()
    torch.testing.assert_close(x.grad, 6 * gram.sum(dim=0).expand(2, -1) + 0j)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_frame_depends_on_neither_its_batch_nor_threads(target, layout):
    signature = irregular(dtype=torch.float32, is_complex=True).to(target)
    link, _ = gains_of(signature, layout, (70,), 5, dtype=torch.float32, is_complex=True)
    x = randn(70, 23, dtype=torch.float32, is_complex=True).to(target)
    x[3] = torch.nan

    def both(index):
        part = {name: value[index] if torch.is_tensor(value) else value for name, value in link.items()}
        return signature.rmatvec(signature.matvec(x[index], **part), **part)

    torch.set_num_threads(2)
    whole = both(slice(None))
    torch.set_num_threads(1)
    for index in (0, 4, 69, slice(5, 8), slice(4, 41)):
        assert torch.equal(both(index), whole[index])


def differentiable(name, layout, antennas, is_complex, device="cpu", module=None):
    """The product as a function of all its tensors, and those. `is_complex` is for vector, values and gains."""
    signature = irregular(5, 4, 3, is_complex=is_complex[1]).to(device)
    link, _ = gains_of(signature, layout, (2,), antennas, is_complex=is_complex[2])
    shape = (5,) if name == "matvec" else (*(antennas,) * bool(antennas), 4)
    vector, keywords = randn(2, *shape, is_complex=is_complex[0]).to(device), [*link][1:]

    def product(vector, values, *gains):
        system, more = signature.with_values(values), link | dict(zip(keywords, gains, strict=True))
        return getattr(module, name)(vector, system, **more) if module else getattr(system, name)(vector, **more)

    return product, [tensor.clone().requires_grad_() for tensor in (vector, signature.values, *map(link.get, keywords))]


CASES = [
    (None, None, (False, False, False)),
    (None, 2, (True, False, False)),
    (None, None, (False, True, False)),
    ("user", 2, (False, False, True)),
    ("edge", None, (False, False, False)),
    ("edge", 2, (True, True, True)),
    ("matrix", 2, (True, False, False)),
]
PRODUCTS = ["matvec", "rmatvec"]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", PRODUCTS)
def test_first_and_second_derivatives(device, name, case):
    product, inputs = differentiable(name, *case, device)
    assert torch.autograd.gradcheck(product, inputs, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(product, inputs, check_fwd_over_rev=True, fast_mode=True)


@pytest.mark.parametrize("case", CASES[4:])
@pytest.mark.parametrize("name", PRODUCTS)
def test_derivatives_through_fixed_gains(device, name, case):
    """The kernel then applies the gains itself."""
    product, (vector, *others) = differentiable(name, *case, device)
    others = [tensor.detach() for tensor in others]
    torch.testing.assert_close(product(vector, *others), product(vector, others[0].clone().requires_grad_(), others[1]))
    assert torch.autograd.gradcheck(product, [vector, *others], check_batched_grad=True)
    assert torch.autograd.gradgradcheck(product, [vector, *others], check_fwd_over_rev=True, fast_mode=True)
    result, upstream = product(vector, *others), product(vector, *others).detach()
    with forward_ad.dual_level():
        (dual,) = torch.autograd.grad(result, vector, forward_ad.make_dual(upstream, 2 * upstream))
        gradient, tangent = forward_ad.unpack_dual(dual)
    torch.testing.assert_close(tangent, 2 * gradient)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", PRODUCTS)
def test_fourth_derivatives_are_the_references(target, name, case):
    def derivatives(module):
        product, inputs = differentiable(name, *case, target, module)
        results = [product(*inputs)]
        for _ in range(4):
            loss = sum((result * result.conj()).real.add(1).log().sum() for result in results)
            results = torch.autograd.grad(loss, inputs, create_graph=True)
        return results

    torch.testing.assert_close(derivatives(None), derivatives(sx.reference), rtol=1e-6, atol=1e-6)


func = torch.func
TRANSFORMS = {
    "hessian": lambda loss, every: func.hessian(loss, every),
    "reverse twice": lambda loss, every: func.jacrev(func.jacrev(loss, every), every),
    "forward twice": lambda loss, every: func.jacfwd(func.jacfwd(loss, every), every),
    "reverse of forward": lambda loss, every: func.jacrev(func.jacfwd(loss, every), every),
    "one argument in each": lambda loss, every: func.jacfwd(func.grad(loss, 0), 1),
}


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("layout", LAYOUTS[:3])
@pytest.mark.parametrize("name", PRODUCTS)
def test_torch_func(name, layout, transform):
    def transformed(module):
        product, inputs = differentiable(name, layout, 2, (False,) * 3, module=module)
        every = tuple(range(len(inputs)))
        return TRANSFORMS[transform](lambda *tensors: product(*tensors).sin().sum(), every)(*inputs)

    torch.testing.assert_close(transformed(None), transformed(sx.reference))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", PRODUCTS)
def test_vmap_over_each_argument(name, case):
    product, inputs = differentiable(name, *case)
    gradients = func.grad(lambda *tensors: product(*tensors).abs().square().sum(), tuple(range(len(inputs))))
    for place, function in itertools.product(range(len(inputs)), [lambda *tensors: (product(*tensors),), gradients]):
        items = [[tensor * scale if i == place else tensor for i, tensor in enumerate(inputs)] for scale in (1, -2, 3)]
        stacked = [torch.stack([item[i] for item in items], -1) if i == place else x for i, x in enumerate(inputs)]
        ours = func.vmap(function, tuple(-1 if i == place else None for i in range(len(inputs))))(*stacked)
        torch.testing.assert_close(
            ours, [torch.stack(each) for each in zip(*(function(*i) for i in items), strict=True)]
        )


@pytest.mark.parametrize("per_frame", [False, True])
def test_opcheck(opcheck, device, per_frame):
    signature = irregular().to(device)
    edges = len(signature.values)
    x, r, values = (
        randn(*shape).to(device).requires_grad_() for shape in [(3, 23), (3, 17), (*(3,) * per_frame, edges)]
    )
    ops, graph = torch.ops.scdma_ext, signature.graph
    opcheck(ops._spread, x=x, graph=graph, outputs=17, values=values, transpose=False)
    opcheck(ops._spread, x=r, graph=graph, outputs=23, values=values, transpose=True)
    pairs = {"values": randn(2 * edges).to(device), "gains": randn(3, 2 * edges).to(device), "is_complex": True}
    opcheck(ops._spread, x=randn(3, 46).to(device).requires_grad_(), graph=graph, outputs=34, transpose=False, **pairs)
    opcheck(ops._edge_products, at_chips=r, at_users=x, graph=graph, edges=edges, per_frame=per_frame)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", PRODUCTS)
@pytest.mark.parametrize("trained", [1, 3], ids=["vector", "all"])
def test_compile_fullgraph(device, name, case, trained):
    torch.compiler.reset()
    product, inputs = differentiable(name, *case, device)
    inputs = [tensor.requires_grad_(place < trained) for place, tensor in enumerate(inputs)]
    results = torch.compile(product, fullgraph=True, backend="aot_eager")(*inputs), product(*inputs)
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*(torch.autograd.grad(result.abs().sum(), inputs[:trained]) for result in results))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Dynamo")
def test_compiled_transforms():
    torch.compiler.reset()
    product, (x, values) = differentiable("matvec", *CASES[0])
    each = func.vmap(func.grad(lambda x, values: product(x, values).sin().sum(), (0, 1)), (0, None))
    inputs = x.detach(), values.detach()
    torch.testing.assert_close(torch.compile(each, backend="aot_eager")(*inputs), each(*inputs))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", PRODUCTS)
def test_no_op_that_is_nondeterministic_on_a_gpu(name, case):
    product, inputs = differentiable(name, *case)
    with Trace() as trace:
        product(*inputs).abs().sum().backward()
    assert not trace.offenders
    assert trace.own_ops == {"scdma_ext::_spread", "scdma_ext::_edge_products"}


def test_fixed_values_keep_no_input_for_the_backward_pass():
    signature, x, saved = irregular(), randn(4, 23).requires_grad_(), []
    with torch.autograd.graph.saved_tensors_hooks(lambda tensor: saved.append(tensor.dim()), lambda _: None):
        signature.rmatvec(signature.matvec(x))
    assert set(saved) == {1}


def test_fixed_gains_are_kept_without_a_copy():
    signature, x, saved = irregular(is_complex=True), randn(4, 23, is_complex=True).requires_grad_(), []
    gains = randn(4, len(signature.values), is_complex=True)
    with torch.autograd.graph.saved_tensors_hooks(saved.append, lambda _: None):
        signature.rmatvec(signature.matvec(x, edge_gains=gains), edge_gains=gains)
    assert {tensor.data_ptr() for tensor in saved if tensor.dim() > 1} == {gains.data_ptr()}


def test_the_op_checks_its_gains():
    signature = irregular()
    values, gains, x = signature.values, randn(2, len(signature.values)), randn(2, 23)

    def spread(values, *more):
        return torch.ops.scdma_ext._spread(x, signature.graph, 17, values, False, *more)

    for arguments, message in [
        ((gains, gains), "one row of values"),
        ((values, None, True), "is_complex needs gains"),
        ((values, gains, True), "size of 23"),
        ((values, gains[:1]), "gains must have shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            spread(*arguments)
    with pytest.raises(NotImplementedError, match="in x only"):
        spread(values, gains.requires_grad_()).sum().backward()


ONES = torch.ones(2, 23)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: a.matvec(ONES.T), r"x must have shape \[..., 23\], a symbol for each user, not \[23, 2\]"),
        (lambda a: a.matvec(ONES[0, 0]), r"x must have shape \[..., 23\]"),
        (lambda a: a.matvec([1.0] * 23), "x must be a torch tensor or a NumPy array"),
        (lambda a: a.matvec(ONES.to("meta")), "x is on device meta"),
        (lambda a: a.rmatvec(ONES), r"r must have shape \[..., 17\], a sample for each chip"),
        (lambda a: a.rmatvec(ONES[:, :17], antennas=3), r"r must have shape \[..., 3, 17\]"),
        (lambda a: a.matvec(ONES, antennas=0), "antennas must be at least 1"),
        (lambda a: a.matvec(ONES[0], user_gains=ONES), r"user_gains must have shape \[23\]"),
        (lambda a: a.matvec(ONES, user_gains=ONES, antennas=3), r"user_gains must have shape \[2, 3, 23\]"),
        (lambda a: a.matvec(ONES, edge_gains=ONES), "edge_gains must have shape"),
        (lambda a: a.matvec(ONES, user_gains=ONES, edge_gains=ONES), "not both"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(irregular())
