"""A mask packs its complex forms, and a link scales its values, on first use. Nothing may show of either."""

import pickle

import pytest
import torch

import scdma_ext as sx
from cases import randn

Y, GAMMA = randn(4, 10, dtype=torch.float32, is_complex=True), torch.full((3,), 0.05)


def fresh(weights="phases"):
    return sx.Signature.gallager(12, 10, 6, weights=weights)


def detect(y, signature, gamma=GAMMA):
    return sx.stpg_detect(y, signature, gamma, 2.0, snr_db=3.0, modulation="qpsk")


def test_first_use_inside_torch_func():
    signature = fresh("signs")
    torch.func.grad(lambda gamma: detect(Y, signature, gamma).real.sum())(GAMMA)
    assert torch.equal(detect(Y, pickle.loads(pickle.dumps(signature))), detect(Y, fresh("signs")))


@pytest.mark.slow
@pytest.mark.parametrize("weights", ["signs", "phases"])
def test_first_use_inside_torch_export(weights):
    signature, expected = fresh(weights), detect(Y, fresh(weights))

    class Model(torch.nn.Module):
        def forward(self, y):
            return detect(y, signature)

    assert torch.equal(torch.export.export(Model(), (Y,)).module()(Y), expected)
    assert torch.equal(detect(Y, signature), expected)


@pytest.mark.slow
@pytest.mark.parametrize("fullgraph", [False, True])
def test_first_use_inside_torch_compile(fullgraph):
    torch.compiler.reset()
    compiled, signature = torch.compile(detect, fullgraph=fullgraph, backend="aot_eager"), fresh()
    for call in (compiled, compiled, detect):
        torch.testing.assert_close(call(Y, signature), detect(Y, fresh()))


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_values_that_change_in_place_are_scaled_anew(mode):
    signature, y = fresh(), Y.clone().requires_grad_()
    with mode():
        before = sx.bp_detect(Y, signature, snr_db=3)
        signature.values.numpy()[:9] *= 2
        after = sx.bp_detect(Y, signature, snr_db=3)
    assert not torch.equal(after, before)
    tracked = signature.with_values(signature.values.clone().requires_grad_())  # which nothing is kept for
    assert torch.equal(after, sx.bp_detect(Y, tracked, snr_db=3))
    assert torch.equal(*(torch.autograd.grad(detect(y, each).real.sum(), y)[0] for each in (signature, tracked)))
