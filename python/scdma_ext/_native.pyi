import numpy as np
from numpy.typing import NDArray

VERSION: str
COMPILER: str
CUDA_VERSION: str
CUDA_ARCHITECTURES: str
FRAMES_PER_COUNT: int
MAX_BITS_PER_CHIP: int
OP_IS_INTERRUPTED: int  # the address of a function; see csrc/bindings/signals.h
TILE_BYTES: int

def assign_layers(
    node: NDArray[np.int64], nodes: int, other: NDArray[np.int64], others: int, /
) -> NDArray[np.int32]: ...
def pack_graph(
    chip: NDArray[np.int64],
    user: NDArray[np.int64],
    chip_layers: NDArray[np.int32],
    user_layers: NDArray[np.int32],
    /,
) -> NDArray[np.int32]: ...
def grow_code(checks: int, degrees: NDArray[np.int64], seed: int, /) -> NDArray[np.int64]: ...
def grow_edges(users: int, chips: int, sparsity: int, seed: int, /) -> NDArray[np.int64]: ...
def least_squared_distance(
    chip: NDArray[np.int64],
    user: NDArray[np.int64],
    users: int,
    chips: int,
    halves: NDArray[np.complex128],
    counts: NDArray[np.int64],
    limit: float,
    steps: int,
    /,
) -> float: ...
def relax_packing(
    chip: NDArray[np.int64],
    user: NDArray[np.int64],
    users: int,
    chips: int,
    combinations: NDArray[np.float64],
    equal_powers: bool,
    sharpness: float,
    start: NDArray[np.float64],
    target: float,
    tolerance: float,
    /,
) -> tuple[NDArray[np.float64], float, float, float, int]: ...
