"""What csrc/ops/bp.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/bp.h."""

import math

from native.runner import Output


def bp_detect(runner, y, graph, users, max_degree, values, iterations, damping, prior, gains, layered):
    codewords = values.dim() > 1
    bits = values.shape[1].bit_length() - 1 if codewords else 1
    *batch, chips = y.shape[:-1] if codewords else y.shape
    llr = y.new_empty(*batch, users, *([bits] if bits > 1 else []))
    graph = runner.graph(graph, users, chips, len(values), max_degree)
    problem = (math.prod(batch), iterations, codewords, bits, y, values, gains, prior)
    runner.run_typed("BpDetect", y, *graph, *problem, float(damping), layered, Output(llr))
    return llr
