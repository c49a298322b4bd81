"""A codebook on a channel: how often BP errs with it, and the gradient of that.

Errors are rare, so the noise is made louder than BP is told, and each frame is weighted by its likelihood ratio. On a
small system without fading, that needs a few dozen times fewer frames.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import torch

from .._ops.bp import bp_detect
from .._ops.frames import Frames, draw_frames, transmit
from .._system import Channel, Codebook
from .._system.arithmetic import squared_magnitude
from .._system.modulation import index_of_bits
from .._system.randomness import TRAINING_STREAM, VALIDATION_STREAM

_BITS_A_BATCH = 200_000  # in noise as it is
_DOUBTFUL_LLR = 7.0  # a frame whose bits are all surer than this adds next to nothing to the gradient
_MOST_DOUBTFUL_BITS = 12_000
# A bit counts as sigmoid(-margin / softness) errors. That varies less than a count, but is too high by a factor of
# (pi softness / 2) / sin(pi softness / 2): 5% for a score.
_LOSS_SOFTNESS, _SCORE_SOFTNESS = 0.8, 1 / 3


class Score(NamedTuple):
    ber: float
    loudness: float  # the mean power of the noise in frames with errors
    confusions: torch.Tensor  # [users, sent, decided], unweighted


class _Batch(NamedTuple):
    """The doubtful frames of a batch of `bits` bits."""

    frames: Frames
    margins: torch.Tensor  # LLRs, positive where they are right: [frames, users, bits]
    weights: torch.Tensor
    bits: int


@dataclass(frozen=True)
class Trials:
    channel: Channel
    iterations: int
    seed: int
    snr_db: float = 0.0
    loudness: float = 1.0  # the variance of the noise that is drawn

    def require_detectable(self, book: Codebook) -> None:
        """Raises what BP would."""
        self._margins(book, draw_frames(book, 1, channel=self.channel, snr_db=0, seed=0, stream=VALIDATION_STREAM))

    def loss(self, book: Codebook, step: int) -> torch.Tensor:
        """A smooth count of the errors in a batch of training frames."""
        frames, _, weights, _ = self._batch(book, TRAINING_STREAM, step, _MOST_DOUBTFUL_BITS)
        again = transmit(book, bits=frames.bits, snr_db=self.snr_db, seed=0, **frames.actual_gains)[1]
        y = frames.y + (again - again.detach())  # the same samples, as a function of the codewords
        return (
            torch.sigmoid(self._margins(book, replace(frames, y=y)) / -_LOSS_SOFTNESS) * weights[:, None, None]
        ).sum()

    def score(self, book: Codebook, batches: int, first_batch: int = 0, enough_errors: float = math.inf) -> Score:
        """On held-out frames."""
        size = 1 << book.bits
        confusions = torch.zeros(book.users * size * size, dtype=torch.int64)
        errors, power, bits = 0.0, 0.0, 0
        for number in range(first_batch, first_batch + batches):
            batch = self._batch(book, VALIDATION_STREAM, number, None)
            margins, sent = batch.margins.cpu(), batch.frames.x.cpu()
            # NumPy's sums do not depend on the number of threads.
            by_frame = (
                torch.sigmoid(margins / -_SCORE_SOFTNESS).double().numpy().sum(axis=(1, 2))
                * batch.weights.cpu().numpy()
            )
            errors, bits = errors + by_frame.sum(), bits + batch.bits
            power += (by_frame * squared_magnitude(batch.frames.noise).cpu().numpy().mean(axis=1)).sum()
            places = (torch.arange(book.users) * size + sent) * size + (sent ^ index_of_bits(margins < 0))
            confusions += torch.bincount(places.flatten(), minlength=len(confusions))
            if errors >= enough_errors:
                break
        loudness = self.loudness * power / errors if errors else self.loudness
        return Score(float(errors / bits), max(float(loudness), 1), confusions.view(book.users, size, size))

    def tuned(self, book: Codebook, ber: float, highest_db: float) -> Self:
        """At the SNR where the BER is about this or stops falling, up to `highest_db`, and as loud as errors are."""
        trials = replace(self, snr_db=min(self.channel.snr_db(book, 0), highest_db), loudness=1.0)
        last = 1.0
        while True:
            now, loudness, _ = trials.score(book, 10, enough_errors=100)
            trials = replace(trials, loudness=loudness)
            if now <= ber:
                now = max(now, ber / 30)
                return replace(trials, snr_db=trials.snr_db - math.log(ber / now) / math.log(last / now))
            if trials.snr_db >= highest_db or 0.97 * last < now < 0.05:
                return trials
            trials, last = replace(trials, snr_db=min(trials.snr_db + 1, highest_db)), now

    @torch.no_grad()
    def _batch(self, book: Codebook, stream: int, number: int, most_bits: int | None) -> _Batch:
        frame_bits = book.users * book.bits
        stride = max(16, _BITS_A_BATCH // frame_bits)
        count = max(16, round(stride / self.loudness**2))
        place: dict[str, Any] = {"seed": self.seed, "stream": stream, "first_frame": number * stride}
        frames = draw_frames(book, count, channel=self.channel, snr_db=self.snr_db, **place)
        frames.y.add_(frames.noise.view_as(frames.y), alpha=math.sqrt(self.loudness) - 1)
        margins = self._margins(book, frames)
        doubtful = (margins.flatten(1).amin(dim=1) < _DOUBTFUL_LLR).nonzero().flatten()
        chosen = doubtful[: most_bits and max(1, most_bits // frame_bits)]

        def of_chosen(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: of_chosen(item) for name, item in value.items()}
            return value[chosen] if isinstance(value, torch.Tensor) else value

        frames = Frames(**of_chosen(vars(frames)))
        weights = (math.log(self.loudness) - squared_magnitude(frames.noise) * (self.loudness - 1)).sum(dim=1).exp()
        return _Batch(frames, margins[chosen], weights * (len(doubtful) / max(len(chosen), 1)), count * frame_bits)

    def _margins(self, book: Codebook, frames: Frames) -> torch.Tensor:
        llr = bp_detect(frames.y, book, snr_db=self.snr_db, iterations=self.iterations, **frames.gains)
        return (llr * (1 - 2 * frames.bits.to(llr.dtype))).reshape(len(llr), book.users, book.bits)


def relabelled(book: Codebook, confusions: torch.Tensor) -> torch.Tensor:
    """The codewords, reordered so that those which are taken for each other differ in few bits."""
    size = 1 << book.bits
    differing = torch.tensor([[(first ^ second).bit_count() for second in range(size)] for first in range(size)])
    orders = torch.stack([_best_order(counts, differing) for counts in confusions]).to(book.device)
    return book.values.gather(1, orders[book.indices[1]])


def _best_order(counts: torch.Tensor, differing: torch.Tensor) -> torch.Tensor:
    """Swaps labels while that saves more errors than chance would."""
    order = torch.arange(len(counts))

    def errors(order: torch.Tensor) -> int:
        return int((counts[order][:, order] * differing).sum())

    improved = True
    while improved:
        improved = False
        for first, second in itertools.combinations(range(len(order)), 2):
            swapped = order.clone()
            swapped[[first, second]] = order[[second, first]]
            if errors(swapped) < errors(order) - math.sqrt(errors(order)):
                order, improved = swapped, True
    return order
