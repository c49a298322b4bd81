"""Sends the native ops to a runner process (runner.cpp), so that the public functions can test any build."""

import contextlib
import ctypes
import math
import os
import struct
import subprocess
import tempfile
from pathlib import Path

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from scdma_ext import _extension, _native

FOLDER = Path(os.environ.get("SCDMA_RUNNERS", ""))
SHARED_BYTES = 99 << 10  # as on most consumer GPUs
_UNSUPPORTED = 77


def emulated(sanitizer, shared_bytes=SHARED_BYTES, processors=2):
    return [FOLDER / f"cuda_{sanitizer}", str(shared_bytes), str(processors)]


def commands():
    if emulator := os.environ.get("SCDMA_RUNNER_EMULATOR"):
        return {"cross": [emulator, FOLDER / "cpu", "0"]}
    return {
        **{name: [FOLDER / "cpu", str(index)] for index, name in enumerate(_extension._INSTRUCTION_SETS)},
        **{
            f"cuda-{sanitizer}-{memory}": emulated(sanitizer, shared_bytes)
            for sanitizer in ("address", "thread")
            for memory, shared_bytes in (("shared", SHARED_BYTES), ("global", 128))
        },
    }


class RunnerDiedError(Exception):
    """Holds what the process wrote, such as a sanitizer's report."""


class Output:
    def __init__(self, tensor):
        self.tensor = tensor


def _memory(tensor):
    return (ctypes.c_char * tensor.nbytes).from_address(tensor.data_ptr())


def _encode(field):
    if isinstance(field, Output):
        return struct.pack("=cq", b"o", field.tensor.nbytes) if field.tensor.numel() else b"n"
    if isinstance(field, torch.Tensor):
        tensor = field.contiguous()
        return struct.pack("=cq", b"i", tensor.nbytes) + bytes(_memory(tensor)) if tensor.numel() else b"n"
    if isinstance(field, float):
        return struct.pack("=cd", b"r", field)
    return b"n" if field is None else struct.pack("=cq", b"w", field)


class Runner:
    def __init__(self, command, is_cuda):
        self.command, self.is_cuda = command, is_cuda
        self._process = None

    def __enter__(self):
        self._start()
        return self

    def __exit__(self, *exception):
        if self._process:
            status, log = self._stop()
            assert status == 0, log

    def _start(self):
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (_stop closes it)
        self._process = subprocess.Popen(
            self.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env={**os.environ, "TSAN_OPTIONS": "halt_on_error=1 atexit_sleep_ms=0"},
        )
        if not self._process.stdout.read(1) and self._process.wait() == _UNSUPPORTED:
            self._stop()
            pytest.skip("this processor or compiler lacks the instruction set")

    def _stop(self):
        process, self._process = self._process, None
        with self._log:
            process.communicate()
            self._log.seek(0)
            return process.returncode, self._log.read().decode()

    def run(self, job, *fields):
        if not self._process:
            self._start()
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(
                b"".join([job.encode(), b"\n", struct.pack("=q", len(fields)), *map(_encode, fields)])
            )
            self._process.stdin.flush()
        for field in fields:
            if isinstance(field, Output) and field.tensor.numel():
                self._process.stdout.readinto(_memory(field.tensor))
        if self._process.stdout.read(1) != b"\n":
            raise RunnerDiedError("{} ended with status {}:\n{}".format(job, *self._stop()))

    @contextlib.contextmanager
    def in_use(self):
        with _Redirect(Ops(self)) as mode:
            yield
        assert mode.calls, "no op reached the runner"


class _Redirect(TorchDispatchMode):
    def __init__(self, ops):
        super().__init__()
        self.ops, self.calls = ops, 0

    def __torch_dispatch__(self, op, types, arguments=(), keywords=None):
        if op.namespace != "scdma_ext":
            return op(*arguments, **keywords or {})
        self.calls += 1
        defaults = [argument.default_value for argument in op._schema.arguments[len(arguments) :]]
        return getattr(self.ops, op._opname.lstrip("_"))(*arguments, *defaults)


class Ops:
    """What csrc/ops does, less the checks: each method lists the fields of a job in csrc/kernels/jobs.h."""

    def __init__(self, runner):
        self.runner = runner

    def _run(self, job, like, *fields):
        self.runner.run(f"{job}<{'float' if like.dtype == torch.float32 else 'double'}>", *fields)

    def graph(self, words, users, chips, edges, max_degree=2**31 - 1):
        fields = (words, len(words), users, chips, edges, max_degree)
        self.runner.run("CheckGraph", *fields)
        return fields

    def _problem(self, y, graph, users, values, gamma, alpha, energy, *options):
        return (
            *self.graph(graph, users, y.shape[-1], values.shape[-1]),
            *(_frames(y), len(gamma), y, values, values.dim() > 1, energy),
            *(gamma, alpha, alpha.numel() > 1, *options),
        )

    def _forward(self, arguments, allow_half, keep_tape):
        y, _, users, _, gamma, *_, all_iterations = arguments
        lanes = 1 if self.runner.is_cuda else _native.TILE_BYTES // y.element_size()
        estimates = y.new_empty(*(gamma.shape if all_iterations else ()), *y.shape[:-1], users)
        tape = y.new_empty(math.ceil(_frames(y) / lanes) * keep_tape, len(gamma), users, lanes)
        self._run("StpgForward", y, *self._problem(*arguments), allow_half, Output(estimates), Output(tape))
        return estimates, tape

    def stpg_detect(self, *arguments):
        return self._forward(arguments[:-1], allow_half=arguments[-1], keep_tape=False)[0]

    def stpg_forward(self, *arguments):
        return self._forward(arguments, allow_half=False, keep_tape=True)

    def stpg_backward(self, grad, tape, *arguments):
        *problem, want_y, want_values = arguments
        y, _, _, values, gamma, _, energy, *_ = problem
        wanted = (y if want_y else None, values if want_values else None, energy if want_values else None)
        grads = [y.new_empty(0 if like is None else like.shape) for like in (*wanted, gamma, gamma)]
        self._run("StpgBackward", y, *self._problem(*problem), tape, grad, *map(Output, grads))
        d_y, d_values, d_energy, d_gamma, d_alpha = grads
        return d_y, d_values, d_gamma, d_alpha, d_energy

    def bp_detect(self, y, graph, users, max_degree, values, iterations, damping, prior, gains, layered):
        codewords = values.dim() > 1
        bits = values.shape[1].bit_length() - 1 if codewords else 1
        *batch, chips = y.shape[:-1] if codewords else y.shape
        llr = y.new_empty(*batch, users, *([bits] if bits > 1 else []))
        graph = self.graph(graph, users, chips, len(values), max_degree)
        problem = (math.prod(batch), iterations, codewords, bits, y, values, gains, prior)
        self._run("BpDetect", y, *graph, *problem, float(damping), layered, Output(llr))
        return llr

    def spread(self, x, graph, outputs, values, transpose):
        sizes = (outputs, x.shape[-1]) if transpose else (x.shape[-1], outputs)
        graph, out = self.graph(graph, *sizes, values.shape[-1]), x.new_empty(*x.shape[:-1], outputs)
        self._run("Spread", x, *graph, _frames(x), values, values.dim() > 1, transpose, x, Output(out))
        return out

    def edge_products(self, at_chips, at_users, graph, edges, per_frame):
        graph = self.graph(graph, at_users.shape[-1], at_chips.shape[-1], edges)
        out = at_chips.new_empty(*(at_chips.shape[:-1] if per_frame else ()), edges)
        self._run("EdgeProducts", out, *graph, _frames(at_chips), at_chips, at_users, per_frame, Output(out))
        return out

    def random_bits(self, like, *rows):
        bits, signs = torch.empty(rows[-2:], dtype=torch.uint8), torch.empty(rows[-2:])
        self.runner.run("RandomBits", *rows, Output(bits), Output(signs))
        return bits, signs

    def random_normal(self, like, *rows):
        samples = torch.empty(rows[-2:])
        self.runner.run("RandomNormal", *rows, Output(samples))
        return samples

    def count_errors(self, soft, bits):
        errors = torch.empty(soft.shape[:-1], dtype=torch.int64)
        self._run("CountErrors", soft, _frames(soft), soft.shape[-1], soft, bits, Output(errors))
        return errors


def _frames(tensor):
    return math.prod(tensor.shape[:-1])
