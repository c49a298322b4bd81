"""Turns whatever a user passes as a detector into a `Detector`: a name, a function, a `partial` or a module."""

from functools import partial
from typing import Any

from .._messages import ConflictingArguments, argument
from .._ops.stpg import stpg_detect
from .._system import ChannelState, System
from .._system.modulation import MODULATIONS, modulation_named
from .built_ins import BUILT_INS, Function, Settings, Trainable, entry_named
from .interface import Detector, DetectorFunction, called_object, has_argument, network_in, unwrapped
from .module import STPGDetector

GivenDetector = str | DetectorFunction

_CHECK_OWN_DETECTOR = (
    "Check that it returns signed LLRs ln P(0)/P(1) in the users' order, that it allows for snr_db and the gains, "
    "and that its steps are not too large for this SNR"
)


def as_detector(
    given: GivenDetector, system: System, channel: ChannelState, label: str | None = None, /, **keywords: Any
) -> Detector:
    """The detector for frames of this system over such a channel, with its own `keywords`, such as `iterations`.

    A built-in STPG comes untrained.
    """
    label = name_of(given) if label is None else label
    if not isinstance(given, str):
        detector = from_callable(given, label).with_keywords(**keywords)
        detector.require_modulation(channel.modulation)
        return detector
    if entry_named(given, system).learn_signature:
        raise ValueError(f"detector {given!r} learns a signature of its own; train one, and pass that detector")
    for name in keywords.keys() & {"train_snr_db", "train_batches"}:
        raise ValueError(f"{name} cannot be used here, where no detector is trained")
    settings = Settings(**{name: keywords.pop(name) for name in vars(Settings()) if name in keywords})
    for unused in settings.unused_by([given]):
        raise ConflictingArguments(argument(unused) + f" cannot be used with {given}, on which it has no effect")
    return from_name(given, system, channel, settings, label, **keywords)


def from_name(
    name: str, system: System, channel: ChannelState, settings: Settings, label: str, /, **keywords: Any
) -> Detector:
    """It takes those of the `settings` that apply to it."""
    entry = entry_named(name, system)
    if isinstance(entry, Trainable):
        network = entry.untrained(settings, channel.modulation, channel.has_unequal_powers).to(system.device)
        function = partial(network, allow_half=settings.allow_half, **keywords)
    else:
        used = {name: value for name, value in settings.used_by(entry).items() if value is not None}
        function = partial(entry.function, **used | keywords)
    returns: Any = "llrs" if entry.gives_llrs and not isinstance(entry, Trainable) else "symbols"
    return Detector(function, label, returns, entry.takes_prior, None, entry.remedy, name=name)


def from_callable(function: DetectorFunction, label: str) -> Detector:
    """Our own functions and modules are recognised, also inside a `partial`."""
    inner = unwrapped(function)
    modulation = MODULATIONS.get(str(inner.keywords.get("modulation")))
    if network := network_in(function):
        remedy = BUILT_INS["stpg-layered" if network.schedule == "layered" else "stpg"].remedy
        returns: Any = "unknown"  # a subclass may have other methods, or change these
        if getattr(inner.func, "__func__", None) is STPGDetector.llr:
            returns = "llrs"
        elif called_object(inner.func) is network and type(network).forward is STPGDetector.forward:
            returns = "symbols"
        return Detector(function, label, returns, True, modulation_named(network.modulation), remedy)
    for entry in BUILT_INS.values():
        if isinstance(entry, Function) and unwrapped(entry.function).func is inner.func:
            return Detector(function, label, "llrs", entry.takes_prior, modulation, entry.remedy)
    returns = "symbols" if inner.func is stpg_detect else "unknown"
    return Detector(function, label, returns, has_argument(function, "prior"), modulation, _CHECK_OWN_DETECTOR)


def name_of(given: GivenDetector) -> str:
    if isinstance(given, str):
        return given
    if not callable(given):
        raise TypeError(
            "a detector must be a built-in name or a callable, such as bp_detect, or an STPGDetector, "
            f"not {type(given).__name__}"
        )
    inner = unwrapped(given).func
    return getattr(inner, "__name__", type(inner).__name__)


def takes_half(given: GivenDetector) -> bool:
    """Whether the setting `allow_half` is known to apply to it."""
    if isinstance(given, str):
        return given in BUILT_INS and "allow_half" in BUILT_INS[given].settings
    return callable(given) and network_in(given) is not None
