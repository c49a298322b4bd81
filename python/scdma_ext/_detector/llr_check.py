"""Tries a user's detector on some frames, before a decoder relies on its LLRs."""

from functools import partial

import torch

from .._measures import Outcome
from .._ops.frames import draw_frames
from .._system import Channel, Observation, System
from .._system.randomness import TRANSMIT_STREAM, Source
from .interface import DECODER_MAY_FAIL, Detector
from .outputs import cannot_be_llrs

_TEST_BITS = 2048
_TEST_PRIOR = 2.0


@torch.no_grad()
def check_llrs(detector: Detector, system: System, channel: Channel, snr_db: float, *, with_prior: bool) -> None:
    """Raises for what would give a curve, but a wrong one: results that are no LLRs, or that leave out the prior."""
    frames, label = -(-_TEST_BITS // channel._frame_bits(system)), detector.label
    sent = draw_frames(system, frames, channel=channel, snr_db=snr_db, seed=0, stream=TRANSMIT_STREAM)
    llr = detector.llrs(sent.observation, system)
    if llr.isnan().any():
        return  # the simulation names the block
    ber, sizes = Outcome(llr, sent.bits).ber(), llr.abs()
    # LLRs within +-1 would be wrong more than a quarter of the time, and some of them would be negative.
    is_bounded = sizes.max() <= 1 and (ber < 0.2 or llr.min() >= 0 < llr.max())
    if is_bounded or (ber > 0 and sizes.min() == sizes.max() > 0):
        raise ValueError(f"detector {label!r} returns soft symbols or decisions, but a decoder needs LLRs ln P(0)/P(1)")
    if ber > 0.6:
        raise ValueError(f"detector {label!r} is mostly wrong; its LLRs must be ln P(0)/P(1), so negate Sionna's")
    detector.warn_unless_llrs(llr, DECODER_MAY_FAIL)
    if with_prior:
        check_prior(detector, sent.observation, system, llr)


def check_prior(detector: Detector, observation: Observation, system: System, llr: torch.Tensor | None = None) -> None:
    """Raises if the LLRs leave out their prior. It needs no sent bits. `llr` is the output without one, if known."""
    detect = partial(detector.llrs, observation, system)
    llr = detect() if llr is None else llr
    if cannot_be_llrs(llr):
        return  # which has a message of its own
    frames, sizes, label = len(observation), llr.abs(), detector.label
    # A prior with random signs leaves the extrinsic LLRs as they were, on average, so all of it must show in the
    # output. Any prior may also change their scale, as it does STPG's. Subtracting the opposite prior cancels that.
    signs = Source(system, frames, 1, TRANSMIT_STREAM).bits_and_signs(llr[0].numel())[1].view(llr.shape)
    prior = (_TEST_PRIOR * signs).to(observation.y.real.dtype)
    unclipped = sizes < min(float(sizes.max()), 1e3)
    shares = ((detect(prior) - detect(-prior)) / (2 * prior))[unclipped]
    if len(shares) >= 100 and shares.median() < 0.3:
        raise ValueError(
            f"the LLRs of detector {label!r} do not include the prior that it is given; "
            "add the prior to extrinsic LLRs, or give passes=1"
        )
