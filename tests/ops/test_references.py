"""The references themselves: their variations against dense algebra, and that their cost follows the edges."""

import math

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import scdma_ext as sx
from scdma_ext import reference

SCHEDULES = ["flooding", "layered"]


def normal(*shape, dtype=torch.float64, seed=0):
    return torch.randn(*shape, dtype=dtype, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("modulation", [None, "qpsk"])
def test_stpg_follows_its_equation_user_by_user(schedule, modulation):
    dtype = torch.complex128 if modulation else torch.float64
    matrix = normal(7, 9, dtype=dtype) * (normal(7, 9, seed=1) > 0.3)
    matrix[:, 4] = 0
    signature, y, initial = sx.Signature.from_dense(matrix), normal(3, 7, dtype=dtype), normal(9, dtype=dtype, seed=2)
    gamma, momentum, steps = [0.1, 0.2, 0.05], [0.3, -0.2, 0.5], normal(3, 9, seed=3).exp()
    ours = reference.stpg_detect(
        *(y, signature, gamma, 1.5),
        **{"noise_var": 0.7, "modulation": modulation, "schedule": schedule, "all_iterations": True},
        **{"initial": initial, "momentum": momentum, "user_steps": steps},
    )

    def project(r):
        if not modulation:
            return torch.tanh(1.5 * r)
        return torch.view_as_complex(torch.tanh(1.5 * math.sqrt(2) * torch.view_as_real(r))) / math.sqrt(2)

    turns = torch.cat(signature._mask.user_layers())[:, None] if schedule == "layered" else [torch.arange(9)]
    s, before = initial.repeat(3, 1), initial.repeat(3, 1)
    for t in range(3):
        for users in turns:
            r = s + steps[t] * gamma[t] * ((y - s @ matrix.T) @ matrix.conj()) / 0.7 + momentum[t] * (s - before)
            before[:, users] = s[:, users]
            s[:, users] = project(r)[:, users]
        torch.testing.assert_close(ours[t], s)


def test_stpg_starts_from_the_priors_mean_unless_told_otherwise():
    signature, y, prior = sx.Signature.gallager(12, 8, 3), normal(2, 8), normal(2, 12, seed=1)

    def detect(**more):
        return reference.stpg_detect(y, signature, [0.1] * 2, 2.0, snr_db=5, prior=prior, momentum=0.4, **more)

    torch.testing.assert_close(detect(), detect(initial=torch.tanh(prior / 2)))
    assert (detect() - detect(initial=torch.zeros(12))).abs().max() > 0.01


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_each_row_of_bp_is_a_shorter_run(schedule):
    signature, y, damping = sx.Signature.near_regular(11, 8, 3), normal(2, 8), [0.1, 0.6, 0.0, 0.3]

    def detect(iterations, damping, **more):
        return reference.bp_detect(
            y, signature, snr_db=5, schedule=schedule, iterations=iterations, damping=damping, **more
        )

    rows = detect(4, damping, all_iterations=True)
    for t in range(4):
        assert torch.equal(rows[t], detect(t + 1, damping[: t + 1]))
    assert torch.equal(detect(4, [0.3] * 4), detect(4, 0.3))
    assert torch.equal(detect(8, None, all_iterations=True)[-1], detect(8, None))
    assert torch.autograd.gradcheck(lambda d: detect(3, d), torch.tensor([0.1, 0.6, 0.3]).double().requires_grad_())


class NumbersWritten(TorchDispatchMode):
    """Counts the entries of all tensors that torch makes, which stands for both time and memory."""

    count = 0

    def __torch_dispatch__(self, op, types, arguments=(), keywords=None):
        result = op(*arguments, **(keywords or {}))
        if isinstance(result, torch.Tensor) and not op.is_view:
            self.count += result.numel()
        return result


def stpg(schedule):
    signature = sx.Signature.gallager(120, 100, 6)
    return lambda y: reference.stpg_detect(y[:, :100], signature, [0.01] * 3, 2.0, snr_db=8, schedule=schedule)


def bp(schedule):
    signature = sx.Signature.peg(40, 120, 2)
    return lambda y: reference.bp_detect(y, signature, iterations=3, damping=0.2, snr_db=8, schedule=schedule)


def ldpc(schedule):
    code = sx.LDPC.generate(120)
    return lambda llr: reference.ldpc_decode(llr, code, 3, schedule=schedule, rule="min-sum", early_stop=False)


@pytest.mark.parametrize("make", [stpg, bp, ldpc])
def test_layers_cost_little_more_than_flooding(make):
    counts = []
    for function in map(make, SCHEDULES):
        given = normal(32, 120).requires_grad_()
        with NumbersWritten() as written:
            function(given).sum().backward()
        counts.append(written.count)
    assert counts[1] < 3 * counts[0], counts
