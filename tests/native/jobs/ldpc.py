"""What csrc/ops/ldpc.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/ldpc.h."""

import torch

from native.runner import Output, frames_of


def ldpc_decode(runner, llr, graph, columns, checks, edges, max_degree, outputs, iterations, min_sum, scale, *flags):
    posterior, solved = llr.new_empty(*llr.shape[:-1], outputs), llr.new_empty(llr.shape[:-1], dtype=torch.int32)
    graph = runner.graph(graph, columns, checks, edges, max_degree)
    problem = (frames_of(llr), iterations, llr.shape[-1], outputs, min_sum, float(scale), *flags)
    runner.run_typed("LdpcDecode", llr, *graph, *problem, llr, Output(posterior), Output(solved))
    return posterior, solved


def binary_product(runner, bits, matrix):
    out = bits.new_empty(*bits.shape[:-1], len(matrix))
    runner.run("BinaryProduct", frames_of(bits), bits.shape[-1], len(matrix), bits, matrix, Output(out))
    return out
