"""What csrc/ops/bp.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/bp.h."""

import math

from native.runner import Output
from scdma_ext._ops import bp


def _problem(runner, given):
    y, values, gains = given.y, given.values, given.gains
    parts = 2 if values.dim() == 3 else 1
    *batch, samples = y.shape[:-1] if parts == 2 else y.shape
    bits = values.shape[1].bit_length() - 1 if values.dim() > 1 else 1
    gain_parts = parts if gains is not None and gains.dim() == y.dim() else 1
    return (
        *runner.graph(given.graph, given.users, samples // given.antennas, len(values), given.max_degree),
        *(math.prod(batch), given.iterations, given.antennas, bits, parts, gain_parts, values.dim() == 1),
        *(y, values, gains, given.prior, given.dampings, float(given.scale), float(given.damping)),
        *(given.adapt_damping, given.layered, given.max_log, given.all_iterations),
    )


def bp_detect(runner, *arguments):
    given = bp._bp.named(*arguments)
    llr = bp._llr_shape(given)
    runner.run_typed("BpDetect", given.y, *_problem(runner, given), Output(llr))
    return llr


def bp_backward(runner, *arguments):
    given = bp._backward.named(*arguments)
    d_y, d_values, d_prior, d_gains, d_dampings = gradients = bp._gradient_shapes(given)
    outputs = map(Output, (d_y, d_values, d_gains, d_prior, d_dampings))
    runner.run_typed("BpBackward", given.y, *_problem(runner, given), given.grad, *outputs)
    return gradients
