"""What csrc/ops/frames.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/frames.h."""

from types import SimpleNamespace

import torch

from native.runner import Output
from scdma_ext._ops.frames import _count_shapes


def random_bits(runner, like, key, first_frame, frames, count, want_signs):
    bits, signs = torch.empty(frames, count, dtype=torch.uint8), torch.empty(frames, count * want_signs)
    runner.run("RandomBits", key, first_frame, frames, count, Output(bits), Output(signs))
    return bits, signs


def random_normal(runner, like, *rows):
    samples = torch.empty(rows[-2:])
    runner.run("RandomNormal", *rows, Output(samples))
    return samples


def send_bpsk(runner, values, graph, users, chips, *rest):
    if runner.is_cuda:  # only a CPU has this shortcut
        return torch.ops.scdma_ext._send_bpsk(values, graph, users, chips, *rest)
    *keys_and_first, frames, want_signs = rest
    outputs = (
        torch.empty(frames, users, dtype=torch.uint8),
        torch.empty(frames, users * want_signs),
        torch.empty(frames, chips),
    )
    runner.run(
        "SendBpsk",
        *runner.graph(graph, users, chips, len(values)),
        *keys_and_first,
        frames,
        values,
        *map(Output, outputs),
    )
    return outputs


def send_codewords(runner, bits, indices, chips, codewords, points, gains, antennas):
    frames, users, symbol_bits = bits.shape
    outputs = torch.empty(frames, users, dtype=torch.int64), codewords.new_empty(frames, antennas * chips, 2)
    sizes = (frames, users, chips, len(codewords), antennas, symbol_bits)
    runner.run_typed("SendCodewords", codewords, *sizes, indices, codewords, points, bits, gains, *map(Output, outputs))
    return outputs


def count_errors(runner, soft, bits):
    outputs = _count_shapes(SimpleNamespace(soft=soft))
    runner.run_typed("CountErrors", soft, *soft.shape, soft, bits, *map(Output, outputs))
    return tuple(outputs)
