"""A coded link: each user sends a codeword over many frames, and the receiver's detector and decoder take turns."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import torch

from .._checks import Array, are_bits, tensor_on, whole_number
from .._constants import as_constant, warn_of_lost_gradients
from .._detector import Detector, as_detector
from .._detector.adapter import GivenDetector
from .._detector.interface import DECODER_MAY_FAIL
from .._messages import warn
from .._ops.bp import bp_detect
from .._system import Observation, System
from .._system.arithmetic import real_dtype
from .._system.channel_state import take_link_keywords
from .._system.gains import antenna_axis
from .._system.modulation import Modulation, modulation_named
from .._system.system import bits_per_symbol, modulation_for
from .adapter import CodeAdapter
from .coder import Code, Coder, LdpcCoder
from .layout import Layout
from .ldpc import LDPC
from .pass_check import PassCheck

# Extrinsic LLRs are differences, which lose their precision if the terms are larger than these.
_LARGEST_PRIOR, _LARGEST_LLR = 20.0, 1e4
_NUMBERS_AT_ONCE = 2**22
_TILE = 32


class Received(NamedTuple):
    llr: torch.Tensor
    valid: torch.Tensor


class CodedLink:
    """A block is one codeword of every user, sent in `frames` frames.

    Each user permutes its codeword with its own row of `interleavers`, fills up the last symbol with zeros, and
    sends the bits in that order, a symbol a frame. docs/coding.md gives the exact layout.

    Args:
        code: an `LDPC`, or any object with `n`, `k`, `encode` and `decode`; see docs/coding.md.
        interleave: False sends each codeword in its own order.
        scramble: inverts the interleaved bits by a fixed sequence for each user. Several passes need it where the
            signature does not tell the users apart, as in IDMA.
    """

    def __init__(
        self,
        system: System,
        code: Code,
        modulation: str | None = None,
        *,
        interleave: bool = True,
        scramble: bool = False,
    ) -> None:
        self._system, self._modulation = system, modulation_for(system, modulation)
        bits = bits_per_symbol(system, self._modulation)
        with torch.no_grad():
            # A subclass may have a decoder of its own, so it is treated as a user's own code.
            self._coder: Coder = (
                LdpcCoder(code.to(system.device)) if type(code) is LDPC else CodeAdapter(code, system.device)
            )
        self._layout, self._k = Layout(system.users, int(code.n), bits, bool(interleave), bool(scramble)), int(code.k)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if not isinstance(modulation := state["_modulation"], Modulation):  # pickled by release 0.2.0
            coder = state["_coder"]
            code = coder.code if isinstance(coder, LdpcCoder) else coder._code
            state = vars(CodedLink(state["_system"], code, modulation, interleave=state["_layout"].interleave))
        vars(self).update(state)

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
        scramble = {"scramble": True} if self._layout.scramble else {}  # so that earlier records still match
        return {"n": self.n, "k": self.k, "interleave": self._layout.interleave, **scramble, **self._coder.record()}

    def with_system(self, system: System) -> Self:
        """The same link over another system, which has as many users and bits a symbol and is on the same device."""
        wanted = (self._layout.users, self._layout.bits, self._system.device)
        if (
            system.users,
            bits_per_symbol(system, modulation_for(system, self._modulation.keyword)),
            system.device,
        ) != wanted:
            raise ValueError("the system must have {} users of {} bits a symbol, and be on {}".format(*wanted))
        changed = copy.copy(self)
        changed._system = system
        return changed

    def encode(self, bits: Array) -> torch.Tensor:
        """Information bits [..., users, k] to the `bits` of `transmit`, [..., frames, users(, bits)], as uint8."""
        bits = as_constant("bits", tensor_on("bits", bits, self._system.device), "encoding is not differentiable")
        if bits.shape[-2:] != (self._system.users, self.k):
            raise ValueError(f"bits must have shape [..., {self._system.users}, {self.k}], not {list(bits.shape)}")
        if not are_bits(bits):
            raise ValueError("bits must be 0 or 1")
        frames = self._encode(bits.to(torch.uint8))
        return frames.reshape(*bits.shape[:-2], *frames.shape[1:])

    def decode(self, y: Array, detector: GivenDetector = bp_detect, passes: int = 1, **keywords: Any) -> torch.Tensor:
        """Samples [..., frames, (antennas,) chips] to the LLRs of the information bits, [..., users, k].

        In a pass the detector's extrinsic LLRs go to the decoder, and the decoder's become the detector's next
        prior. Both start afresh. A block is done when two passes in a row end in the same valid codewords.
        A block in which the detector gives a NaN is all NaN. Passes that plainly make the result worse get a
        RuntimeWarning.

        Args:
            detector: a built-in name, an `STPGDetector`, or a function `f(y, system, **keywords)` that returns LLRs.
                With several passes it is also given `prior`, and its result must include that. Results that cannot
                be LLRs get a RuntimeWarning.
            keywords: the detector's: `snr_db` or `noise_var`, gains, `antennas` and any settings of its own.
        """
        return self.receive(y, detector, passes, **keywords).llr

    def receive(self, y: Array, detector: GivenDetector = bp_detect, passes: int = 1, **keywords: Any) -> Received:
        """What `decode` returns, as `llr`, and `valid` [..., users]: whether a user's decisions satisfy every check."""
        self._check_passes(passes)
        if "prior" in keywords:
            raise ValueError("the link gives the detector its prior")
        link = take_link_keywords(keywords)
        observation = self._observation(y, link)
        chosen = as_detector(detector, self._system, observation.channel, **keywords).for_decoder(passes)
        chosen.warn_of_overrides(observation.channel.keywords() | link | ({"prior": ...} if passes > 1 else {}))
        warn_of_lost_gradients(
            chosen.fixed_keywords | keywords | link | {"y": y, "system": self._system.values},
            "a CodedLink records none; to train through it, call a detector and scdma_ext.reference.ldpc_decode",
        )
        blocks, check = observation.channel.frames[:-1], self._pass_check(chosen)
        flat = observation if len(blocks) == 1 else observation.reshape(-1, self.frames)
        llr, valid = self._receive(flat, chosen, passes, check=check)
        if doubt := check.doubt():
            warn(doubt)
        if len(blocks) == 1:
            return Received(llr, valid)
        return Received(llr.view(*blocks, *llr.shape[1:]), valid.view(*blocks, *valid.shape[1:]))

    def __repr__(self) -> str:
        scrambled = ", scrambled" * self._layout.scramble
        return f"CodedLink({self._system!r}, {self.description}{scrambled}, {self.frames} frames a block)"

    def _encode(self, bits: torch.Tensor) -> torch.Tensor:
        return self._layout.to_frames(self._coder.encode(bits.reshape(-1, self.k)), padding=0)

    def _check_passes(self, passes: int) -> None:
        if whole_number("passes", passes) > 1 and self._coder.single_pass_reason:
            raise ValueError(
                f"{self._coder.single_pass_reason}, but more than one pass needs the posterior LLRs of all n bits; "
                "return those, or give passes=1"
            )

    def _pass_check(self, detector: Detector) -> PassCheck:
        return PassCheck(self._system, self._layout, detector)

    def _frames_at_once(self, numbers: int) -> int:
        """Given the numbers in a frame's largest array."""
        return max(1, _NUMBERS_AT_ONCE // max(numbers, self._system.users * self._layout.bits) // _TILE) * _TILE

    def _observation(self, y: Array, link: dict[str, Any]) -> Observation:
        """Checks a user's samples and link keywords."""
        own = self._modulation
        if "modulation" in link and modulation_named(link["modulation"]) != own:
            raise ValueError(f"modulation is {link['modulation']!r}, but the link's is {own.name!r}")
        y = tensor_on("y", y, self._system.device)
        block = (self.frames, *antenna_axis(link.get("antennas")), self._system.chips)
        if y.shape[-len(block) :] != block:
            raise ValueError(
                f"y must have shape [..., {', '.join(map(str, block))}], the frames of a block, not {list(y.shape)}"
            )
        link = link | {"modulation": own.keyword}
        observation = Observation.parse(y, self._system, **link)
        for name in link.keys() & {"snr_db", "noise_var"}:  # a user's detector gets these in the type that was given
            is_array = isinstance(link[name], np.ndarray) and link[name].ndim
            setattr(observation.channel, name, tensor_on(name, link[name], y.device) if is_array else link[name])
        return observation

    @torch.no_grad()
    def _receive(
        self,
        blocks: Observation,
        detector: Detector,
        passes: int,
        *,
        check: PassCheck | None = None,
        first_pass: torch.Tensor | None = None,
    ) -> Received:
        """Decodes [blocks, frames], a few at a time. The detector must come from `Detector.for_decoder`.

        `first_pass` [blocks, users, k] is filled with the LLRs that one pass gives.
        """
        users, dtype = self._system.users, real_dtype(blocks.y)
        llr = blocks.y.new_empty((len(blocks), users, self.k), dtype=dtype)
        valid = blocks.y.new_empty((len(blocks), users), dtype=torch.bool)
        step = self._frames_at_once(max(math.prod(tensor.shape[2:]) for tensor in blocks.tensors()))
        is_first_call = True

        def detect(some: Observation, prior: torch.Tensor | None) -> torch.Tensor:
            nonlocal is_first_call
            parts = [
                detector.llrs(frames, self._system, None if prior is None else prior[i * step : (i + 1) * step])
                for i, frames in enumerate(some.reshape(-1).split(step))
            ]
            if is_first_call:
                detector.warn_unless_llrs(parts[0], DECODER_MAY_FAIL)
                is_first_call = False
            return (parts[0] if len(parts) == 1 else torch.cat(parts)).to(dtype)

        if check:
            check.count(len(blocks))
        group = max(1, step // self.frames)
        for i, some in enumerate(blocks.split(group)):
            place = slice(i * group, (i + 1) * group)
            llr[place], valid[place] = self._iterate(
                detect, passes, some, check, None if first_pass is None else first_pass[place]
            )
        return Received(llr, valid)

    def _iterate(
        self,
        detect: Callable[[Observation, torch.Tensor | None], torch.Tensor],
        passes: int,
        blocks: Observation,
        check: PassCheck | None,
        first_pass: torch.Tensor | None,
    ) -> Received:
        """Runs the passes on some blocks. A block that is done takes no part in later passes."""
        layout, users, limit = self._layout, self._system.users, min(_LARGEST_LLR, self._coder.ceiling)
        active = torch.arange(len(blocks), device=self._system.device)
        finished: list[list[torch.Tensor]] = []
        prior: torch.Tensor | None = None  # [blocks * frames, users(, bits)]
        last_decisions: torch.Tensor | None = None
        first_words: torch.Tensor | None = None  # the first pass's decisions on all bits, [blocks, users, n]
        for passes_left in reversed(range(passes)):
            detected = detect(blocks, prior)
            words = layout.to_words(detected if prior is None else detected - prior)
            has_nan = words.clamp_(-limit, limit).view(len(active), -1).sum(dim=1).isnan()
            any_nan = bool(has_nan.any())
            decoded = self._coder.decode(words.nan_to_num_() if any_nan else words)
            llr, valid = decoded.information.view(-1, users, self.k), decoded.valid.view(-1, users)
            if any_nan:
                llr, valid = llr.masked_fill(has_nan[:, None, None], math.nan), valid & ~has_nan[:, None]
            decisions, done = llr < 0, has_nan
            if last_decisions is not None:
                done = done | (valid.all(dim=1) & (decisions == last_decisions).flatten(1).all(dim=1))
            elif first_pass is not None:
                first_pass.copy_(llr)
            if not passes_left or done.all():
                if check and first_words is not None and not done.all():
                    assert decoded.posterior is not None
                    last_words = (decoded.posterior < 0).reshape(-1, users, self.n)
                    check.watch(blocks, (~done).nonzero().flatten(), first_words[active], last_words)
                finished.append([active, llr, valid])
                break
            assert decoded.posterior is not None
            if check and first_words is None:
                first_words = (decoded.posterior < 0).reshape(-1, users, self.n)
            extrinsic = torch.sub(decoded.posterior, words, out=words).clamp_(-_LARGEST_PRIOR, _LARGEST_PRIOR)
            priors, last_decisions = layout.to_frames(extrinsic, padding=_LARGEST_PRIOR), decisions
            if done.any():
                finished.append([active[done], llr[done], valid[done]])
                rest = (~done).nonzero().flatten()
                active, last_decisions, priors, blocks = active[rest], decisions[rest], priors[rest], blocks[rest]
            prior = priors.flatten(0, 1)
        if len(finished) == 1:
            return Received(llr, valid)
        numbers, llr, valid = map(torch.cat, zip(*finished, strict=True))
        return Received(llr[numbers.argsort()], valid[numbers.argsort()])
