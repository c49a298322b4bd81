"""The BER of a codebook under BP, and its gradient.

Errors are rare, so this uses importance sampling: it draws stronger noise than BP is told of, and weights each frame by
its likelihood ratio. On a small system without fading, that needs a few dozen times fewer frames.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import torch

from .._ops.bp import bp_detect
from .._ops.frames import Transmission, draw_frames, transmit
from .._system import Channel, Codebook
from .._system.arithmetic import squared_magnitude
from .._system.randomness import TRAINING_STREAM, VALIDATION_STREAM
from .measures import Confusions, WeightedErrors, WeightedOutcome, soft_errors

_BITS_A_BATCH = 200_000  # without importance sampling
_GAINS_A_BATCH = 2**26  # which limits the memory with hundreds of antennas
_DOUBTFUL_LLR = 7.0  # a frame whose bits are all surer than this adds next to nothing to the gradient
_MOST_DOUBTFUL_BITS = 12_000
_LOSS_SOFTNESS = 0.8


class Score(NamedTuple):
    ber: float
    noise_var: float  # the mean noise power of erroneous frames
    confusions: torch.Tensor  # [users, sent, decided], unweighted


@dataclass(frozen=True)
class Evaluator:
    channel: Channel
    iterations: int
    seed: int
    snr_db: float = 0.0
    noise_var: float = 1.0  # of the noise that is drawn; BP is told 1

    def require_detectable(self, book: Codebook) -> None:
        """Raises what BP would."""
        self._margins(book, draw_frames(book, 1, channel=self.channel, snr_db=0, seed=0, stream=VALIDATION_STREAM))

    def loss(self, book: Codebook, step: int) -> torch.Tensor:
        """A smooth count of the errors in a batch of training frames."""
        batch = self._batch(book, TRAINING_STREAM, step, _MOST_DOUBTFUL_BITS)
        sent, y = batch.sent, batch.sent.observation.y
        again = transmit(book, bits=sent.bits, seed=0, **sent.actual_channel.keywords())[1]
        y = y + (again - again.detach())  # the same samples, as a function of the codewords
        margins = self._margins(book, replace(sent, observation=replace(sent.observation, y=y)))
        return (soft_errors(margins, _LOSS_SOFTNESS) * batch.weights[:, None, None]).sum()

    def score(self, book: Codebook, batches: int, first_batch: int = 0, enough_errors: float = math.inf) -> Score:
        """On held-out frames."""
        total, confusions = WeightedErrors(), Confusions([])
        for number in range(first_batch, first_batch + batches):
            batch = self._batch(book, VALIDATION_STREAM, number, None)
            total, confusions = total + WeightedErrors.measure(batch), confusions + Confusions.measure(batch)
            if total.errors >= enough_errors:
                break
        noise_var = self.noise_var * total.noise_power / total.errors if total.errors else self.noise_var
        return Score(total.errors / total.bits, max(noise_var, 1), torch.tensor(confusions.counts))

    def tuned(self, book: Codebook, ber: float, highest_db: float) -> Self:
        """Moves to the SNR where the BER is about `ber` or stops falling, up to `highest_db`.

        It also sets the sampling noise variance to the mean noise power of erroneous frames.
        """
        evaluator = replace(self, snr_db=min(self.channel.snr_db(book, 0), highest_db), noise_var=1.0)
        last = 1.0
        while True:
            now, noise_var, _ = evaluator.score(book, 10, enough_errors=100)
            evaluator = replace(evaluator, noise_var=noise_var)
            if now <= ber:
                now = max(now, ber / 30)
                return replace(evaluator, snr_db=evaluator.snr_db - math.log(ber / now) / math.log(last / now))
            if evaluator.snr_db >= highest_db or 0.97 * last < now < 0.05:
                return evaluator
            evaluator, last = replace(evaluator, snr_db=min(evaluator.snr_db + 1, highest_db)), now

    @torch.no_grad()
    def _batch(self, book: Codebook, stream: int, number: int, most_bits: int | None) -> WeightedOutcome:
        frame_bits = book.users * book.bits
        stride = max(16, min(_BITS_A_BATCH // frame_bits, _GAINS_A_BATCH // (self.channel.antennas * len(book.values))))
        count = max(16, round(stride / self.noise_var**2))
        place: dict[str, Any] = {"seed": self.seed, "stream": stream, "first_frame": number * stride}
        frames = draw_frames(book, count, channel=self.channel, snr_db=self.snr_db, keep=["x", "noise"], **place)
        y = frames.observation.y
        y.add_(frames.noise.view_as(y), alpha=math.sqrt(self.noise_var) - 1)
        margins = self._margins(book, frames)
        doubtful = (margins.flatten(1).amin(dim=1) < _DOUBTFUL_LLR).nonzero().flatten()
        chosen = doubtful[: most_bits and max(1, most_bits // frame_bits)]
        frames = frames[chosen]
        weights = (math.log(self.noise_var) - squared_magnitude(frames.noise) * (self.noise_var - 1)).sum(dim=1).exp()
        return WeightedOutcome(
            frames, margins[chosen], weights * (len(doubtful) / max(len(chosen), 1)), count * frame_bits
        )

    def _margins(self, book: Codebook, frames: Transmission) -> torch.Tensor:
        llr = bp_detect(frames.observation.y, book, iterations=self.iterations, **frames.observation.channel.keywords())
        return (llr * (1 - 2 * frames.bits.to(llr.dtype))).reshape(len(llr), book.users, book.bits)


def relabelled(book: Codebook, confusions: torch.Tensor) -> torch.Tensor:
    """The codewords, reordered so that those which are mistaken for each other differ in few bits."""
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
