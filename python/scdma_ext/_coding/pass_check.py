"""Noticing without the sent bits that passes make a link worse.

Passes that help bring the decoded words closer to the samples. So the words of the first pass and of the last are sent
through the system again, and their residuals are compared. Blocks that have settled on codewords are left out.
"""

import math
from dataclasses import replace

import torch

from .._detector import Detector
from .._measures import PairedErrors
from .._messages import Message, argument
from .._ops.frames import without_noise
from .._system import Observation, System
from .._system.arithmetic import squared_magnitude
from .._system.link import whitened
from .layout import Layout

_TIMES_FIRST_PASS = 1.5
_LEAST_UNSETTLED = 0.25  # of all blocks; with fewer, what the passes mend in the others may outweigh the harm
_LEAST_CHANGED = 0.1  # of their bits; most sound links change fewer, and are spared the comparison
_MOST_BLOCKS, _MOST_SAMPLES = 16, 2**12  # that are looked at in one go


def remedy_for_passes(is_scrambled: bool) -> Message:
    """What to do if passes make a link worse."""
    if is_scrambled:
        return "The detector may be too sure of its LLRs, so give fewer " + argument("passes")
    return (
        "Users whose signatures are alike, as in IDMA, need a scrambler: send and receive with "
        + argument("scramble", in_python="scramble=True")
        + ", or give fewer "
        + argument("passes")
    )


class PassCheck:
    """Watches a sample of the blocks that have not settled by the last pass."""

    def __init__(self, system: System, layout: Layout, detector: Detector) -> None:
        self._system, self._layout, self._detector = system, layout, detector
        self._residuals = PairedErrors()
        self._blocks = self._unsettled = 0

    def count(self, blocks: int) -> None:
        """Notes that so many more blocks are decoded, whether they settle or not."""
        self._blocks += blocks

    def watch(self, blocks: Observation, unsettled: torch.Tensor, first: torch.Tensor, last: torch.Tensor) -> None:
        """`first` and `last` are decided words [blocks, users, n], and `unsettled` numbers some of those blocks."""
        self._unsettled += len(unsettled)
        if int((first ^ last).count_nonzero()) < _LEAST_CHANGED * len(unsettled) * math.prod(last.shape[1:]):
            return
        chosen = unsettled[:: -(-len(unsettled) // _MOST_BLOCKS)]
        frames = min(self._layout.frames, max(_MOST_SAMPLES // (len(chosen) * blocks.y[0, 0].numel()), 16))
        sample = blocks.map(lambda tensor: tensor[chosen, :frames].flatten(0, 1))
        if sample.channel.snr_db is None and sample.channel.noise_var is None:
            fixed = self._detector.fixed_keywords
            sample.channel = replace(sample.channel, snr_db=fixed.get("snr_db"), noise_var=fixed.get("noise_var"))
        try:
            y, link = whitened(sample, self._system)
        except (TypeError, ValueError, RuntimeError):
            return  # a user's detector may know the noise level by itself, or take samples that ours do not

        def residual(words: torch.Tensor) -> torch.Tensor:
            """Of each frame, in units of the noise."""
            bits = self._layout.to_frames(words[chosen].to(torch.uint8), padding=0)[:, :frames]
            return (squared_magnitude(y - without_noise(link, bits)[1]) / link.noise_var).sum(dim=-1).double().cpu()

        before = after = residual(last)
        if after.sum() > _TIMES_FIRST_PASS * y.numel():  # near the noise, the first pass cannot have been much better
            # Wrong words can fit the noise as well as the signal, which does not make them better than the right ones.
            before = residual(first)
            before += max(y.numel() - float(before.sum()), 0) / len(before)
        self._residuals += PairedErrors.summarise([before.numpy(), after.numpy()])

    def doubt(self) -> Message | None:
        residuals = self._residuals
        if self._unsettled < _LEAST_UNSETTLED * self._blocks or not residuals.second_is_worse(_TIMES_FIRST_PASS):
            return None
        return (
            f"the passes make this link worse: {self._unsettled:,} of {self._blocks:,} blocks do not settle, and their "
            f"decoded words leave at least {residuals.second / residuals.first:.1f} times the residual that they left "
            "after the first pass. " + remedy_for_passes(self._layout.scramble)
        )
