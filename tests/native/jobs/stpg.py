"""What csrc/ops/stpg.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/stpg.h."""

import math

from native.runner import Output, frames_of
from scdma_ext import _native


def _problem(runner, y, graph, users, values, gamma, alpha, energy, *options):
    return (
        *runner.graph(graph, users, y.shape[-1], values.shape[-1]),
        *(frames_of(y), len(gamma), y, values, values.dim() > 1, energy),
        *(gamma, alpha, alpha.numel() > 1, *options),
    )


def _forward(runner, arguments, allow_half, keep_tape):
    y, _, users, _, gamma, *_, all_iterations = arguments
    lanes = 1 if runner.is_cuda else _native.TILE_BYTES // y.element_size()
    estimates = y.new_empty(*(gamma.shape if all_iterations else ()), *y.shape[:-1], users)
    tape = y.new_empty(math.ceil(frames_of(y) / lanes) * keep_tape, len(gamma), users, lanes)
    runner.run_typed("StpgForward", y, *_problem(runner, *arguments), allow_half, Output(estimates), Output(tape))
    return estimates, tape


def stpg_detect(runner, *arguments):
    return _forward(runner, arguments[:-1], allow_half=arguments[-1], keep_tape=False)[0]


def stpg_forward(runner, *arguments):
    return _forward(runner, arguments, allow_half=False, keep_tape=True)


def stpg_backward(runner, grad, tape, *arguments):
    *problem, want_y, want_values = arguments
    y, _, _, values, gamma, _, energy, *_ = problem
    wanted = (y if want_y else None, values if want_values else None, energy if want_values else None)
    grads = [y.new_empty(0 if like is None else like.shape) for like in (*wanted, gamma, gamma)]
    runner.run_typed("StpgBackward", y, *_problem(runner, *problem), tape, grad, *map(Output, grads))
    d_y, d_values, d_energy, d_gamma, d_alpha = grads
    return d_y, d_values, d_gamma, d_alpha, d_energy
