"""Loads the native libraries and says what they hold."""

import os
from pathlib import Path
from typing import Any

import torch

from . import _native

_FOLDER = Path(_native.__file__).parent  # not this file's folder in an editable install
_INSTRUCTION_SETS = ("baseline", "avx2", "avx512", "avx512fp16")  # as in csrc/cpu/instruction_sets.h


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
    return None


torch.ops.load_library(str(_FOLDER / "libscdma_cpu.so"))
CUDA_PROBLEM = _load_cuda()


def instruction_sets() -> tuple[str, ...]:
    """Those that were built and that this processor runs, best last."""
    return _INSTRUCTION_SETS[: torch.ops.scdma_ext._best_instruction_set() + 1]


def use_instruction_set(name: str) -> None:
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
