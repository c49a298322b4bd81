"""`detect`: from received samples to bits, with a check of the decisions."""

from typing import Any

import torch

from .._checks import Array, broadcast_to, tensor_on
from .._coding import Code
from .._constants import warn_of_lost_gradients
from .._detector import Detector
from .._detector.adapter import GivenDetector, from_callable, name_of
from .._detector.conditions import notify_of_other_signature
from .._messages import ConflictingArguments, warn
from .._system import Observation, System
from .._system.channel_state import LinkKeywords, take_link_keywords
from .._system.link import Link, whitened
from .receiver import Detection, Receiver


def detect(
    y: Array,
    system: System,
    detector: GivenDetector = "bp",
    *,
    code: Code | None = None,
    passes: int = 1,
    interleave: bool = True,
    scramble: bool = False,
    prior: Array | None = None,
    **keywords: Any,
) -> Detection:
    """Detects received frames with any detector, decodes them if there is a code, and checks the result.

    It sends its decisions through the system again. If they do not explain the samples, a RuntimeWarning names the
    likely cause: the noise level, the system or the detector. It works in batches, and records no gradient.

    Args:
        y: [..., chips], or [..., antennas, chips]. With a code, whole blocks as `CodedLink.encode` lays them out:
            [blocks, frames, ...], or block after block as [blocks * frames, ...].
        detector: a built-in name, such as "bp", "ep" or "stpg-layered" (which is untrained); an `STPGDetector`; or a
            callable `f(y, system, **keywords)` as for `simulate`.
        code: an `LDPC`, or your own code.
        passes: the turns that detector and decoder take.
        interleave: False if the codewords were sent without interleaving.
        scramble: True if they were sent with the scrambler of `CodedLink`.
        prior: LLRs shaped like the result, which includes them. Not with a code.
        keywords: `snr_db` or `noise_var`, `modulation`, `antennas`, and `user_gains` or `edge_gains`. Any others,
            such as `iterations`, go to the detector; `allow_half` goes to an `LDPC` decoder too.

    Returns:
        A named tuple of `llr`, ln P(0)/P(1), and `bits`, as uint8. They are [..., users] or [..., users, bits]; with a
        code they are the information bits, [blocks, users, k]. `llr` is None for a detector without LLRs, such as "pg".
    """
    link = take_link_keywords(keywords)
    # These are likely mistakes, which `parse` explains.
    link |= {name: keywords.pop(name) for name in ("ebn0_db", "channel", "fading") if name in keywords}
    if not isinstance(detector, str):
        link = _completed(link, from_callable(detector, name_of(detector)))
    observation = Observation.parse(y, system, **link)
    frames = observation.channel.frames
    receiver = Receiver(
        system, detector, observation.channel, code, passes, interleave, scramble, wants_llrs=True, keywords=keywords
    )
    warn_of_lost_gradients(
        receiver.detector.fixed_keywords | keywords | link | {"y": y, "system": system.values, "prior": prior},
        "detect records none; to train through a detector, call the detector itself",
    )
    flat = observation.reshape(-1)
    _, checked = whitened(flat[:0], system)
    if network := receiver.detector.network:
        notify_of_other_signature(network, system)
    if prior is not None and not receiver.detector.takes_prior:
        raise ValueError(f"detector {receiver.detector.label!r} takes no prior")
    priors = _flat_prior(prior, checked, frames, is_coded=code is not None)
    size = receiver.batch_size(observation.channel)
    receiver.require_whole_blocks(len(flat))
    parts = [
        receiver.receive(part, None if priors is None else priors[i * size : (i + 1) * size])
        for i, part in enumerate(flat.split(size))
    ] or [receiver.nothing(flat)]
    for doubt in receiver.doubts():
        warn(doubt)
    leading = receiver.leading_shape(frames)

    def joined(tensors: list[torch.Tensor]) -> torch.Tensor:
        whole = tensors[0] if len(tensors) == 1 else torch.cat(tensors)
        return whole if leading is None else whole.reshape((*leading, *whole.shape[1:]))

    llrs = [part.llr for part in parts if part.llr is not None]
    return Detection(joined(llrs) if len(llrs) == len(parts) else None, joined([part.bits for part in parts]))


def _completed(link: dict[str, Any], detector: Detector) -> dict[str, Any]:
    """With what the detector has fixed for itself, since the check of the decisions must know that too."""
    detector.warn_of_overrides(link)
    own = {name: value for name, value in detector.fixed_keywords.items() if name in LinkKeywords.__annotations__}
    declared = {"modulation": detector.modulation.keyword} if detector.modulation else {}
    return declared | own | {name: value for name, value in link.items() if value is not None}


def _flat_prior(prior: Array | None, link: Link, frames: tuple[int, ...], is_coded: bool) -> torch.Tensor | None:
    if prior is None:
        return None
    if is_coded:
        raise ConflictingArguments("prior cannot be used with a code, whose decoder gives the detector its prior")
    prior = broadcast_to("prior", tensor_on("prior", prior, link.system.device), frames, link.bit_shape())
    return prior.reshape(-1, *link.bit_shape())
