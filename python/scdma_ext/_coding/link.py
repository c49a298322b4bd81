"""A coded link: each user sends a codeword over many frames, and the receiver's detector and decoder take turns."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from .._checks import are_bits, as_tensor, spreads_over, tensor_on, whole_number
from .._ops.bp import bp_detect
from .._system import System
from .._system.arithmetic import real_dtype
from .._system.link import Array, antenna_axis, bits_per_symbol
from .coder import Code, Coder, LdpcCoder
from .layout import Layout
from .ldpc import LDPC
from .stand_in import StandIn

Detector = Callable[..., Any]

# Both keep the subtraction that gives extrinsic LLRs exact enough. The first also bounds a detector's range.
_LARGEST_PRIOR, _LARGEST_LLR = 20.0, 1e4
_NUMBERS_AT_ONCE = 2**22
_TILE = 32


class Received(NamedTuple):
    llr: torch.Tensor
    valid: torch.Tensor


class CodedLink:
    """A block is one codeword of every user, sent in `frames` frames.

    Each user permutes its codeword with its own row of `interleavers`, fills up the last symbol with zeros, and
    sends the bits in that order, a symbol a frame.

    Args:
        code: an `LDPC`, or any object with `n`, `k`, `encode` and `decode`; see docs/coding.md.
        interleave: False sends each codeword in its own order.
    """

    def __init__(self, system: System, code: Code, modulation: str | None = None, *, interleave: bool = True) -> None:
        bits = bits_per_symbol(system, modulation)
        self._system, self._modulation = system, None if modulation == "bpsk" else modulation
        with torch.no_grad():
            # A subclass may have a decoder of its own, so it stands in.
            self._coder: Coder = (
                LdpcCoder(code.to(system.device)) if type(code) is LDPC else StandIn(code, system.device)
            )
        self._layout, self._k = Layout(system.users, int(code.n), bits, bool(interleave)), int(code.k)

    @property
    def n(self) -> int:
        return self._layout.n

    @property
    def k(self) -> int:
        return self._k

    @property
    def frames(self) -> int:
        """In a block."""
        return self._layout.frames

    @property
    def rate(self) -> float:
        """Information bits over sent bits, the padding among them."""
        return self.k / (self.frames * self._layout.bits)

    @property
    def interleavers(self) -> torch.Tensor:
        """[users, n]: the i-th bit that user j sends is bit `interleavers[j, i]` of its codeword."""
        return self._layout.interleavers()

    @property
    def description(self) -> str:
        return f"({self.n}, {self.k}) {'LDPC ' * isinstance(self._coder, LdpcCoder)}code"

    def record(self) -> dict[str, Any]:
        """What tells this code, decoder and layout from others, as JSON."""
        return {"n": self.n, "k": self.k, "interleave": self._layout.interleave, **self._coder.record()}

    def with_system(self, system: System) -> Self:
        """The same link over another system, which has as many users and bits a symbol and is on the same device."""
        wanted = (self._layout.users, self._layout.bits, self._system.device)
        if (system.users, bits_per_symbol(system, self._modulation), system.device) != wanted:
            raise ValueError("the system must have {} users of {} bits a symbol, and be on {}".format(*wanted))
        changed = copy.copy(self)
        changed._system = system
        return changed

    def encode(self, bits: Array) -> torch.Tensor:
        """Information bits [..., users, k] to the `bits` of `transmit`, [..., frames, users(, bits)], as uint8."""
        bits = tensor_on("bits", bits, self._system.device)
        if bits.shape[-2:] != (self._system.users, self.k):
            raise ValueError(f"bits must have shape [..., {self._system.users}, {self.k}], not {list(bits.shape)}")
        if not are_bits(bits):
            raise ValueError("bits must be 0 or 1")
        frames = self._encode(bits.to(torch.uint8))
        return frames.reshape(*bits.shape[:-2], *frames.shape[1:])

    def decode(self, y: Array, detector: Detector = bp_detect, passes: int = 1, **keywords: Any) -> torch.Tensor:
        """Samples [..., frames, (antennas,) chips] to the LLRs of the information bits, [..., users, k].

        In a pass the detector's extrinsic LLRs go to the decoder, and the decoder's become the detector's next
        prior. Both start afresh. A block is done when two passes in a row end in the same valid codewords.
        A block in which the detector gives a NaN is all NaN.

        Args:
            detector: `f(y, system, **keywords)`, which returns LLRs, or an `STPGDetector`. With several passes it
                is also given `prior`, and its result must include that.
            keywords: the detector's: `snr_db` or `noise_var`, gains, `antennas` and any settings of its own.
        """
        return self.receive(y, detector, passes, **keywords).llr

    @torch.no_grad()
    def receive(self, y: Array, detector: Detector = bp_detect, passes: int = 1, **keywords: Any) -> Received:
        """What `decode` returns, as `llr`, and `valid` [..., users]: whether a user's decisions satisfy every check."""
        self._check_passes(passes)
        if not callable(detector):
            raise TypeError(f"detector must be a function, such as bp_detect, or an STPGDetector, not {detector!r}")
        batch, varying, fixed = self._by_block(tensor_on("y", y, self._system.device), keywords)
        y, users = varying["y"], self._system.users
        llr = y.new_empty((len(y), users, self.k), dtype=real_dtype(y))
        valid = y.new_empty((len(y), users), dtype=torch.bool)
        step = self._frames_at_once(max(math.prod(tensor.shape[2:]) for tensor in varying.values()))

        def detect(arrays: dict[str, torch.Tensor]) -> torch.Tensor:
            pieces = zip(*(tensor.flatten(0, 1).split(step) for tensor in arrays.values()), strict=True)
            parts = [self._detect(detector, **dict(zip(arrays, piece, strict=True)), **fixed) for piece in pieces]
            return (parts[0] if len(parts) == 1 else torch.cat(parts)).to(llr.dtype)

        for first in range(0, len(y), group := max(1, step // self.frames)):
            some = slice(first, first + group)
            llr[some], valid[some] = self._iterate(detect, passes, {name: t[some] for name, t in varying.items()})
        return Received(llr.view(*batch, users, self.k), valid.view(*batch, users))

    def __repr__(self) -> str:
        return f"CodedLink({self._system!r}, {self.description}, {self.frames} frames a block)"

    def _encode(self, bits: torch.Tensor) -> torch.Tensor:
        return self._layout.to_frames(self._coder.encode(bits.reshape(-1, self.k)), padding=0)

    def _check_passes(self, passes: int) -> None:
        if whole_number("passes", passes) > 1 and self._coder.without_feedback:
            raise ValueError(
                f"{self._coder.without_feedback}, but more than one pass needs the posterior LLRs of all n bits; "
                "return those, or give passes=1"
            )

    def _frames_at_once(self, numbers: int) -> int:
        """Given the numbers in a frame's largest array."""
        return max(1, _NUMBERS_AT_ONCE // max(numbers, self._system.users * self._layout.bits) // _TILE) * _TILE

    def _detect(self, detector: Detector, /, y: torch.Tensor, **keywords: Any) -> torch.Tensor:
        modulation = {} if self._modulation is None else {"modulation": self._modulation}
        given = getattr(detector, "llr", detector)(y, self._system, **modulation, **keywords)
        llr = as_tensor("the detector's result", given).detach().to(y.device)
        shape = [len(y), self._system.users, self._layout.bits][: 2 if self._layout.bits == 1 else 3]
        if list(llr.shape) != shape or not llr.is_floating_point():
            raise ValueError(
                f"a decoder needs real LLRs {shape}, but the detector returned {llr.dtype} {list(llr.shape)}"
            )
        return llr

    def _iterate(
        self, detect: Callable[[dict[str, torch.Tensor]], torch.Tensor], passes: int, arrays: dict[str, torch.Tensor]
    ) -> Received:
        """Runs the passes on some blocks. Those that are done are dropped from the detector's `arrays`."""
        layout, users, limit = self._layout, self._system.users, min(_LARGEST_LLR, self._coder.ceiling)
        active = torch.arange(len(arrays["y"]), device=self._system.device)
        finished: list[list[torch.Tensor]] = []
        before: torch.Tensor | None = None
        for left in reversed(range(passes)):
            detected = detect(arrays)
            words = layout.to_words(detected - arrays["prior"].flatten(0, 1) if "prior" in arrays else detected)
            spoilt = words.clamp_(-limit, limit).view(len(active), -1).sum(dim=1).isnan()
            decoded = self._coder.decode(words.nan_to_num_() if spoilt.any() else words)
            llr, valid = decoded.information.unflatten(0, (-1, users)), decoded.valid.view(-1, users)
            if spoilt.any():
                llr, valid = llr.masked_fill(spoilt[:, None, None], math.nan), valid & ~spoilt[:, None]
            decisions, done = llr < 0, spoilt
            if before is not None:
                done = done | (valid.all(dim=1) & (decisions == before).flatten(1).all(dim=1))
            if not left or done.all():
                finished.append([active, llr, valid])
                break
            assert decoded.posterior is not None
            extrinsic = torch.sub(decoded.posterior, words, out=words).clamp_(-_LARGEST_PRIOR, _LARGEST_PRIOR)
            arrays, before = arrays | {"prior": layout.to_frames(extrinsic, padding=_LARGEST_PRIOR)}, decisions
            if done.any():
                finished.append([active[done], llr[done], valid[done]])
                active, before, arrays = active[~done], before[~done], {name: t[~done] for name, t in arrays.items()}
        if len(finished) == 1:
            return Received(llr, valid)
        blocks, llr, valid = map(torch.cat, zip(*finished, strict=True))
        return Received(llr[blocks.argsort()], valid[blocks.argsort()])

    def _by_block(
        self, y: torch.Tensor, keywords: dict[str, Any]
    ) -> tuple[tuple[int, ...], dict[str, torch.Tensor], dict[str, Any]]:
        """The blocks' dimensions; y and the keywords that vary, each as [blocks, frames, ...]; and the others."""
        mask, fixed = self._system._mask, dict(keywords)
        if "prior" in fixed:
            raise ValueError("the link gives the detector its prior")
        if (fixed.pop("modulation", self._modulation) or "bpsk") != (self._modulation or "bpsk"):
            raise ValueError(
                f"modulation is {keywords['modulation']!r}, but the link's is {self._modulation or 'bpsk'!r}"
            )
        axis = antenna_axis(fixed.get("antennas"))
        block = (self.frames, *axis, mask.chips)
        if y.shape[-len(block) :] != block:
            raise ValueError(
                f"y must have shape [..., {', '.join(map(str, block))}], the frames of a block, not {list(y.shape)}"
            )
        frames = tuple(y.shape[: 1 - len(block)])
        varying = {"y": y.reshape(-1, *block)}
        for name in ("snr_db", "noise_var", "user_gains", "edge_gains"):
            if not isinstance(fixed.get(name), torch.Tensor | np.ndarray) or not fixed[name].ndim:
                continue
            tensor = tensor_on(name, fixed.pop(name), y.device)
            if name == "noise_var":
                tensor = tensor[(None,) * (y.dim() - tensor.dim())]
            forms: dict[str, list[tuple[int, ...]]] = {
                "snr_db": [()],
                "noise_var": [tuple(tensor.shape[len(frames) :])],
                "user_gains": [(*axis, mask.users)],
                "edge_gains": [(*axis, mask.edges), (*axis, mask.chips, mask.users)],
            }
            row = next((row for row in forms[name] if spreads_over(tensor.shape, frames, row)), None)
            if row is None:
                wanted = [*frames, *forms[name][0]]
                raise ValueError(f"{name} must broadcast to {wanted}, but has shape {list(tensor.shape)}")
            varying[name] = tensor.expand(*frames, *row).reshape(-1, self.frames, *row)
        return frames[:-1], varying, fixed
