"""SCMA codebooks: each user has its own sparse codeword for each symbol."""

import os
from typing import Any, Self

import torch

from .._formats import read_codebook, write_codebook
from . import distances, shipped
from .graph import Graph
from .spreading import Spreading, as_finite_tensor


class Codebook(Spreading):
    """`values[edge, m]` is what the edge's user adds to its chip to send symbol m. Always complex."""

    designed_for: dict[str, Any] | None = None  # set by `design_codebook` for the objective "ber"

    def __init__(self, mask: Graph, values: torch.Tensor) -> None:
        super().__init__(mask, values)
        size = values.shape[-1]
        if size < 2 or size & (size - 1):
            raise ValueError(
                f"each user needs 2, 4, 8, ... codewords, not {size}; the order is [chips, codewords, users]"
            )
        if not values.is_complex():
            self._values = values.to(values.dtype.to_complex())

    @property
    def bits(self) -> int:
        """Bits in a symbol."""
        return self._values.shape[1].bit_length() - 1

    @classmethod
    def from_dense(cls, codewords: Any) -> Self:
        """From [chips, codewords, users]. A user is on a chip where any of its codewords is non-zero."""
        codewords = as_finite_tensor("codewords", codewords)
        if codewords.dim() != 3 or codewords.numel() == 0:
            raise ValueError(f"codewords must have shape [chips, codewords, users], not {list(codewords.shape)}")
        chip, user = torch.nonzero((codewords != 0).any(dim=1), as_tuple=True)
        mask = Graph(chip.cpu().numpy().copy(), user.cpu().numpy().copy(), codewords.shape[2], codewords.shape[0])
        return cls(mask, codewords[chip, :, user])

    @classmethod
    def load(cls, path: str | os.PathLike[str], **options: Any) -> Self:
        """Reads a file; docs/file-formats.md lists the formats.

        An array is chips x codewords x users unless `axes` gives its order, such as "users,chips,codewords".
        A matrix needs `users`. `variable` names one of several arrays. `lsb_first=True` reorders the codewords for
        bits that were mapped as in AFF3CT, where a symbol's first bit is the least significant.
        """
        return cls._from_matrix(read_codebook(path, **options))

    @classmethod
    def built_in(cls, name: str = "4x6") -> Self:
        """One of the designs that come with the package; docs/codebooks.md lists them."""
        return cls.load(shipped.file_of(name))

    def minimum_distance(self) -> float:
        """The least Euclidean distance between two superimposed codewords, at unit mean energy per user.

        It is exact, for up to 48 bits a frame and 10^10 steps of search; 4 x 6 and 5 x 10 systems take far fewer.
        """
        return distances.minimum_distance(self)

    def minimum_product_distance(self) -> float:
        """The least product, over a user's chips, of the distances between two of its codewords.

        Like `minimum_distance`, it is for unit mean energy per user.
        """
        return distances.minimum_product_distance(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the format that the suffix names, atomically."""
        write_codebook(path, self._as_matrix())

    def to_dense(self) -> torch.Tensor:
        """[chips, codewords, users]"""
        chip, user = self.indices
        empty = self.values.new_zeros(self.chips, self.users, self.values.shape[1])
        return empty.index_put((chip, user), self.values).transpose(1, 2)

    def __repr__(self) -> str:
        return f"Codebook(users={self.users}, chips={self.chips}, bits={self.bits}, dtype={self.values.dtype})"
