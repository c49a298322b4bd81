"""Random masks and weights. A mask is given as the users of each chip, [chips, sparsity]."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray

from .. import _native
from .._checks import one_of, valid_seed, whole_number
from .._formats.limits import MAX_EDGES, MAX_NODES

WEIGHTS = ("signs", "ones", "phases")
Mask = NDArray[np.int64]


class _Random:
    """Uses only PCG64's raw stream, which no NumPy release changes, so a seed always gives the same signature."""

    def __init__(self, seed: int, purpose: int) -> None:
        self._bits = np.random.PCG64([purpose, valid_seed(seed)])

    def uniform(self, count: int) -> NDArray[np.float64]:
        return (self._bits.random_raw(count) >> np.uint64(11)) * 2.0**-53

    def permutation(self, count: int) -> NDArray[np.int64]:
        return np.argsort(self.uniform(count), kind="stable")


def gallager_fits(users: int, chips: int, sparsity: int) -> bool:
    return 0 < sparsity <= users and users % sparsity == 0 and chips * sparsity % users == 0


def gallager(users: int, chips: int, sparsity: int, seed: int) -> Mask:
    if not gallager_fits(users, chips, sparsity):
        raise ValueError(
            f"Gallager's construction needs sparsity to divide users, and users to divide chips * sparsity; "
            f"{users} users, {chips} chips and sparsity {sparsity} do not fit. "
            "Signature.near_regular gives a near-regular signature of any size"
        )
    random = _Random(seed, 0)
    bands = [np.arange(users), *(random.permutation(users) for _ in range(chips * sparsity // users - 1))]
    return np.concatenate(bands).reshape(chips, sparsity)


def near_regular(users: int, chips: int, sparsity: int, seed: int) -> Mask:
    random = _Random(seed, 0)
    dealt = np.empty(chips * sparsity + users, dtype=np.int64)
    for start in range(0, chips * sparsity, users):
        # Users are assigned in successive permutations. A chip that spans two of them must not get a user twice.
        on_chip, order = dealt[start - start % sparsity : start], random.permutation(users)
        first = np.flatnonzero(~np.isin(order, on_chip))[: sparsity - len(on_chip)]
        dealt[start : start + users] = np.concatenate([order[first], np.delete(order, first)])
    return dealt[: chips * sparsity].reshape(chips, sparsity)


def peg(users: int, chips: int, sparsity: int, seed: int) -> Mask:
    return _native.grow_edges(users, chips, sparsity, valid_seed(seed)).reshape(chips, sparsity)


def checked_nodes(users: int, chips: int) -> tuple[int, int]:
    for name, count in ("users", users), ("chips", chips):
        if whole_number(name, count) > MAX_NODES:
            raise ValueError(f"{count:,} {name} are past the limit of {MAX_NODES:,}")
    return int(users), int(chips)


def check_edges(edges: int, origin: str) -> None:
    if edges > MAX_EDGES:
        raise ValueError(f"{edges:,} edges ({origin}) are past the limit of {MAX_EDGES:,}")


def random_edges(
    construction: Callable[[int, int, int, int], Mask], users: int, chips: int, sparsity: int, seed: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The chip and the user of every edge, sorted."""
    users, chips = checked_nodes(users, chips)
    sparsity = whole_number("sparsity", sparsity)
    if sparsity > users:
        raise ValueError(f"sparsity is the number of users on a chip, so {sparsity} is too many for {users} users")
    check_edges(chips * sparsity, "chips * sparsity")
    mask = construction(users, chips, sparsity, seed)
    return np.repeat(np.arange(chips), sparsity), np.sort(mask, axis=1).ravel()


def random_weights(kind: str, count: int, seed: int) -> torch.Tensor:
    one_of("weights", kind, WEIGHTS)
    uniform = _Random(seed, 1).uniform(count)
    if kind == "phases":
        return torch.from_numpy(np.exp(2j * np.pi * uniform).astype(np.complex64))
    return torch.from_numpy(np.where((uniform < 0.5) & (kind == "signs"), -1, 1).astype(np.float32))
