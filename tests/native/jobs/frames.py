"""What csrc/ops/frames.cpp does, less the checks: each op lists the fields of a job in csrc/jobs/frames.h."""


import torch

from native.runner import Output, frames_of


def random_bits(runner, like, *rows):
    bits, signs = torch.empty(rows[-2:], dtype=torch.uint8), torch.empty(rows[-2:])
    runner.run("RandomBits", *rows, Output(bits), Output(signs))
    return bits, signs


def random_normal(runner, like, *rows):
    samples = torch.empty(rows[-2:])
    runner.run("RandomNormal", *rows, Output(samples))
    return samples


def count_errors(runner, soft, bits):
    errors = torch.empty(soft.shape[:-1], dtype=torch.int64)
    runner.run_typed("CountErrors", soft, frames_of(soft), soft.shape[-1], soft, bits, Output(errors))
    return errors
