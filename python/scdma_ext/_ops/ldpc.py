"""The ops of LDPC codes: the decoder, and the product over GF(2) that encodes."""

from dataclasses import dataclass
from typing import TypedDict

import torch

from .._batching import FrameArguments
from .._checks import one_of, real_number, whole_number
from .._constants import as_constant
from .._registration import Arguments, Op
from .._system.graph import Graph

RULES = ("sum-product", "min-sum")
LARGEST_HALF_LLR = 256.0  # as in csrc/kernels/ldpc_numbers.h


class DecoderKeywords(TypedDict, total=False):
    rule: str
    schedule: str
    scale: float
    early_stop: bool
    allow_half: bool


@dataclass(frozen=True)
class Decoder:
    """The decoder's settings, which `LDPC.decode` describes."""

    iterations: int = 20
    rule: str = "sum-product"
    schedule: str = "layered"
    scale: float = 0.8
    early_stop: bool = True
    allow_half: bool = False

    def __post_init__(self) -> None:
        one_of("rule", self.rule, RULES)
        one_of("schedule", self.schedule, ("layered", "flooding"))
        object.__setattr__(self, "iterations", whole_number("iterations", self.iterations, limit=2**31))
        scale = as_constant("scale", self.scale, "only scdma_ext.reference.ldpc_decode can train it")
        object.__setattr__(self, "scale", real_number("scale", scale, 0.01, 1))
        for name in ("early_stop", "allow_half"):
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")


def _decoded_shapes(given: Arguments) -> tuple[torch.Tensor, torch.Tensor]:
    words = given.llr.shape[:-1]
    return given.llr.new_empty((*words, given.outputs)), given.llr.new_empty(words, dtype=torch.int32)


_decode = Op(
    "_ldpc_decode",
    _decoded_shapes,
    gradient="LDPC.decode has no gradient; use scdma_ext.reference.ldpc_decode, or detach its input",
    frames=lambda given: FrameArguments({"llr": 1}),
)
_product = Op(
    "_binary_product",
    lambda given: given.bits.new_empty((*given.bits.shape[:-1], given.matrix.shape[0])),
    frames=lambda given: FrameArguments({"bits": 1}),
)


def decode(llr: torch.Tensor, graph: Graph, decoder: Decoder, outputs: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Returns the first `outputs` posterior LLRs, and each word's iteration count, which is 0 if a check fails.

    The graph's chips are the checks and its users the bits. Bits past those of `llr` are punctured.
    """
    return _decode(
        llr,
        graph.packed(),
        columns=graph.users,
        checks=graph.chips,
        edges=graph.edges,
        max_degree=graph.max_degree,
        outputs=outputs,
        iterations=decoder.iterations,
        min_sum=decoder.rule == "min-sum",
        scale=decoder.scale,
        layered=decoder.schedule == "layered",
        early_stop=decoder.early_stop,
        allow_half=decoder.allow_half,
    )


def binary_product(bits: torch.Tensor, matrix: torch.Tensor) -> torch.Tensor:
    """bits @ matrix.T modulo 2. The bits are uint8, and the matrix's rows are packed into int64 words."""
    return _product(bits, matrix)
