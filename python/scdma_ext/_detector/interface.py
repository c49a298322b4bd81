"""The one type of detector that `simulate`, `detect` and `CodedLink` work with. `as_detector` makes it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Number as Scalar
from typing import Any, Literal, Self

import torch

from .._messages import ConflictingArguments, argument, warn
from .._system import Observation, System
from .._system.modulation import Modulation
from .._system.system import bit_shape
from .built_ins import BUILT_INS, BuiltIn
from .module import STPGDetector
from .outputs import as_output, as_soft_bits, cannot_be_llrs

DECODER_MAY_FAIL = "the decoder will probably fail"

DetectorFunction = Callable[..., Any]  # f(y, system, **keywords)


@dataclass(frozen=True)
class Detector:
    """A detector's function, and what it declares about itself.

    Attributes:
        label: what messages call it.
        returns: bit "llrs", or soft "symbols". For a user's own function that is "unknown", and its output shows it.
        takes_prior: whether it has the argument `prior`, which turns with a decoder need.
        modulation: the only one that it can detect; None for any.
        remedy: the likely cause if it fails, and what to do.
        name: that of a built-in detector; None if the user gave a callable.
    """

    function: DetectorFunction
    label: str
    returns: Literal["llrs", "symbols", "unknown"]
    takes_prior: bool
    modulation: Modulation | None
    remedy: str
    name: str | None = None

    def __call__(self, observation: Observation, system: System, prior: torch.Tensor | None = None) -> torch.Tensor:
        """The function's output for frames [frames, ...]."""
        keywords = observation.channel.keywords()
        if prior is not None:
            keywords["prior"] = prior
        return as_output(self.label, self.function(observation.y, system, **keywords), system.device)

    def soft_bits(self, output: torch.Tensor, observation: Observation, system: System) -> torch.Tensor:
        """From its output, a number for each bit that is negative where the decision is 1."""
        modulation = observation.channel.modulation
        return as_soft_bits(self.label, output, (len(observation), *bit_shape(system, modulation)), modulation)

    def llrs(self, observation: Observation, system: System, prior: torch.Tensor | None = None) -> torch.Tensor:
        """Its output, which must have the shape of LLRs."""
        output = self(observation, system, prior)
        shape = [len(observation), *bit_shape(system, observation.channel.modulation)]
        if list(output.shape) != shape or not output.is_floating_point():
            raise ValueError(
                f"a decoder needs real LLRs {shape}, but detector {self.label!r} returned {output.dtype} "
                f"{list(output.shape)}"
            )
        return output

    def warn_unless_llrs(self, output: torch.Tensor, consequence: str) -> bool:
        """Warns if an output that has the shape of LLRs holds something else. Returns whether it may hold LLRs."""
        if self.returns == "llrs" or (self.returns == "unknown" and not cannot_be_llrs(output)):
            return True
        warn(
            f"detector {self.label!r} returns soft symbols, decisions or probabilities, not LLRs ln P(0)/P(1), so "
            f"{consequence}. Pass an STPGDetector itself, or have your function call its method llr"
        )
        return False

    @property
    def network(self) -> STPGDetector | None:
        """The `STPGDetector` that does the work, if there is one in sight."""
        return network_in(self.function)

    @property
    def fixed_keywords(self) -> dict[str, Any]:
        """Those that the user has fixed with `functools.partial`."""
        return unwrapped(self.function).keywords

    def with_keywords(self, **keywords: Any) -> Self:
        if not keywords:
            return self
        self.warn_of_overrides(keywords)
        return replace(self, function=partial(self.function, **keywords))

    def warn_of_overrides(self, keywords: Mapping[str, Any]) -> None:
        """Calling a `partial` with one of its own keywords replaces that value, which its author may not expect."""
        for name, fixed in self.fixed_keywords.items():
            if name in keywords and not _is_same(fixed, keywords[name]):
                shown = f"{name}={fixed!r}" if isinstance(fixed, Scalar | str | None) else name
                warn(
                    f"detector {self.label!r} fixes {shown} with functools.partial, but that is overridden, since it "
                    f"is called with {name} too. Leave it out; or, to study a mismatch, replace it in a function of "
                    f"your own: lambda y, system, **link: detector(y, system, **link | {{{name!r}: value}})"
                )

    def require_modulation(self, modulation: Modulation) -> None:
        is_overridden = modulation.keyword is not None and "modulation" in self.fixed_keywords and not self.network
        if self.modulation is not None and self.modulation != modulation and not is_overridden:
            raise ConflictingArguments(
                f"detector {self.label!r} is for {self.modulation.name}, but the frames are {modulation.name}; give "
                + argument("modulation", self.modulation.name)
            )

    def preferring_llrs(self) -> Self:
        """With the method `llr` in place of the call itself, for an `STPGDetector` or another object that has one."""
        inner = unwrapped(self.function)
        llr = getattr(called_object(inner.func), "llr", None)
        # A layer of a module may be called llr too.
        if not (inspect.ismethod(llr) or (callable(llr) and has_argument(llr, "snr_db"))):
            return self
        function = partial(llr, *inner.args, **inner.keywords) if isinstance(self.function, partial) else llr
        returns: Any = "llrs" if getattr(llr, "__func__", None) is STPGDetector.llr else "unknown"
        return replace(self, function=function, returns=returns, takes_prior=has_argument(function, "prior"))

    def for_decoder(self, passes: int) -> Self:
        """The form that feeds a decoder for so many passes. Raises if it is known that there is none."""
        detector = self.preferring_llrs()
        if self.name is not None:
            _require_suited_to_decoder(self.name, passes)
        if passes > 1 and not detector.takes_prior:
            raise ValueError(
                f"detector {self.label!r} has no argument prior, which more than one pass needs; give "
                + argument("passes", 1)
            )
        return detector


def unwrapped(function: DetectorFunction) -> "partial[Any]":
    """As one `partial` whose `func` is not another."""
    args: tuple[Any, ...] = ()
    keywords: dict[str, Any] = {}
    while isinstance(function, partial):
        args, keywords = function.args + args, function.keywords | keywords
        function = function.func
    return partial(function, *args, **keywords)


def network_in(function: DetectorFunction) -> STPGDetector | None:
    """The `STPGDetector` that this is, or whose method or `partial` it is."""
    inner = unwrapped(function).func
    owner = getattr(inner, "__self__", inner)
    return owner if isinstance(owner, STPGDetector) else None


def has_argument(function: DetectorFunction, name: str) -> bool:
    inner = unwrapped(function).func
    try:
        inspect.signature(inner.forward if isinstance(inner, torch.nn.Module) else inner).bind_partial(**{name: None})
    except TypeError:
        return False
    except ValueError:  # it has no signature to read
        pass
    return True


def called_object(function: DetectorFunction) -> object:
    """`module.forward`, `module.__call__` and torch's wrappers for several devices stand for the module."""
    if isinstance(function, torch.nn.DataParallel | torch.nn.parallel.DistributedDataParallel):
        return function.module
    owner = getattr(function, "__self__", None)
    return owner if any(function == getattr(owner, name, None) for name in ("forward", "__call__")) else function


def _is_same(first: Any, second: Any) -> bool:
    return first is second or (isinstance(first, Scalar | str) and isinstance(second, Scalar | str) and first == second)


def _require_suited_to_decoder(name: str, passes: int) -> None:
    def suits(entry: BuiltIn) -> bool:
        return entry.gives_llrs and (entry.takes_prior or passes == 1)

    if not suits(BUILT_INS[name]):
        cause, lack = "code", "gives no LLRs for a decoder"
        if BUILT_INS[name].gives_llrs:
            cause, lack = "passes", "takes no prior, so it serves one pass only"
        others = ", ".join(other for other, entry in BUILT_INS.items() if suits(entry))
        raise ConflictingArguments(
            argument(cause) + f" cannot be used with {name}: detector {name!r} {lack}; this link takes {others}"
        )
