"""A pass of `scdma detect` over its input: frame by frame, or with a code block by block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from numpy.typing import NDArray

from .._coding import CodedLink
from .._simulation.progress import Progress
from .detect_inputs import Batch, Inputs
from .detect_receiver import Receiver
from .detect_residual import ResidualCheck

_TILE = 32  # the most frames that a kernel takes at once


@dataclass
class Detection:
    """Gives the bits or the LLRs of each frame."""

    inputs: Inputs
    receiver: Receiver
    check: ResidualCheck
    llr: bool

    @property
    def leading_shape(self) -> tuple[int, ...] | None:
        """Of the result; None for one axis."""
        return self.inputs.samples.leading_shape

    def results(self, frames_at_once: int, progress: Progress) -> Iterator[NDArray[Any]]:
        shape, done = self.inputs.samples.leading_shape, 0
        for batch in self.inputs.batches(self._batch_size(frames_at_once)):
            result = self._result(batch, done)
            done += len(batch.y)
            progress.update("detecting", 0 if shape is None else done / math.prod(shape), f"{done:,} frames")
            yield result.cpu().numpy()

    def summary(self, count: int) -> str:
        return f"{'LLRs' if self.llr else 'bits'} of {count:,} frame{'s' * (count != 1)}"

    def doubt(self) -> str | None:
        """About the result, beyond what the residual shows."""
        return None

    def _batch_size(self, most: int) -> int:
        return most // _TILE * _TILE or max(most, 1)

    def _result(self, batch: Batch, done: int) -> torch.Tensor:
        soft = self._without_nan(self.receiver.soft(batch), "frame", done)
        bits = self.receiver.bits(soft, batch)
        self.check.watch(batch, bits)
        return soft if self.llr else bits

    def _without_nan(self, soft: torch.Tensor, unit: str, done: int) -> torch.Tensor:
        if len(failed := soft.isnan().flatten(1).any(dim=1).nonzero()):
            raise FloatingPointError(
                f"{self.inputs.samples.path}: the detector gave NaN for {unit} {done + int(failed[0]) + 1} "
                "(counting from 1); check the scale of its samples and gains, and the noise level"
            )
        return soft


@dataclass
class Decoding(Detection):
    """Gives the information bits of each block, or their LLRs, and counts the words that are no codewords."""

    link: CodedLink
    passes: int
    words: int = 0
    invalid: int = 0

    def __post_init__(self) -> None:
        if (shape := self.inputs.samples.leading_shape) is not None:
            self._require_whole_blocks(math.prod(shape))

    @property
    def leading_shape(self) -> tuple[int, ...] | None:
        shape = self.inputs.samples.leading_shape or ()
        return shape[:-1] if len(shape) > 1 and shape[-1] == self.link.frames else None

    def summary(self, count: int) -> str:
        return f"information {'LLRs' if self.llr else 'bits'} of {count:,} block{'s' * (count != 1)}"

    def doubt(self) -> str | None:
        if not self.invalid:
            return None
        found = f"{self.invalid:,} of {self.words:,} decoded words are no codewords, so they probably have errors"
        if 2 * self.invalid <= self.words:
            return found
        return (
            f"{found}. The SNR may be too low for {self.passes} pass{'es' * (self.passes > 1)}, so try more --passes; "
            "or the code, --no-interleave or the system are not those of these frames."
        )

    def _batch_size(self, most: int) -> int:
        return max(most // self.link.frames, 1) * self.link.frames

    def _result(self, batch: Batch, done: int) -> torch.Tensor:
        self._require_whole_blocks(done + len(batch.y))
        self.check.watch(batch, None)
        y, keywords = batch.changed(lambda tensor: tensor.unflatten(0, (-1, self.link.frames)))
        llr, valid = self.link.receive(y, self.receiver.detector, self.passes, **keywords)
        self._without_nan(llr, "block", done // self.link.frames)
        self.words, self.invalid = self.words + valid.numel(), self.invalid + int((~valid).sum())
        return llr if self.llr else (llr < 0).to(torch.uint8)

    def _require_whole_blocks(self, frames: int) -> None:
        if frames % self.link.frames:
            raise ValueError(
                f"{self.inputs.samples.path}: holds {frames:,} frames, but a codeword of the {self.link.description} "
                f"takes {self.link.frames:,}, so they must be a multiple of that"
            )
