"""The mapping of each user's codeword bits onto the frames of a block."""

import functools
from typing import NamedTuple

import numpy as np
import torch


class Layout(NamedTuple):
    """User j's i-th sent bit is bit `interleavers()[j, i]` of its codeword, and bit i % bits of frame i // bits.

    A scrambler inverts that bit where `scramblers()[j, i]` is 1. It leaves the padding alone.
    """

    users: int
    n: int
    bits: int  # of a symbol
    interleave: bool
    scramble: bool = False

    @property
    def frames(self) -> int:
        return -(-self.n // self.bits)

    def interleavers(self) -> torch.Tensor:
        if not self.interleave:
            return torch.arange(self.n).repeat(self.users, 1)
        # NumPy keeps a generator's raw stream the same in every release, so recorded frames stay readable.
        orders = [np.argsort(np.random.PCG64(user).random_raw(self.n), kind="stable") for user in range(self.users)]
        return torch.from_numpy(np.stack(orders))

    def scramblers(self) -> torch.Tensor:
        # The first n numbers of the stream make the interleaver, so these are the top bits of the next n.
        numbers = [np.random.PCG64(user).random_raw(2 * self.n)[self.n :] for user in range(self.users)]
        return torch.from_numpy((np.stack(numbers) >> np.uint64(63)).astype(np.uint8))

    def to_frames(self, words: torch.Tensor, padding: float) -> torch.Tensor:
        """[blocks * users, n] to [blocks, frames, users(, bits)]. They are LLRs, or bits as uint8."""
        frames = _gather(self._scrambled(words.reshape(-1, self.users * self.n)), _indices(self, words.device)[0])
        frames = frames.view(-1, self.frames, self.users, self.bits)
        if unused := -self.n % self.bits:
            frames[:, -1, :, -unused:] = padding
        return frames[..., 0] if self.bits == 1 else frames

    def to_words(self, frames: torch.Tensor) -> torch.Tensor:
        """[blocks * frames, users(, bits)] to [blocks * users, n]."""
        blocks = frames.reshape(-1, self.frames * self.users * self.bits)
        return self._scrambled(_gather(blocks, _indices(self, frames.device)[1])).view(-1, self.n)

    def _scrambled(self, blocks: torch.Tensor) -> torch.Tensor:
        """Takes [blocks, users * n] in the codewords' order. Doing it twice undoes it."""
        if not self.scramble:
            return blocks
        flips, signs = _flips(self, blocks.device)
        return blocks * signs if blocks.is_floating_point() else blocks ^ flips


def _gather(blocks: torch.Tensor, index: torch.Tensor) -> torch.Tensor:
    return blocks.gather(1, index.expand(len(blocks), -1))


# Cached here and not in the layout, so that a link stays small when it is sent to a worker.
@functools.lru_cache(maxsize=2)
def _indices(layout: Layout, device: torch.device) -> tuple[torch.Tensor, torch.Tensor]:
    """Gather indices that reorder a block's bits from codewords to frames, and from frames to codewords."""
    users, n, bits = layout.users, layout.n, layout.bits
    user, sent = np.arange(users)[:, None], np.arange(n)
    in_words = (layout.interleavers().numpy() + user * n).ravel()
    in_frames = (sent // bits * users * bits + sent % bits + user * bits).ravel()
    forth, back = np.zeros(layout.frames * users * bits, np.int64), np.empty(users * n, np.int64)
    forth[in_frames], back[in_words] = in_words, in_frames
    with torch.inference_mode(False):
        return torch.from_numpy(forth).to(device), torch.from_numpy(back).to(device)


@functools.lru_cache(maxsize=2)
def _flips(layout: Layout, device: torch.device) -> tuple[torch.Tensor, torch.Tensor]:
    """The scramblers in the codewords' order, [users * n]: as bits, and as signs for LLRs."""
    with torch.inference_mode(False):
        sent = layout.scramblers()
        flips = torch.empty_like(sent).scatter_(1, layout.interleavers(), sent).flatten().to(device)
        return flips, 1 - 2 * flips.float()
