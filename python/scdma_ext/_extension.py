"""Loads the native libraries and says what they hold."""

import ctypes
import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import torch

from . import _native

_FOLDER = Path(_native.__file__).parent  # not this file's folder in an editable install
_INSTRUCTION_SETS = ("baseline", "avx2", "avx512")  # as in csrc/cpu/instruction_sets.h
_OVERRIDES = torch.library.Library("scdma_ext", "IMPL")


def _load_cpu() -> None:
    library = str(_FOLDER / "libscdma_cpu.so")
    torch.ops.load_library(library)
    # The ops are not linked against Python, so they are told how to ask it about Ctrl-C.
    ctypes.CDLL(library).scdma_set_interrupt_check(ctypes.c_void_p(_native.OP_IS_INTERRUPTED))


def _load_cuda() -> str | None:
    """Loads the CUDA kernels, or returns why they cannot be used."""
    library = _FOLDER / "libscdma_cuda.so"
    if not library.exists():
        return (
            "scdma_ext was built without CUDA. With a CUDA build of torch installed and nvcc on PATH, rebuild it: "
            "pip install --force-reinstall --no-deps --no-cache-dir . -C cmake.define.SCDMA_CUDA=ON"
        )
    if torch.version.cuda is None:
        return "this torch has no CUDA support; install a CUDA build of torch"
    try:
        torch.ops.load_library(str(library))
    except OSError as error:
        return f"{library.name} did not load ({error.__cause__ or error}); rebuild scdma_ext against this torch"
    type_memory_errors(_OVERRIDES, "CUDA")
    return None


def type_memory_errors(library: torch.library.Library, device_key: str) -> None:
    """Makes this device's kernels raise `torch.OutOfMemoryError`, which C++ cannot throw through the stable ABI."""

    def run(kernel: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            return kernel.call_boxed(*arguments, **keywords)
        except RuntimeError as error:
            if str(error).startswith("out of memory"):
                raise torch.OutOfMemoryError(str(error)) from None
            raise

    with warnings.catch_warnings(action="ignore"):  # torch warns the first time that a kernel is overridden
        for name in torch._C._dispatch_get_registrations_for_dispatch_key(device_key):
            if name.startswith("scdma_ext::"):
                typed = partial(run, torch.library.get_kernel(name, device_key))
                library.impl(name, typed, device_key, with_keyset=True, allow_override=True)


_load_cpu()
CUDA_PROBLEM = _load_cuda()


def instruction_sets() -> tuple[str, ...]:
    """The instruction sets that were built and that this processor supports, best last."""
    return _INSTRUCTION_SETS[: torch.ops.scdma_ext._best_instruction_set() + 1]


def use_instruction_set(name: str) -> None:
    if name == "avx512fp16" and "avx512" in instruction_sets():  # those processors run the AVX-512 kernels
        name = "avx512"
    if name not in instruction_sets():
        raise ValueError(f"SCDMA_ISA is {name!r}, but this machine offers {', '.join(instruction_sets())}")
    torch.ops.scdma_ext._set_instruction_set(_INSTRUCTION_SETS.index(name))


def build_info() -> dict[str, Any]:
    """What was built, what is loaded, and which instruction set the CPU kernels use."""
    return {
        "version": _native.VERSION,
        "torch": str(torch.__version__),
        "compiler": _native.COMPILER,
        "backends_built": ["cpu", "cuda"] if _native.CUDA_VERSION else ["cpu"],
        "backends_loaded": ["cpu"] if CUDA_PROBLEM else ["cpu", "cuda"],
        "instruction_set": _INSTRUCTION_SETS[torch.ops.scdma_ext._instruction_set()],
        "instruction_sets": list(instruction_sets()),
        "cuda_version": _native.CUDA_VERSION or None,
        "cuda_architectures": _native.CUDA_ARCHITECTURES or None,
        "cuda_problem": CUDA_PROBLEM,
    }


if _requested := os.environ.get("SCDMA_ISA"):
    use_instruction_set(_requested)
