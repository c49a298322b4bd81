"""What csrc/ops/ep.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/ep.h."""

import math

from native.runner import Output


def _reception(runner, y, graph, users, max_degree, values, points, gains):
    *batch, antennas, chips, parts = y.shape
    size, axes = (2, 1) if points is None else points.shape[-2:]
    bits, per_edge = size.bit_length() - 1, points is not None and points.dim() == 3
    graph = runner.graph(graph, users, chips, len(values), max_degree)
    fields = (*graph, math.prod(batch), antennas, parts, axes, bits, y, values, gains, points, per_edge)
    return fields, y.new_empty(*batch, users, *([bits] if bits > 1 else []))


def ep_detect(runner, y, *arguments):
    *system, iterations, damping, prior, layered, adapt_damping, adapt_iterations = arguments
    fields, llr = _reception(runner, y, *system)
    settings = (iterations, prior, float(damping), layered, adapt_damping, adapt_iterations)
    runner.run_typed("EpDetect", y, *fields, *settings, Output(llr))
    return llr


def lmmse_detect(runner, y, *arguments):
    *system, tolerance, exact_variances = arguments
    fields, llr = _reception(runner, y, *system)
    runner.run_typed("LmmseDetect", y, *fields, tolerance, exact_variances, Output(llr))
    return llr
