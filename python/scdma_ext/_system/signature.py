"""The sparse signature matrix A of y = A x + w."""

import os
import sys
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch

from .._checks import Array
from .._formats import read_signature, write_signature
from . import constructions, products
from .graph import Graph
from .spreading import Spreading, as_finite_tensor


class Signature(Spreading):
    """A sparse matrix of shape [chips, users], real or complex, with any degrees. Column i spreads user i."""

    @classmethod
    def gallager(cls, users: int, chips: int, sparsity: int, seed: int = 0, *, weights: str = "signs") -> Self:
        """Gallager's construction: exactly `sparsity` users on each chip and equally many chips for each user.

        `weights` are random "signs", all "ones", or random unit "phases".
        """
        return cls._random(constructions.gallager, users, chips, sparsity, seed, weights)

    @classmethod
    def near_regular(cls, users: int, chips: int, sparsity: int, seed: int = 0, *, weights: str = "signs") -> Self:
        """Any size: exactly `sparsity` users on each chip, and users' degrees that differ by at most one."""
        return cls._random(constructions.near_regular, users, chips, sparsity, seed, weights)

    @classmethod
    def peg(cls, users: int, chips: int, sparsity: int, seed: int = 0, *, weights: str = "signs") -> Self:
        """The degrees of `near_regular`, with short cycles avoided by progressive edge growth."""
        return cls._random(constructions.peg, users, chips, sparsity, seed, weights)

    @classmethod
    def _random(
        cls,
        construction: Callable[..., constructions.Mask],
        users: int,
        chips: int,
        sparsity: int,
        seed: int,
        weights: str,
    ) -> Self:
        chip, user = constructions.random_edges(construction, users, chips, sparsity, seed)
        return cls(Graph(chip, user, int(users), int(chips)), constructions.random_weights(weights, len(chip), seed))

    @classmethod
    def from_dense(cls, matrix: Any) -> Self:
        """The non-zero entries of a [chips, users] tensor or array. Keeps its dtype and its autograd graph."""
        sparse = sys.modules.get("scipy.sparse")
        if getattr(matrix, "layout", torch.strided) != torch.strided or (sparse and sparse.issparse(matrix)):
            raise TypeError("matrix is sparse: give its coordinates and values to Signature.from_edges")
        matrix = as_finite_tensor("matrix", matrix)
        if matrix.dim() != 2 or matrix.numel() == 0:
            raise ValueError(f"matrix must have shape [chips, users], not {list(matrix.shape)}")
        chip, user = torch.nonzero(matrix.detach(), as_tuple=True)
        return cls.from_edges(chip, user, matrix[chip, user], users=matrix.shape[1], chips=matrix.shape[0])

    @classmethod
    def from_edges(cls, chip: Any, user: Any, values: Any, *, users: int, chips: int) -> Self:
        """A[chip[e], user[e]] = values[e], in any order, counting from 0. A value of zero keeps its edge."""
        users, chips = constructions.checked_nodes(users, chips)
        values = as_finite_tensor("values", values)
        constructions.check_edges(values.numel(), "the number of values")
        chip, user = _index_array("chip", chip, chips), _index_array("user", user, users)
        if not chip.shape == user.shape == tuple(values.shape) or chip.ndim != 1:
            raise ValueError(
                f"chip, user and values must be lists of one length, not of shapes "
                f"{list(chip.shape)}, {list(user.shape)} and {list(values.shape)}"
            )
        order = np.argsort(chip * users + user, kind="stable")
        chip, user = chip[order], user[order]
        if len(repeats := np.flatnonzero((np.diff(chip) == 0) & (np.diff(user) == 0))):
            raise ValueError(f"the edge of chip {chip[repeats[0]]} and user {user[repeats[0]]} is given twice")
        return cls(Graph(chip, user, users, chips), values[torch.from_numpy(order).to(values.device)])

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, random_signs: int | None = None, **options: Any) -> Self:
        """Reads a file; docs/file-formats.md lists the formats.

        The options are `variable`, `transpose`, `lifting`, and `layout` for a file of "lists" or "pairs" of indices.
        `random_signs` is a seed: a file that holds only a mask gets weights +-1 drawn from it.
        """
        signature = cls._from_matrix(read_signature(path, **options))
        if random_signs is None:
            return signature
        if not (signature.values == 1).all():
            raise ValueError(f"{path} holds weights, not only a mask; random signs would replace them")
        signs = constructions.random_weights("signs", len(signature.values), random_signs)
        return signature.with_values(signs.to(signature.values.dtype))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the format that the suffix names, atomically."""
        write_signature(path, self._as_matrix())

    def to_dense(self) -> torch.Tensor:
        """[chips, users]"""
        chip, user = self.indices
        return self.values.new_zeros(self.chips, self.users).index_put((chip, user), self.values)

    def matvec(
        self, x: Array, *, user_gains: Array | None = None, edge_gains: Array | None = None, antennas: int | None = None
    ) -> torch.Tensor:
        """A x for each frame: from x [..., users] to [..., chips], or with `antennas` to [..., antennas, chips].

        A is this matrix as it stands, times the gains if there are any. That is the detectors' matrix when they are
        given `noise_var`; `snr_db` also scales it. The result is complex if any input is, and double if any input is.
        Differentiable to any order in x, the values and the gains.

        Args:
            user_gains: [..., (antennas,) users]. The leading dimensions broadcast over the frames.
            edge_gains: [..., (antennas,) edges], or dense as [..., (antennas,) chips, users].
        """
        return products.matvec(self._mask, products.checked_factors(self, x, False, user_gains, edge_gains, antennas))

    def rmatvec(
        self, r: Array, *, user_gains: Array | None = None, edge_gains: Array | None = None, antennas: int | None = None
    ) -> torch.Tensor:
        """A^H r, the adjoint of `matvec`: from r [..., chips] or [..., antennas, chips] to [..., users].

        It sums over the antennas. For real symbols in a complex system, take the result's `.real`.
        """
        return products.rmatvec(self._mask, products.checked_factors(self, r, True, user_gains, edge_gains, antennas))

    def __repr__(self) -> str:
        return f"Signature(users={self.users}, chips={self.chips}, edges={len(self.values)}, dtype={self.values.dtype})"


def _index_array(name: str, given: Any, count: int) -> Any:
    indices = given.cpu().numpy() if isinstance(given, torch.Tensor) else np.asarray(given)
    if indices.size and not np.issubdtype(indices.dtype, np.integer):
        raise TypeError(f"{name} must hold whole numbers, not {indices.dtype}")
    if len(outside := indices[(indices < 0) | (indices >= count)]):
        raise ValueError(f"{name} index {outside[0]} is outside 0 to {count - 1}")
    return indices.astype(np.int64)
