"""Sends the native ops to a runner process (runner.cpp), so that the public functions can test any build."""

import contextlib
import ctypes
import functools
import importlib
import math
import os
import struct
import subprocess
import tempfile
from pathlib import Path

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from scdma_ext import _extension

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

    def run_typed(self, job, like, *fields):
        self.run(f"{job}<{'float' if like.dtype == torch.float32 else 'double'}>", *fields)

    def graph(self, words, users, chips, edges, max_degree=2**31 - 1):
        fields = (words, len(words), users, chips, edges, max_degree)
        self.run("CheckGraph", *fields)
        return fields

    @contextlib.contextmanager
    def in_use(self):
        with _Redirect(self) as mode:
            yield
        assert mode.calls, "no op reached the runner"


class _Redirect(TorchDispatchMode):
    def __init__(self, runner):
        super().__init__()
        self.runner, self.calls = runner, 0

    def __torch_dispatch__(self, op, types, arguments=(), keywords=None):
        if op.namespace != "scdma_ext":
            return op(*arguments, **keywords or {})
        self.calls += 1
        defaults = [argument.default_value for argument in op._schema.arguments[len(arguments) :]]
        return _stand_ins()[op._opname.lstrip("_")](self.runner, *arguments, *defaults)


@functools.cache
def _stand_ins():
    """The functions of the modules in jobs/, which are named after the ops that they stand in for."""
    modules = [importlib.import_module(f"native.jobs.{file.stem}") for file in Path(__file__).parent.glob("jobs/*.py")]
    return {name: function for module in modules for name, function in vars(module).items()}


def frames_of(tensor):
    return math.prod(tensor.shape[:-1])
