"""EP is trained through its reference. The op refuses every gradient, and loses none in silence."""

from functools import partial

import pytest
import torch

import scdma_ext as sx
from cases import randn
from links import on_link

REFUSAL = r"no gradient; use scdma_ext\.reference\.ep_detect"


def number(value):
    return torch.tensor(value, dtype=torch.float64)


def tensors_and_detector(kind, noise):
    y, system, link = on_link(kind, 2, size=(6, 5), max_degree=3)
    prior = randn(*sx.ep_detect(y, system, **link).shape)
    del link["snr_db"]
    tensors = {"y": y, "values": system.values, "prior": prior, "damping": number(0.3), **noise}
    if "edge_gains" in link:
        tensors["edge_gains"] = link.pop("edge_gains")

    def detect(module, *given, **options):
        named = dict(zip(tensors, given, strict=True))
        return module.ep_detect(
            named.pop("y"), system.with_values(named.pop("values")), iterations=3, **link, **named, **options
        )

    return tensors, detect


CASES = pytest.mark.parametrize(
    ("kind", "noise", "schedule"),
    [
        (("bpsk", False, None), {"snr_db": number(8)}, "layered"),
        (("16qam", True, 1), {"noise_var": number(0.3)}, "flooding"),
        (("qpsk", False, 2), {"snr_db": number([5, 9])}, "layered"),
        (("codebook", True, None), {"noise_var": 0.2 + randn(2, 5).square()}, "layered"),
    ],
)


@CASES
def test_the_reference_has_the_gradient_of_every_tensor(kind, noise, schedule):
    tensors, detect = tensors_and_detector(kind, noise)
    inputs = [tensor.clone().requires_grad_() for tensor in tensors.values()]
    rows = partial(detect, sx.reference, schedule=schedule, all_iterations=True)
    assert all(gradient.any() for gradient in torch.autograd.grad(rows(*inputs).square().sum(), inputs))
    assert torch.autograd.gradcheck(rows, inputs, fast_mode=True)


@CASES
def test_the_op_refuses_the_gradient_of_every_tensor(kind, noise, schedule):
    tensors, detect = tensors_and_detector(kind, noise)
    expected = detect(sx.reference, *tensors.values(), schedule=schedule)
    for name, tensor in tensors.items():
        llr = detect(sx, *(tensors | {name: tensor.clone().requires_grad_()}).values(), schedule=schedule)
        torch.testing.assert_close(llr, expected)
        with pytest.raises(NotImplementedError, match=REFUSAL):
            llr.sum().backward()


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_torch_func_cannot_lose_the_dampings_gradient_either():
    y, signature, link = on_link(("bpsk", False, None), 2)

    def total(damping):
        return sx.ep_detect(y, signature, damping=damping, **link).sum()

    with pytest.raises(NotImplementedError, match=REFUSAL):
        torch.func.grad(total)(number(0.3))
    with pytest.raises(NotImplementedError):
        torch.func.jvp(total, (number(0.3),), (number(1),))


def test_the_reference_has_second_derivatives():
    y, signature, link = on_link(("qpsk", True, None), 1, size=(6, 5), max_degree=3)

    def llr(y, damping):
        return sx.reference.ep_detect(y, signature, iterations=2, damping=damping, **link)

    assert torch.autograd.gradgradcheck(llr, [y.requires_grad_(), number(0.3).requires_grad_()], fast_mode=True)


def test_a_damping_is_trained_through_the_reference():
    """Flooding oscillates on positive weights unless it is damped well."""
    signature = sx.Signature.gallager(24, 20, 6, weights="ones")
    x, y = sx.transmit(signature, 32, snr_db=10, seed=0)
    damping = torch.tensor(0.05, requires_grad=True)
    optimiser = torch.optim.Adam([damping], lr=0.1)
    options = {"snr_db": 10, "schedule": "flooding", "iterations": 8, "damping": damping}
    errors_before = (sx.ep_detect(y, signature, **options) * x < 0).sum()
    for _ in range(6):
        optimiser.zero_grad()
        torch.nn.functional.softplus(-x * sx.reference.ep_detect(y, signature, **options)).mean().backward()
        optimiser.step()
    assert (sx.ep_detect(y, signature, **options) * x < 0).sum() < errors_before / 2


def test_the_references_memory_does_not_grow_with_the_layers():
    signature = sx.Signature.near_regular(60, 50, 10)
    assert len(signature._mask.chip_layers()) > 8

    def saved_bytes(schedule):
        storages = {}

        def note(tensor):
            storages[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
            return tensor

        with torch.autograd.graph.saved_tensors_hooks(note, lambda tensor: tensor):
            y, prior = randn(16, 50).requires_grad_(), randn(16, 60).requires_grad_()
            sx.reference.ep_detect(y, signature, snr_db=8, iterations=3, schedule=schedule, prior=prior)
        return sum(storage.nbytes() for storage in storages.values())

    assert saved_bytes("layered") < 1.1 * saved_bytes("flooding")
