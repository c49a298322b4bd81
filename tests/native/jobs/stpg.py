"""What csrc/ops/stpg.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/stpg.h."""

import math

from native.runner import Output, frames_of
from scdma_ext import _native
from scdma_ext._ops import stpg_native


def _rows(tensor):
    if tensor is None:
        return None, 0, False
    return tensor, tensor.shape[-1] if tensor.dim() else 1, tensor.dim() > 1


def _problem(runner, given):
    y, values, axes = given.y, given.values, 1 if given.gains is None else 2
    return (
        *runner.graph(given.graph, given.users, y.shape[-1] // axes, values.shape[-1] // axes),
        *(frames_of(y), y, values, values.dim() > 1, given.gains),
        *(*_rows(given.energy), *_rows(given.gamma), *_rows(given.alpha), given.prior),
        *(
            given.initial,
            given.momentum,
            given.user_steps,
            1 if given.user_steps is None else frames_of(given.user_steps),
        ),
        *(given.levels, given.complex_symbols, given.layered, given.all_iterations),
    )


def _forward(runner, arguments, keep_tape):
    given = stpg_native.estimate.named(*arguments)
    y, estimates = given.y, stpg_native._estimates(given)
    lanes = 1 if runner.is_cuda else _native.TILE_BYTES // y.element_size()
    rows = stpg_native._estimates_and_tape(given)[1].shape[1:-1]
    tape = y.new_empty(math.ceil(frames_of(y) / lanes) * keep_tape, *rows, lanes)
    fields = (*_problem(runner, given), given.allow_half, given.noise_var, Output(estimates), Output(tape))
    runner.run_typed("StpgForward", y, *fields)
    return estimates, tape


def stpg_estimate(runner, *arguments):
    return _forward(runner, arguments, keep_tape=False)[0]


def stpg_forward(runner, *arguments):
    return _forward(runner, arguments, keep_tape=True)


def stpg_backward(runner, *arguments):
    given = stpg_native._backward.named(*arguments)
    grads = y, values, gamma, alpha, energy, *variations = stpg_native._gradients(given)
    outputs = map(Output, (y, values, energy, gamma, alpha, *variations))
    runner.run_typed("StpgBackward", given.y, *_problem(runner, given), given.tape, given.grad, *outputs)
    return grads
