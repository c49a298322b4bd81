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
