"""Binary LDPC codes."""

import copy
import os
import re
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
import scipy.sparse
import torch

from .._checks import Array, are_bits, one_of, real_number, tensor_on, valid_seed, whole_number
from .._constants import as_constant, warn_of_lost_gradient
from .._formats import read_signature, stricter_shape
from .._messages import argument
from .._ops import ldpc as ops
from .._ops.ldpc import Decoder, DecoderKeywords
from .._system import Signature
from .._system.graph import Graph
from .._tracing import can_be_read
from . import encoder
from .construction import repeat_accumulate
from .encoder import Indices


class LDPC:
    """The binary code whose words c satisfy H c = 0 modulo 2. It carries `k` bits in the `n` that are sent.

    Args:
        matrix: H, [checks, columns], of any rank: zeros and ones, dense or sparse, or a Signature, for its mask.
            Checks times columns may be up to 2^32.
        punctured: the columns that are not sent.
        information: the columns that hold the information bits, in their order, if a standard fixes them.
            By default they are the earliest sent columns that form an information set.
    """

    def __init__(self, matrix: Any, *, punctured: Any = None, information: Any = None) -> None:
        self._matrix = _binary_matrix(matrix)
        checks, columns = self._matrix.shape
        check, column = (index.astype(np.int64) for index in self._matrix.nonzero())
        self._punctured = np.sort(_columns("punctured", () if punctured is None else punctured, columns))
        wanted = None if information is None else _columns("information", information, columns)
        self._is_information_given = wanted is not None
        self._information, parity, self._generator = encoder.solve(
            check, column, (checks, columns), self._punctured, wanted
        )
        # The kernel takes the sent columns first.
        sent = np.setdiff1d(np.arange(columns), self._punctured)
        place = np.argsort(np.concatenate([sent, self._punctured]))
        edges = np.lexsort((place[column], check))
        self._graph = Graph(check[edges], place[column[edges]], columns, checks)
        self._information_places = _Selection(place[self._information])
        self._sent_from_encoded = _Selection(np.argsort(place[np.concatenate([self._information, parity])])[: self.n])
        self._decoder = Decoder()

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, punctured: Any = None, information: Any = None, **options: Any
    ) -> Self:
        """Reads H from any file that `Signature.load` reads, with its `options`, and a `.qc` file's puncturing."""
        with stricter_shape(encoder.check_size):
            mask = read_signature(path, **options)
        edges = mask.values != 0
        if not np.allclose(abs(mask.values[edges]), 1):
            raise ValueError(
                f"{path} holds weights, so it is not a binary parity-check matrix; "
                "if it is a table of quasi-cyclic shifts, give "
                + argument("lifting", "N", in_python="lifting=")
                + "; if it lists each check's columns, "
                + argument("layout", "lists", in_python='layout="lists"')
                + "; if it lists rows and columns, "
                + argument("layout", "pairs", in_python='layout="pairs"')
            )
        ones = np.ones(np.count_nonzero(edges))
        matrix = scipy.sparse.coo_array((ones, (mask.chip[edges], mask.user[edges])), shape=(mask.chips, mask.users))
        return cls(matrix, punctured=mask.punctured if punctured is None else punctured, information=information)

    @classmethod
    def generate(cls, n: int, rate: float = 0.5, seed: int = 0) -> Self:
        """An irregular repeat-accumulate code of `n` bits, of which the first round(rate * n) are the information."""
        n = whole_number("n", n)
        k = round(real_number("rate", rate, 0, 1) * n)
        if not 1 <= k <= n - 3:
            raise ValueError(
                f"a generated code needs 1 information bit and 3 parity bits at least, not {k} and {n - k}"
            )
        encoder.check_size(n - k, n)
        return cls(repeat_accumulate(n, k, valid_seed(seed)))

    @property
    def n(self) -> int:
        """The number of codeword bits that are sent."""
        return self._graph.users - len(self._punctured)

    @property
    def k(self) -> int:
        """The number of information bits: the number of columns of H minus its rank."""
        return len(self._information)

    @property
    def matrix(self) -> scipy.sparse.csr_array:
        """A copy of H."""
        return self._matrix.copy()

    @property
    def punctured(self) -> torch.Tensor:
        """The columns of H that are not sent. The others are sent in column order."""
        return torch.tensor(self._punctured)

    @property
    def information(self) -> torch.Tensor:
        """The column of H that holds each information bit."""
        return torch.tensor(self._information)

    @property
    def device(self) -> torch.device:
        return self._generator.device

    def to(self, device: torch.device | str) -> Self:
        """A copy on another device."""
        moved = copy.copy(self)
        moved._generator = self._generator.to(torch.device(device))
        moved._graph = self._graph.to(moved.device)
        moved._information_places = self._information_places.to(moved.device)
        moved._sent_from_encoded = self._sent_from_encoded.to(moved.device)
        return moved

    def with_decoder(self, iterations: int | None = None, **settings: Unpack[DecoderKeywords]) -> Self:
        """A copy whose `decode` has these settings by default, as for `simulate`."""
        changed = copy.copy(self)
        changed._decoder = self._settings(iterations, settings)
        return changed

    def encode(self, bits: Array) -> torch.Tensor:
        """Information bits [..., k], as 0s and 1s, to the sent bits [..., n] in the same dtype."""
        bits = as_constant("bits", self._words("bits", bits, self.k), "encoding is not differentiable")
        if bits.is_complex() or (can_be_read(bits) and not are_bits(bits)):
            raise ValueError("bits must be 0 or 1")
        return self._encode(bits.to(torch.uint8)).to(bits.dtype)

    def decode(
        self,
        llr: Array,
        iterations: int | None = None,
        *,
        output: str = "codeword",
        **settings: Unpack[DecoderKeywords],
    ) -> torch.Tensor:
        """Belief propagation: LLRs ln P(0)/P(1) of the sent bits [..., n] to their posterior LLRs [..., n].

        The result includes the input, and is finite for any input but NaN, which makes the whole word NaN.

        Args:
            iterations: the maximum number; 20 by default.
            output: "information" gives the LLRs of the information bits instead, [..., k].
            rule: "sum-product" (the default) or "min-sum", whose messages are multiplied by `scale` (0.8).
            schedule: "layered" (the default) updates the checks in turn; "flooding" needs about twice the iterations.
            early_stop: by default a word is done once its decisions satisfy every check.
            allow_half: lets a CPU decode float32 LLRs in 16-bit integers, in steps of 1/64 up to 256. A word
                that fails there, and has LLRs too large for that range, is decoded again in float32.
        """
        llr, decoder = self._checked(llr, iterations, output, settings)
        if output == "codeword":
            return ops.decode(llr, self._graph, decoder, self.n)[0]
        places = self._information_places
        return places(ops.decode(llr, self._graph, decoder, places.reach)[0])

    def __repr__(self) -> str:
        punctured = f", punctured={len(self._punctured)}" if len(self._punctured) else ""
        return f"LDPC(n={self.n}, k={self.k}, checks={self._graph.chips}, edges={self._graph.edges}{punctured})"

    def _encode(self, bits: torch.Tensor) -> torch.Tensor:
        return self._sent_from_encoded(torch.cat([bits, ops.binary_product(bits, self._generator)], dim=-1))

    def _checked(
        self, llr: Array, iterations: int | None, output: str, settings: DecoderKeywords
    ) -> tuple[torch.Tensor, Decoder]:
        one_of("output", output, ("codeword", "information"))
        llr = self._words("llr", llr, self.n)
        if llr.dtype in (torch.float16, torch.bfloat16) and torch.is_autocast_enabled(llr.device.type):
            llr = llr.float()
        if llr.dtype not in (torch.float32, torch.float64):
            raise TypeError(f"llr must have dtype float32 or float64, not {llr.dtype}")
        return llr, self._settings(iterations, settings)

    def _settings(self, iterations: int | None, settings: DecoderKeywords) -> Decoder:
        if iterations is None and not settings:
            return self._decoder
        known = DecoderKeywords.__annotations__
        if unknown := [name for name in settings if name not in known]:
            raise TypeError(f"the decoder has no setting {unknown[0]!r}; it has iterations, {', '.join(known)}")
        decoder = replace(
            self._decoder, iterations=self._decoder.iterations if iterations is None else iterations, **settings
        )
        if "scale" in settings and decoder.rule != "min-sum":
            raise ValueError("scale multiplies the messages of min-sum, so it needs rule='min-sum'")
        return decoder

    def _words(self, name: str, given: Array, length: int) -> torch.Tensor:
        words = tensor_on(name, given, self.device, "code")
        if words.shape[-1:] != (length,):
            raise ValueError(f"{name} must have shape [..., {length}], not {list(words.shape)}")
        return words


def named_code(text: str, *, punctured: Any = None, information: Any = None, **options: Any) -> LDPC:
    """The code that a command's argument names: a file, or "N,K" for a generated one."""
    if not (sizes := re.fullmatch(r"\s*(\d{1,12})\s*,\s*(\d{1,12})\s*", text)) or os.path.exists(text):
        return LDPC.load(text, punctured=punctured, information=information, **options)
    if options:
        raise ValueError(
            argument(next(iter(options))) + f" says how to read a file, but {text} is a generated code; leave it out"
        )
    n, k = map(int, sizes.groups())
    if not 0 < k < n:
        raise ValueError(f"a generated code is N,K: its length and then its fewer information bits, not {text}")
    code = LDPC.generate(n, k / n)
    if punctured is None and information is None:
        return code
    return LDPC(code.matrix, punctured=punctured, information=information)


class _Selection:
    """Takes some entries along the last dimension, which is quicker if they are the first ones."""

    def __init__(self, places: Indices) -> None:
        self.reach = int(places.max()) + 1
        self._places = None if np.array_equal(places, np.arange(len(places))) else torch.from_numpy(places)

    def __call__(self, words: torch.Tensor) -> torch.Tensor:
        if self._places is None:
            return words[..., : self.reach]
        return words.gather(-1, self._places.expand(*words.shape[:-1], -1))

    def to(self, device: torch.device) -> Self:
        moved = copy.copy(self)
        moved._places = None if self._places is None else self._places.to(device)
        return moved


def _binary_matrix(given: Any) -> scipy.sparse.csr_array:
    warn_of_lost_gradient("matrix", given, "a code is not differentiable in its checks")
    if isinstance(given, Signature):
        check, column = given.indices.cpu().numpy()
        given = scipy.sparse.coo_array((np.ones(len(check)), (check, column)), shape=(given.chips, given.users))
    elif isinstance(given, str | os.PathLike):
        raise TypeError("LDPC takes a matrix; read a file with LDPC.load")
    elif isinstance(given, torch.Tensor) and given.layout != torch.strided and given.dim() == 2:
        entries = given.detach().cpu().to_sparse_coo().coalesce()
        given = scipy.sparse.coo_array((entries.values().numpy(), tuple(entries.indices().numpy())), shape=given.shape)
    elif not scipy.sparse.issparse(given):
        given = np.asarray(given.detach().cpu() if isinstance(given, torch.Tensor) else given)
    if given.dtype.kind not in "biuf":
        raise TypeError(f"matrix must hold zeros and ones, not {given.dtype}")
    if len(given.shape) != 2 or 0 in given.shape:
        raise ValueError(f"matrix must have shape [checks, columns], not {list(given.shape)}")
    encoder.check_size(*given.shape)
    matrix = scipy.sparse.csr_array(given, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if len(other := matrix.data[matrix.data != 1]):
        raise ValueError(f"matrix must hold zeros and ones, not {other[0]:g}")
    return matrix.astype(np.int64)


def _columns(name: str, given: Any, count: int) -> Indices:
    columns = np.asarray(given.cpu() if isinstance(given, torch.Tensor) else given)
    if columns.ndim != 1 or (columns.size and columns.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be a list of column numbers, not {columns.dtype} of shape {list(columns.shape)}")
    if len(outside := columns[(columns < 0) | (columns >= count)]):
        raise ValueError(argument(name) + f" names column {outside[0]}, but they run from 0 to {count - 1}")
    if len(np.unique(columns)) < len(columns):
        raise ValueError(argument(name) + " names a column twice")
    return columns.astype(np.int64)
