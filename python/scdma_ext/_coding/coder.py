"""What a link needs of its code, and how an LDPC provides it. adapter.py does the same for a user's own code."""

import hashlib
import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch

from .._messages import ConflictingArguments, argument
from .._ops import ldpc as ops
from .ldpc import LDPC


class Code(Protocol):
    """An `LDPC`, or a user's own code. docs/coding.md says what its methods take and return."""

    @property
    def n(self) -> int: ...
    @property
    def k(self) -> int: ...
    def encode(self, bits: torch.Tensor, /) -> Any: ...
    def decode(self, llr: torch.Tensor, /) -> Any: ...


class Decoded(NamedTuple):
    posterior: torch.Tensor | None  # [words, n]
    information: torch.Tensor  # LLRs [words, k]
    valid: torch.Tensor  # [words]: whether the decisions are known to be a codeword


class Coder(Protocol):
    """A code's encoder and decoder, as a link calls them.

    Bits are uint8 [words, k] or [words, n]. The decoder is never given a NaN.
    """

    ceiling: float  # the decoder treats larger LLRs as this large
    single_pass_reason: str | None  # why it cannot give a detector priors; None if it can
    tells_validity: bool  # if not, no word is ever called valid

    def encode(self, bits: torch.Tensor) -> torch.Tensor: ...
    def decode(self, llr: torch.Tensor) -> Decoded: ...
    def record(self) -> dict[str, Any]: ...


@dataclass
class LdpcCoder:
    code: LDPC
    ceiling: float = math.inf
    single_pass_reason: str | None = None
    tells_validity: bool = True

    def __post_init__(self) -> None:
        if self.code._decoder.allow_half:
            self.ceiling = ops.LARGEST_HALF_LLR

    def encode(self, bits: torch.Tensor) -> torch.Tensor:
        return self.code._encode(bits)

    def decode(self, llr: torch.Tensor) -> Decoded:
        code, places = self.code, self.code._information_places
        posterior, solved = ops.decode(llr, code._graph, code._decoder, max(code.n, places.reach))
        return Decoded(posterior[:, : code.n], places(posterior), solved > 0)

    def record(self) -> dict[str, Any]:
        code = self.code
        parts = (code._matrix.shape, *code._matrix.nonzero(), code._punctured, code._information)
        return {"matrix": digest(*parts), "decoder": asdict(code._decoder)}


def digest(*arrays: Any) -> str:
    """Of arrays of whole numbers, whatever their dtypes."""
    parts = (hashlib.sha256(np.ascontiguousarray(array, "<i8").tobytes()).digest() for array in arrays)
    return hashlib.sha256(b"".join(parts)).hexdigest()


def allowing_half(code: Code) -> Code:
    """The code with a decoder that computes in 16 bits, if it is an `LDPC`."""
    return code.with_decoder(allow_half=True) if isinstance(code, LDPC) else code


def require_code_for(**is_given: bool) -> None:
    """For a call without a code: refuses the first of these arguments that is given."""
    for name in filter(is_given.get, is_given):
        raise ConflictingArguments(argument(name) + " needs a " + argument("code"))
