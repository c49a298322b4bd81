"""What csrc/ops/ep.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/ep.h."""

import math

from native.runner import Output


def _reception(runner, y, graph, users, max_degree, values, points, gains, qam_bits=0):
    *batch, antennas, chips, parts = y.shape
    size, axes = points.shape[-2:] if points is not None else (1 << qam_bits, 2) if qam_bits else (2, 1)
    bits, per_edge = size.bit_length() - 1, points is not None and points.dim() == 3
    graph = runner.graph(graph, users, chips, len(values), max_degree)
    fields = (*graph, math.prod(batch), antennas, parts, axes, bits, y, values, gains, points, per_edge)
    return fields, y.new_empty(*batch, users, *([bits] if bits > 1 else []))


def ep_detect(runner, y, graph, users, max_degree, values, points, gains, iterations, damping, prior, *options):
    layered, adapt_damping, adapt_iterations, all_iterations, qam_bits, stop_when_settled = options
    fields, llr = _reception(runner, y, graph, users, max_degree, values, points, gains, qam_bits)
    if all_iterations:
        llr = llr.new_empty(iterations, *llr.shape)
    settings = (iterations, prior, float(damping), layered, adapt_damping, adapt_iterations)
    qam = (qam_bits > 0, qam_bits > 0 and values.shape[-1] == 1)
    runner.run_typed("EpDetect", y, *fields, *settings, *qam, stop_when_settled, all_iterations, Output(llr))
    return llr


def lmmse_detect(runner, y, *arguments):
    *system, tolerance, exact_variances = arguments
    fields, llr = _reception(runner, y, *system)
    runner.run_typed("LmmseDetect", y, *fields, tolerance, exact_variances, Output(llr))
    return llr
