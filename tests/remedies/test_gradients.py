"""Where a gradient is refused, the way that the message names gives it."""

from functools import partial

import pytest
import torch

import scdma_ext as sx
from advice import refused
from cases import randn
from scdma_ext._ops.soft_output import Inputs, in_kernel
from scdma_ext._system.modulation import modulation_named

ops = torch.ops.scdma_ext
SIGNATURE, CODE = sx.Signature.peg(5, 6, 2).to(torch.float64), sx.LDPC.generate(6)
GAMMA, ALPHA = torch.tensor([0.1, 0.2], dtype=torch.float64), torch.tensor(1.5, dtype=torch.float64)
STPG, BP = (SIGNATURE.graph, 5, SIGNATURE.values, GAMMA, ALPHA), (SIGNATURE.graph, 5, 2, SIGNATURE.values, 2)
LINK = {"noise_var": 1.0}


@pytest.fixture
def y():
    return randn(2, 6).requires_grad_()


def stpg(module, y, **options):
    return module.stpg_detect(y, SIGNATURE, GAMMA, ALPHA, **LINK, **options)


def bp(module, y):
    return module.bp_detect(y, SIGNATURE, iterations=2, damping=0.0, **LINK)


def is_right_gradient(function, tensor):
    """Against a central difference along one direction."""
    step = 1e-6 * randn(*tensor.shape, seed=1)
    (gradient,) = torch.autograd.grad(function(tensor).square().sum(), tensor)
    change = function(tensor + step).square().sum() - function(tensor - step).square().sum()
    return change != 0 and (2 * gradient * step).sum().item() == pytest.approx(change.item(), rel=1e-5)


WITHOUT_GRADIENT = {
    "ep_detect": lambda module, y: module.ep_detect(y, SIGNATURE, iterations=2, **LINK),
    "lmmse_detect": lambda module, y: module.lmmse_detect(y, SIGNATURE, **LINK),
    "ldpc_decode": lambda module, y: CODE.decode(y, 2) if module is sx else module.ldpc_decode(y, CODE, 2),
}


@pytest.mark.parametrize("name", WITHOUT_GRADIENT)
def test_the_reference_or_a_detached_input(name, y):
    call = WITHOUT_GRADIENT[name]
    refused(f"use scdma_ext.reference.{name}, or detach its input", call(sx, y).sum().backward)
    torch.testing.assert_close(call(sx.reference, y), call(sx, y))
    assert is_right_gradient(partial(call, sx.reference), y)
    weight = torch.ones((), requires_grad=True)
    (weight * call(sx, y.detach())).sum().backward()
    assert weight.grad.item() == pytest.approx(call(sx, y).sum().item())


def test_stpg_with_a_prior_by_the_reference_or_without_gradients(y):
    detect = partial(stpg, prior=randn(2, 5, seed=2))
    refused("use scdma_ext.reference.stpg_detect, or torch.no_grad()", detect(sx, y).sum().backward)
    assert is_right_gradient(partial(detect, sx.reference), y)
    with torch.no_grad():
        soft = detect(sx, y)
    (soft * y[:, :5]).sum().backward()
    torch.testing.assert_close(y.grad[:, :5], detect(sx.reference, y))


@pytest.mark.parametrize("detect", [stpg, bp])
def test_second_derivatives_by_the_reference(detect, y):
    def gradient(module, y):
        return torch.autograd.grad(detect(module, y).square().sum(), y, create_graph=True)[0]

    refused("has first derivatives only; scdma_ext.reference has all", gradient(sx, y).sum().backward)
    torch.testing.assert_close(gradient(sx.reference, y), gradient(sx, y))
    assert is_right_gradient(partial(gradient, sx.reference), y)


@pytest.mark.parametrize(("name", "arguments", "detect"), [("stpg_detect", STPG, stpg), ("bp_detect", BP, bp)])
def test_torch_func_takes_the_function_in_place_of_the_op(name, arguments, detect, y):
    def bare(y):
        return getattr(ops, name)(y, *arguments).sum()

    refused(f"call scdma_ext.{name}, not the bare op", torch.func.grad(bare), y)
    torch.testing.assert_close(torch.func.grad(lambda y: detect(sx, y).sum())(y), torch.autograd.grad(bare(y), y)[0])


def test_private_ops_name_what_has_a_gradient(y):
    detector, gains = sx.STPGDetector(2, balance=True).double(), randn(2, 12, seed=3).requires_grad_()
    refused("differentiate stpg_detect instead", ops._stpg_forward(y, *STPG)[0].sum().backward)
    assert is_right_gradient(partial(stpg, sx), y)

    crowding = ops._crowding(gains.repeat(1, 2), SIGNATURE.graph, 6, 5, SIGNATURE.values.repeat(2), False)
    refused("differentiate STPGDetector instead", crowding.sum().backward)
    assert is_right_gradient(lambda gains: detector(y, SIGNATURE, edge_gains=gains, **LINK), gains)

    given = Inputs(y, randn(2, 5), SIGNATURE.values, None, None, y.new_ones(10))
    llr = in_kernel(SIGNATURE._mask, modulation_named(None), given)
    refused("differentiate STPGDetector.llr instead", llr.sum().backward)
    assert is_right_gradient(lambda y: detector.llr(y, SIGNATURE, **LINK), y)


def test_fewer_iterations_leave_room_for_bps_gradient(y):
    """Only the backward op can be asked for so many: a forward pass would never end."""

    def gradient(iterations):
        return ops._bp_backward(y.new_ones(2, 5), True, False, False, False, y.detach(), *BP[:-1], iterations)[0]

    refused("use fewer iterations", gradient, 2**50)
    torch.testing.assert_close(gradient(2), torch.autograd.grad(bp(sx.reference, y).sum(), y)[0])
