"""Compiles and runs ceiling.cpp, on one thread."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import torch

import scdma_ext as sx

from .edge_lists import EdgeLists

_FLAGS = {"baseline": ["-DREGISTER_BYTES=16"], "avx2": ["-DREGISTER_BYTES=32", "-mavx2"]}
_LANES = 16


def make(signature: sx.Signature, frames: int, iterations: int) -> Callable[[], None]:
    lists = EdgeLists.of(signature)
    tables = lists.users_of_chip.int(), lists.chips_of_user.int()
    flags = _FLAGS.get(sx.build_info()["instruction_set"], ["-DREGISTER_BYTES=64", "-mavx512f"])
    degrees = [f"-DCHIP_DEGREE={tables[0].shape[1]}", f"-DUSER_DEGREE={tables[1].shape[1]}"]
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_suffix(".cpp"), Path(folder) / "ceiling.so"
        subprocess.run(
            [
                os.environ.get("CXX", "c++"),
                "-O3",
                "-shared",
                "-fPIC",
                *flags,
                *degrees,
                source,
                "-o",
                library,
            ],
            check=True,
        )
        run = ctypes.CDLL(str(library)).run
    run.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_int64] * 3
    memory = torch.zeros(2 * signature.chips + signature.users, _LANES)
    passes = iterations * -(-frames // _LANES)
    return lambda: run(
        memory.data_ptr(), *(table.data_ptr() for table in tables), signature.chips, signature.users, passes
    )
