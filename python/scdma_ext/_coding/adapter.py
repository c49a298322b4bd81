"""Adapts a user's own code, which is any object with `n`, `k`, `encode` and `decode`, to a link.

It first decodes a few test words. They show what the decoder returns, with which sign, and whether that can serve as
a detector's prior. A wrong guess at any of these would still give a curve, but a wrong one.
"""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from .._checks import are_bits, as_tensor, whole_number
from .._messages import warn
from .._ops.ldpc import binary_product
from . import algebra
from .coder import Code, Decoded, digest

_CLEAN, _WEAK, _STRONG, _NOISY = slice(0, 6), slice(6, 8), slice(8, 9), slice(9, 21)  # rows of the test words
_STRONG_LLR = 500.0
_LEAST_CEILING = 7.0
_MOST_GENERATOR_ENTRIES = 2**28
_WORDS_AT_ONCE = 512
_SAMPLE_WORDS = 64
_RETURN_A_PAIR = (
    "have decode return a pair: the posterior LLRs [..., n] and the information bits or their LLRs [..., k]"
)


class CodeAdapter:
    def __init__(self, code: Code, device: torch.device) -> None:
        if missing := [name for name in ("n", "k", "encode", "decode") if not hasattr(code, name)]:
            raise TypeError(
                f"code must be an LDPC, as from LDPC.load, or have n, k, encode and decode; "
                f"this {type(code).__name__} has no {', '.join(missing)}"
            )
        self._code, self._device = code, device
        self._n = whole_number("code.n", code.n)
        self._k = whole_number("code.k", code.k, limit=self._n + 1)
        uniform = _uniform(3, _NOISY.stop, self._n)
        bits = self._tensor(uniform[0, :, : self._k] < 0.5).to(torch.uint8)
        words = self._first_words(bits)
        sizes = self._tensor(_test_llrs(uniform[1], uniform[2])).float()
        signs = 1 - 2.0 * words
        outputs = self._decoder_outputs(signs * sizes)
        self._hard = [output is not None and are_bits(output) for output in outputs]
        posterior, information = self._as_llrs(outputs)
        for llr, sent in ((posterior, words), (information, bits)):
            if llr is not None and (llr[_CLEAN].isnan().any() or not torch.equal(llr[_CLEAN] < 0, sent[_CLEAN] != 0)):
                raise ValueError(
                    "code.decode does not give back what code.encode was given, from LLRs without errors. LLRs are "
                    "ln P(0)/P(1) both ways; Sionna's have the opposite sign, so negate what goes in and comes out"
                )
        self.ceiling, self.single_pass_reason = _posterior_limits(
            None if posterior is None else posterior * signs, sizes
        )
        self.tells_validity = posterior is not None
        self._reader = _InformationReader(self, bits, words) if information is None else None
        decisions = [(llr[_NOISY] < 0).cpu() for llr in (posterior, information) if llr is not None]
        self._record = {"encoder": digest(words.cpu()), "decoder": digest(*decisions)}

    def encode(self, bits: torch.Tensor) -> torch.Tensor:
        words = self._result("code.encode", self._code.encode(bits.to(self._dtype, copy=True)))
        if words.shape != (len(bits), self._n):
            raise ValueError(
                f"code.encode must turn bits {list(bits.shape)} into {[len(bits), self._n]}, not {list(words.shape)}"
            )
        if not are_bits(words):
            raise ValueError("code.encode must return bits, 0 or 1")
        return words.to(torch.uint8)

    def decode(self, llr: torch.Tensor) -> Decoded:
        posterior, information = self._as_llrs(self._decoder_outputs(llr))
        if any(part is not None and part.isnan().any() for part in (posterior, information)):
            raise ValueError("code.decode returned NaN")
        if information is None:
            assert self._reader is not None
            assert posterior is not None
            information = self._reader(posterior)
        if posterior is None:
            return Decoded(None, information, llr.new_zeros(len(llr), dtype=torch.bool))
        return Decoded(posterior, information, (self.encode(information < 0) == (posterior < 0)).all(dim=1))

    def record(self) -> dict[str, Any]:
        return dict(self._record)

    def sample_outputs(self) -> list[torch.Tensor | None]:
        """What the decoder makes of some noisy words. Any change to the decoder is likely to show in that."""
        return self._decoder_outputs(self._tensor(_noisy_llrs(*_uniform(2, _SAMPLE_WORDS, self._n))).float())

    def _first_words(self, bits: torch.Tensor) -> torch.Tensor:
        """Some encoders multiply matrices, which needs floats, and others use XOR, which needs integers."""
        self._dtype = torch.float32
        try:
            return self.encode(bits)
        except (TypeError, RuntimeError, IndexError):
            self._dtype = torch.int64
            return self.encode(bits)

    def _decoder_outputs(self, llr: torch.Tensor) -> list[torch.Tensor | None]:
        """What the decoder says of the codeword, and of the information bits."""
        given = self._code.decode(llr.to(torch.float32, copy=True))
        parts = [
            self._result("code.decode", part).to(llr.dtype) for part in (given if isinstance(given, tuple) else [given])
        ]
        codeword, information, shapes = [len(llr), self._n], [len(llr), self._k], [list(part.shape) for part in parts]
        if shapes == [codeword]:
            return [parts[0], None]
        if shapes == [information]:
            return [None, parts[0]]
        if shapes == [codeword, information]:
            return [*parts]
        raise ValueError(
            f"code.decode must return posterior LLRs {codeword}, the information bits or their LLRs {information}, "
            f"or the two as a pair, not {' and '.join(map(str, shapes))}"
        )

    def _as_llrs(self, outputs: list[torch.Tensor | None]) -> list[torch.Tensor | None]:
        return [
            1 - 2 * part if hard and part is not None else part for part, hard in zip(outputs, self._hard, strict=True)
        ]

    def _result(self, method: str, given: Any) -> torch.Tensor:
        return as_tensor(f"the result of {method}", given).detach().to(self._device)

    def _tensor(self, array: NDArray[Any]) -> torch.Tensor:
        return torch.from_numpy(array).to(self._device)


def _uniform(*shape: int) -> NDArray[np.float64]:
    return (np.random.PCG64(0).random_raw(shape) >> np.uint64(11)) * 2.0**-53


def _test_llrs(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """LLRs of a word of zeros, from uniform numbers. Only the noisy rows have errors."""
    sizes = 10**first
    sizes[_WEAK], sizes[_STRONG] = 0.5 + first[_WEAK] / 2, _STRONG_LLR
    sizes[_NOISY] = _noisy_llrs(first[_NOISY], second[_NOISY])
    return sizes


def _noisy_llrs(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """LLRs of a word of zeros after AWGN, which grows from row to row, from uniform numbers."""
    deviation = np.geomspace(0.35, 2, len(first))[:, None]
    noise = np.sqrt(-2 * np.log1p(-first)) * np.cos(2 * np.pi * second)
    return 2 * (1 + deviation * noise) / deviation**2


def _posterior_limits(outputs: torch.Tensor | None, sizes: torch.Tensor) -> tuple[float, str | None]:
    """The size at which the decoder clips, and why its outputs are no posterior LLRs, if they are not."""
    if outputs is None:
        return math.inf, "code.decode returns only the information bits"
    if outputs[_WEAK].min() == outputs[_STRONG].max():
        return math.inf, "code.decode returns hard decisions"
    # Where no LLR is wrong, the checks of a linear code can only add to each.
    if (outputs[_WEAK] < 0.75 * sizes[_WEAK]).float().mean() > 0.1:
        return math.inf, "code.decode returns less than it is given, as extrinsic LLRs or soft bits are"
    ceiling = float(outputs[_STRONG].max())
    if not ceiling >= _LEAST_CEILING:
        return math.inf, f"code.decode limits its LLRs to {ceiling:.3g}"
    return (ceiling if ceiling < _STRONG_LLR else math.inf), None


class _InformationReader:
    """Reads information bits off the LLRs of a codeword, for an encoder that is linear but for a constant."""

    def __init__(self, code: CodeAdapter, bits: torch.Tensor, words: torch.Tensor) -> None:
        n, k = code._n, code._k
        if n * k > _MOST_GENERATOR_ENTRIES:
            raise ValueError(f"the code is too long to find out where its information bits are; {_RETURN_A_PAIR}")
        constant = code.encode(bits.new_zeros(1, k))[0]
        units = torch.eye(k, dtype=torch.uint8, device=bits.device).split(_WORDS_AT_ONCE)
        generator = torch.cat([code.encode(part) ^ constant for part in units]).cpu().numpy()
        plain = np.flatnonzero(generator.sum(axis=0) == 1)
        carried, first = np.unique(generator[:, plain].argmax(axis=0), return_index=True)
        places, self._inverse = plain[first], None
        if len(carried) < k:
            places, inverse = _information_set(generator, places)
            self._inverse = inverse.to(bits.device)
        self._places = torch.from_numpy(places).to(bits.device)
        self._signs = 1 - 2.0 * constant[self._places]
        if not torch.equal(self(1 - 2.0 * words) < 0, bits != 0):
            raise ValueError(
                f"code.encode is not linear, so its information bits cannot be read off a codeword; {_RETURN_A_PAIR}"
            )
        if len(carried) < k:
            warn(
                f"{k - len(carried)} of the code's {k} information bits are not sent as they are, so they are solved "
                f"for from the decided codeword. A wrong codeword then has more wrong bits than the decoder itself "
                f"would give, which raises the BER. For the decoder's own, {_RETURN_A_PAIR}",
                UserWarning,
            )

    def __call__(self, posterior: torch.Tensor) -> torch.Tensor:
        llr = posterior.index_select(1, self._places) * self._signs
        if self._inverse is None:
            return llr
        return 1 - 2 * binary_product((llr < 0).to(torch.uint8), self._inverse).to(llr.dtype)


def _information_set(
    generator: NDArray[np.uint8], preferred: NDArray[np.int64]
) -> tuple[NDArray[np.int64], torch.Tensor]:
    """k places of a codeword that determine it, early ones if possible, and the matrix that gives the message."""
    k, n = generator.shape
    order = np.concatenate([preferred, np.setdiff1d(np.arange(n), preferred)])[::-1]
    # The low k bits of a row keep count of the messages that were added up in it.
    basis = algebra.echelon(row << k | 1 << index for index, row in enumerate(algebra.dense_rows(generator[:, order])))
    if min(basis) < k:
        raise ValueError(
            f"code.encode is not linear, or gives two messages one codeword; if the former, {_RETURN_A_PAIR}"
        )
    algebra.reduce(basis)
    messages = algebra.bit_matrix([row % (1 << k) for row in basis.values()], k)
    return order[np.array(list(basis)) - k], algebra.packed_columns(algebra.dense_rows(messages.T), k, np.arange(k))
