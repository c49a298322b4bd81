"""STPG under vmap and torch.compile."""

import pytest
import torch
from torch.func import grad, vmap
from torch.utils._python_dispatch import TorchDispatchMode

import scdma_ext as sx
from cases import irregular, randn

SIGNATURE, GAMMA = irregular(9, 7, 3), torch.tensor([0.1, 0.2, 0.1], dtype=torch.float64)
EDGES = len(SIGNATURE.values)


class NativeCalls(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.count = 0

    def __torch_dispatch__(self, op, types, arguments=(), keywords=None):
        self.count += op.namespace == "scdma_ext" and "stpg" in op.name()
        return op(*arguments, **keywords or {})


def detect(y, gamma=GAMMA, alpha=1.5, values=SIGNATURE.values, **options):
    return sx.stpg_detect(y, SIGNATURE.with_values(values), gamma, alpha, balance=True, **{"snr_db": 3} | options)


Y, COMPLEX_Y = randn(4, 7), randn(4, 7, is_complex=True)
MAPPED = {
    "frames": (lambda y: detect(y, all_iterations=True), randn(5, 4, 7)),
    "single frames": (lambda y: detect(y, schedule="layered"), randn(5, 7)),
    "gamma": (lambda gamma: detect(Y, gamma), 0.1 * randn(5, 3)),
    "alpha": (lambda alpha: detect(Y, alpha=alpha), randn(5)),
    "snr": (lambda snr_db: detect(Y, snr_db=snr_db), randn(5)),
    "values": (lambda values: detect(Y, values=values), randn(5, EDGES)),
    "real gains": (lambda gains: detect(Y[0], edge_gains=gains), randn(5, EDGES)),
    "complex gains": (
        lambda gains: detect(COMPLEX_Y, user_gains=gains, modulation="qpsk"),
        randn(5, 4, 9, is_complex=True),
    ),
    "prior": (lambda prior: detect(Y, prior=prior, modulation="4pam"), randn(5, 4, 9, 2)),
    "nested": (vmap(detect, in_dims=1), randn(5, 7, 4)),
}


@pytest.mark.parametrize("name", MAPPED)
def test_vmap_makes_one_call(name):
    function, items = MAPPED[name]
    with NativeCalls() as calls:
        together = vmap(function)(items)
    torch.testing.assert_close(together, torch.stack([function(item) for item in items]))
    assert calls.count == 1


def test_vmap_over_what_a_call_must_share_runs_item_by_item():
    def function(values):
        return detect(COMPLEX_Y, values=values, edge_gains=gains)

    items, gains = randn(3, EDGES), randn(4, EDGES, is_complex=True)
    torch.testing.assert_close(vmap(function)(items), torch.stack([function(item) for item in items]))


def test_vmap_of_the_bare_op():
    def function(y):
        return torch.ops.scdma_ext.stpg_detect(y, SIGNATURE.graph, 9, SIGNATURE.values, GAMMA, GAMMA)

    with NativeCalls() as calls:
        together = vmap(function)(Y)
    assert torch.equal(together, function(Y))
    assert calls.count == 1


def test_gradients_pass_through_vmap():
    def mapped(gamma):
        return vmap(lambda y: detect(y, gamma))(Y).square().sum()

    gamma = GAMMA.clone().requires_grad_()
    (expected,) = torch.autograd.grad(detect(Y, gamma).square().sum(), gamma)
    torch.testing.assert_close(grad(mapped)(GAMMA), expected)
    torch.testing.assert_close(torch.autograd.grad(mapped(gamma), gamma)[0], expected)


def test_each_frames_gradient_under_fading():
    def loss(module):
        options = {"snr_db": 3, "modulation": "qpsk", "balance": True}
        return lambda gains, y: module.stpg_detect(y, SIGNATURE, GAMMA, 1.5, edge_gains=gains, **options).real.sum()

    gains = randn(4, EDGES, is_complex=True)
    expected = torch.stack([grad(loss(sx.reference))(*frame) for frame in zip(gains, COMPLEX_Y, strict=True)])
    torch.testing.assert_close(vmap(grad(loss(sx)))(gains, COMPLEX_Y), expected)


LINKS = {
    "qam": (COMPLEX_Y, {"modulation": "16qam"}),
    "complex gains": (COMPLEX_Y, {"user_gains": randn(4, 9, is_complex=True)}),
    "antennas": (randn(4, 2, 7, is_complex=True), {"antennas": 2, "modulation": "qpsk"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LINKS)
def test_a_real_signature_compiles_without_a_warm_up(name):
    (y, link), gamma = LINKS[name], GAMMA.clone().requires_grad_()

    def model(signature):
        soft = sx.stpg_detect(y, signature, gamma, 1.5, snr_db=3, balance=True, **link)
        return soft, sx.bp_detect(y, signature, snr_db=3, iterations=2, **link)

    torch.compiler.reset()
    compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
    for seed in (0, 1):  # the second mask must not be given the first one's graph
        ours, expected = compiled(irregular(9, 7, 3, seed)), model(irregular(9, 7, 3, seed))
        torch.testing.assert_close(ours, expected)
        torch.testing.assert_close(*(torch.autograd.grad(result[0].real.sum(), gamma) for result in (ours, expected)))


@pytest.mark.slow
def test_a_mask_first_compiled_in_inference_mode_can_be_trained_on():
    signature, gamma = irregular(9, 7, 3), GAMMA.clone().requires_grad_()

    def model(steps):
        return sx.stpg_detect(COMPLEX_Y, signature, steps, 1.5, snr_db=3, modulation="qpsk")

    torch.compiler.reset()
    with torch.inference_mode():
        compiled = torch.compile(model, fullgraph=True, backend="aot_eager")(GAMMA)
    soft = model(gamma)
    torch.testing.assert_close(compiled, soft)
    assert torch.autograd.grad(soft.real.sum(), gamma)[0].all()
