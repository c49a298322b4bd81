"""Flooding BP in torch on regular graphs, in the four ways that we found fastest. Frames come last.

Each way has `prepare(samples, signals)`, and `step(prepared, from_chips)`, which is one iteration. Samples are
[antennas, chips, parts, frames] and signals [antennas, chips, degree, symbols, parts, frames or 1], scaled so that
the likelihood is exp(-|y - s|^2).
"""

from typing import Any

import torch

from .edge_lists import EdgeLists


class _Way:
    def __init__(self, lists: EdgeLists, symbols: int, compiled: bool) -> None:
        self.lists, self.symbols = lists, symbols
        self.chips, self.degree = lists.users_of_chip.shape
        labels = torch.arange(symbols, device=lists.users_of_chip.device)
        self.picks = (
            torch.nn.functional.one_hot(torch.cartesian_prod(*[labels] * self.degree), symbols).flatten(1).float()
        )
        self.ones = (labels[:, None] >> torch.arange(symbols.bit_length() - 2, -1, -1, device=labels.device) & 1).T
        self.halves = [side.nonzero().flatten() for ones in self.ones for side in (1 - ones, ones)]
        parts: list[Any] = [self.prepare, self.step, self.finish]
        self._parts = [torch.compile(part, dynamic=False) if compiled else part for part in parts]

    def __call__(self, samples: torch.Tensor, signals: torch.Tensor, iterations: int) -> torch.Tensor:
        """LLRs [frames, users, bits]"""
        prepare, step, finish = self._parts
        prepared, from_chips = prepare(samples, signals)
        for _ in range(iterations):
            from_chips = step(prepared, from_chips)
        return torch.permute(finish(from_chips), (2, 0, 1))

    def log_likelihood(self, samples: torch.Tensor, signals: torch.Tensor) -> torch.Tensor:
        """[chips, combinations, frames]"""
        sent = signals[:, :, 0]
        for slot in range(1, self.degree):
            sent = (sent[:, :, :, None] + signals[:, :, slot, None]).flatten(2, 3)
        return -(samples[:, :, None] - sent).square().sum((0, 3))

    def prepare(self, samples: torch.Tensor, signals: torch.Tensor) -> tuple[Any, torch.Tensor]:
        uniform = samples.new_zeros(self.chips, self.degree, self.symbols, samples.shape[-1])
        return self.log_likelihood(samples, signals), uniform

    def step(self, prepared: Any, from_chips: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def beliefs(self, from_chips: torch.Tensor) -> torch.Tensor:
        return from_chips.flatten(0, 1)[self.lists.edges_of_user].sum(dim=1)

    def to_chips(self, from_chips: torch.Tensor) -> torch.Tensor:
        return self.beliefs(from_chips)[self.lists.users_of_chip] - from_chips

    def finish(self, from_chips: torch.Tensor) -> torch.Tensor:
        sides = self.beliefs(from_chips)[:, torch.stack(self.halves)].logsumexp(2)
        return sides[:, 0::2] - sides[:, 1::2]


class JointWeights(_Way):
    """One exponential for each combination, and all marginals from one product. Messages stop at about 80."""

    def step(self, prepared: torch.Tensor, from_chips: torch.Tensor) -> torch.Tensor:
        to_chips, picks = self.to_chips(from_chips), self.picks.expand(self.chips, -1, -1)
        joint = torch.baddbmm(prepared, picks, to_chips.flatten(1, 2))
        weights = (joint - joint.detach().amax(dim=1, keepdim=True)).clamp_(min=-80).exp_()
        marginals = torch.bmm(picks.mT, weights).log().view_as(to_chips) - to_chips
        return marginals - marginals[:, :, :1]


class LogSums(_Way):
    """Any range. It sums out half of the users at once, and so passes over everything only twice."""

    def step(self, prepared: torch.Tensor, from_chips: torch.Tensor) -> torch.Tensor:
        to_chips = self.to_chips(from_chips)
        joint = torch.baddbmm(prepared, self.picks.expand(self.chips, -1, -1), to_chips.flatten(1, 2))
        marginals = torch.stack(self._marginals(joint.unflatten(1, [self.symbols] * self.degree)), dim=1) - to_chips
        return marginals - marginals[:, :, :1]

    def _marginals(self, joint: torch.Tensor) -> list[torch.Tensor]:
        users = joint.dim() - 2
        if users == 1:
            return [joint]
        left = users // 2
        without_right, without_left = (
            joint.flatten(1 + left, users).logsumexp(1 + left),
            joint.flatten(1, left).logsumexp(1),
        )
        return self._marginals(without_right) + self._marginals(without_left)


def _joint(weights: torch.Tensor) -> torch.Tensor:
    """[chips, users, symbols, frames] to [chips, combinations, frames]"""
    joint = weights[:, 0]
    for user in range(1, weights.shape[1]):
        joint = (joint[:, :, None] * weights[:, user, None]).flatten(1, 2)
    return joint


def _sum_out(table: torch.Tensor, weights: torch.Tensor) -> list[torch.Tensor]:
    """Each user's sums of a table [chips, combinations, frames]. Unlike einsum, this moves no dimension."""
    if weights.shape[1] == 1:
        return [table]
    left, right = weights.split([weights.shape[1] // 2, (weights.shape[1] + 1) // 2], dim=1)
    lefts, rights = _joint(left), _joint(right)
    table = table.unflatten(1, (lefts.shape[1], -1))
    return _sum_out((table * rights[:, None]).sum(2), left) + _sum_out((table * lefts[:, :, None]).sum(1), right)


class PlainNumbers(_Way):
    """For users of two chips: likelihoods once a frame, then only products and sums, in the precision of the inputs."""

    def __init__(self, lists: EdgeLists, symbols: int, compiled: bool) -> None:
        super().__init__(lists, symbols, compiled)
        self.partner = lists.edges_of_user.flip(1).flatten()[lists.edges_of_user.flatten().argsort()]

    def prepare(self, samples: torch.Tensor, signals: torch.Tensor) -> tuple[Any, torch.Tensor]:
        log_likelihood, uniform = super().prepare(samples, signals)
        return log_likelihood.clamp(min=-80 if samples.dtype == torch.float32 else -700).exp(), uniform + 1

    def step(self, prepared: torch.Tensor, from_chips: torch.Tensor) -> torch.Tensor:
        sums = torch.stack(_sum_out(prepared, from_chips.flatten(0, 1)[self.partner].view_as(from_chips)), dim=1)
        return sums / sums.sum(2, keepdim=True)

    def finish(self, from_chips: torch.Tensor) -> torch.Tensor:
        return super().finish(from_chips.log())


class SharedTable(_Way):
    """Without gains: our kernel's table of exp(-|s|^2), which turns the large sums into matrix products."""

    def prepare(self, samples: torch.Tensor, signals: torch.Tensor) -> tuple[Any, torch.Tensor]:
        table = (self.log_likelihood(torch.zeros_like(samples[..., :1]), signals) + 25).exp()
        folded = 2 * (samples[:, :, None, None] * signals).sum((0, 4))
        return (table.view(self.chips, self.symbols ** (self.degree // 2), -1), folded), torch.zeros_like(folded)

    def step(self, prepared: Any, from_chips: torch.Tensor) -> torch.Tensor:
        table, folded = prepared
        logs = self.to_chips(from_chips) + folded
        weights = (logs - logs.detach().amax(2, keepdim=True)).clamp_(min=-80).exp_()
        left, right = weights[:, : self.degree // 2], weights[:, self.degree // 2 :]
        sums = _sum_out(torch.bmm(table, _joint(right)), left) + _sum_out(torch.bmm(table.mT, _joint(left)), right)
        messages = torch.stack(sums, dim=1).log() + folded
        return messages - messages[:, :, :1]
