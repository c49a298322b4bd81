import pytest
import torch
from torch.autograd import forward_ad

import scdma_ext as sx
from cases import irregular, randn

ops = torch.ops.scdma_ext


def stpg_arguments(device):
    signature = irregular(dtype=torch.float32)
    tensors = {
        "y": randn(5, 17, dtype=torch.float32),
        "graph": signature.graph,
        "values": signature.values,
        "gamma": torch.full((3,), 0.1),
        "alpha": torch.tensor(1.5),
    }
    return {name: tensor.to(device) for name, tensor in tensors.items()} | {"users": 23}


def bp_arguments(device):
    shared = {name: value for name, value in stpg_arguments(device).items() if name not in ("gamma", "alpha")}
    return shared | {"max_degree": 7, "iterations": 2}


@pytest.mark.parametrize(
    "options", [{}, {"layered": True, "all_iterations": True, "levels": 4, "energy": torch.ones(23)}]
)
def test_stpg_opcheck(opcheck, device, options):
    named = stpg_arguments(device) | options
    for name in {"y", "values", "gamma", "alpha", "energy"} & set(named):
        named[name] = named[name].to(device).clone().requires_grad_()
    opcheck(ops.stpg_detect, **named)


@pytest.mark.parametrize("codewords", [False, True])
def test_bp_opcheck(opcheck, device, codewords):
    named = bp_arguments(device)
    if codewords:
        named |= {"y": randn(5, 17, 2).to(device), "values": randn(len(named["values"]), 4, 2).to(device)}
        named |= {"gains": randn(5, len(named["values"])).to(device), "prior": randn(5, 23, 2).to(device)}
    for name in {"y", "values", "gains", "prior"} & set(named):
        named[name] = named[name].clone().requires_grad_()
    opcheck(ops.bp_detect, **named)


@pytest.mark.parametrize(("modulation", "is_complex"), [("bpsk", False), ("qpsk", True)])
@pytest.mark.slow
def test_compile_fullgraph(device, modulation, is_complex):
    torch.compiler.reset()
    detector = sx.STPGDetector(3, "layered", modulation=modulation).to(device)

    def model(y, signature, gamma, snr_db):
        soft = sx.stpg_detect(y, signature, gamma, 2.0, snr_db=snr_db, modulation=modulation)
        llr = sx.bp_detect(y, signature, snr_db=snr_db, iterations=2, modulation=modulation)
        return soft + detector(y, signature, snr_db=snr_db), llr

    compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
    gamma = torch.full((3,), 0.1, device=device, requires_grad=True)
    for seed, (frames, snr_db) in enumerate([(5, 3.0), (40, 6.0)]):
        signature = irregular(max_degree=4, seed=seed, dtype=torch.float32, is_complex=is_complex).to(device)
        y = sx.transmit(signature, frames, snr_db=snr_db, seed=0, modulation=modulation)[1]
        ours, expected = compiled(y, signature, gamma, snr_db), model(y, signature, gamma, snr_db)
        torch.testing.assert_close(ours, expected)
        torch.testing.assert_close(*(torch.autograd.grad(result[0].real.sum(), gamma) for result in (ours, expected)))


def loss_of(module):
    signature = irregular()

    def loss(values, y):
        gamma = torch.full((3,), 0.1, dtype=torch.float64)
        return module.stpg_detect(y, signature.with_values(values), gamma, 2.0, snr_db=3, balance=True).square().sum()

    return loss, signature.values, randn(4, 17)


def test_func_grad_and_vmap():
    (ours, values, y), (theirs, _, _) = loss_of(sx), loss_of(sx.reference)
    torch.testing.assert_close(torch.func.grad(ours, (0, 1))(values, y), torch.func.grad(theirs, (0, 1))(values, y))
    per_frame = torch.func.vmap(torch.func.grad(ours), (None, 0))(values, y)
    torch.testing.assert_close(per_frame, torch.stack([torch.func.grad(theirs)(values, frame) for frame in y]))


def dual_call(function, y):
    with forward_ad.dual_level():
        return function(forward_ad.make_dual(y, torch.ones_like(y)))


def twice(function, y):
    y = y.clone().requires_grad_()
    (grad,) = torch.autograd.grad(function(y).sum(), y, create_graph=True)
    return torch.autograd.grad(grad.sum() + y.sum(), y)


UNSUPPORTED = {
    "jvp": lambda function, y: torch.func.jvp(function, (y,), (torch.ones_like(y),)),
    "dual": dual_call,
    "double backward": twice,
    "grad of grad": lambda function, y: torch.func.grad(
        lambda a: torch.func.grad(lambda b: function(b).sum())(a).sum()
    )(y),
    "hessian": lambda function, y: torch.func.hessian(lambda a: function(a).sum())(y),
}
SIGNATURE, STPG, BP = irregular(), stpg_arguments("cpu"), bp_arguments("cpu")
FUNCTIONS = {
    "stpg": lambda y: sx.stpg_detect(y, SIGNATURE, [0.1, 0.1], 2, snr_db=3),
    "bp": lambda y: sx.bp_detect(y, SIGNATURE, snr_db=3),
    "stpg op": lambda y: ops.stpg_detect(**STPG | {"y": y}),
    "bp op": lambda y: ops.bp_detect(**BP | {"y": y}),
}


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
@pytest.mark.parametrize("kind", UNSUPPORTED)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_unsupported_differentiation_raises(kind, name):
    with pytest.raises(NotImplementedError, match=r"forward.mode|jvp|first derivatives|no gradient|torch\.func"):
        UNSUPPORTED[kind](FUNCTIONS[name], randn(17, dtype=torch.float32))


def altered(graph, index, value):
    graph = graph.clone()
    graph[index] = value
    return graph


@pytest.mark.parametrize(("op", "arguments"), [(ops.stpg_detect, stpg_arguments), (ops.bp_detect, bp_arguments)])
@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("y", lambda y: y[:, 1:], "16 chips"),
        ("y", lambda y: y[0, 0], "too few dimensions"),
        ("y", torch.Tensor.long, "float32 or float64"),
        ("y", lambda y: y.to("meta"), "different devices"),
        ("users", lambda users: users + 1, "24 users"),
        ("users", lambda users: -1, "-1 users"),
        ("values", lambda values: values[1:], "edges"),
        ("values", lambda values: values.expand(2, -1), "shape"),
        ("values", torch.Tensor.double, "values must have dtype"),
        ("graph", torch.Tensor.long, "graph must have dtype"),
        ("graph", lambda graph: graph[:3], "graph must be"),
        ("graph", lambda graph: graph[:-4], "invalid indices"),
        ("graph", lambda graph: altered(graph, 40, 10**6), "invalid indices"),
        ("graph", lambda graph: altered(graph, -1, -1), "invalid indices"),
        ("graph", torch.zeros_like, "invalid indices"),
    ],
)
def test_ops_check_their_own_arguments(op, arguments, name, change, message):
    named = arguments("cpu")
    with pytest.raises(ValueError, match=message):
        op(**named | {name: change(named[name])})


def test_bp_op_checks_the_degree_it_is_told():
    with pytest.raises(ValueError, match="largest chip degree"):
        ops.bp_detect(**bp_arguments("cpu") | {"max_degree": 2})


def test_autocast_computes_in_float32(device):
    signature, layer = irregular(dtype=torch.float32).to(device), torch.nn.Linear(17, 17).to(device)
    detector = sx.STPGDetector(3, "layered", snr_range=(0, 9)).to(device)
    with torch.autocast(device.type, torch.bfloat16):
        y = layer(torch.ones(2, 17, device=device))
        soft, llr = detector(y, signature, snr_db=3), sx.bp_detect(y, signature, snr_db=3)
    assert y.dtype == torch.bfloat16
    assert torch.equal(soft, detector(y.float(), signature, snr_db=3))
    assert torch.equal(llr, sx.bp_detect(y.float(), signature, snr_db=3))
    soft.sum().backward()
    assert layer.weight.grad.any()


def test_a_signature_made_in_inference_mode_can_be_trained_on():
    with torch.inference_mode():
        signature = sx.Signature.gallager(12, 10, 6)
    gamma = torch.full((2,), 0.1, requires_grad=True)
    sx.stpg_detect(torch.ones(10), signature, gamma, 2, snr_db=3).sum().backward()
    assert gamma.grad.all()


class Detections(torch.utils.data.Dataset):
    def __init__(self):
        self.signature, self.detector = sx.Signature.gallager(60, 50, 6), sx.STPGDetector(3)

    def __len__(self):
        return 4

    def __getitem__(self, seed):
        y = sx.transmit(self.signature, 100, snr_db=5, seed=seed)[1]
        return self.detector(y, self.signature, snr_db=5).detach()


@pytest.mark.filterwarnings("ignore:.*(fork|worker processes)")
def test_dataloader_workers_after_threads_have_run():
    torch.set_num_threads(2)
    dataset = Detections()
    expected = torch.stack([dataset[seed] for seed in range(4)])
    loader = torch.utils.data.DataLoader(dataset, num_workers=2, timeout=120, multiprocessing_context="fork")
    assert torch.equal(torch.cat(list(loader)), expected)
