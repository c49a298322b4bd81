"""Range-safe flooding BP in torch, vectorised over frames, chips and combinations of symbols."""

import torch

from .edge_lists import EdgeLists


def _marginals_directly(joint: torch.Tensor, users: int) -> list[torch.Tensor]:
    """The paper's sum: one pass over all combinations for each user. joint: [chips, symbols x users, frames]."""
    chips, symbols, frames = joint.shape[0], joint.shape[1], joint.shape[-1]
    by_user = (joint.reshape(chips, symbols**user, symbols, -1, frames).transpose(1, 2) for user in range(users))
    return [terms.flatten(2, 3).logsumexp(2) for terms in by_user]


def _marginals_by_halves(joint: torch.Tensor, users: int) -> list[torch.Tensor]:
    """Borrows our kernel's idea: sums out half of the users at once, and so passes over everything only twice."""
    if users == 1:
        return [joint]
    left = users // 2
    without_right = joint.flatten(1 + left, users).logsumexp(1 + left)
    without_left = joint.flatten(1, left).logsumexp(1)
    return _marginals_by_halves(without_right, left) + _marginals_by_halves(without_left, users - left)


def detect(y: torch.Tensor, lists: EdgeLists, signals: torch.Tensor, iterations: int, by_halves: bool) -> torch.Tensor:
    """Log-beliefs [frames, users, symbols] from `signals` [edges, symbols], with noise of unit variance."""
    (chips, degree), symbols = lists.users_of_chip.shape, signals.shape[1]
    combinations = torch.cartesian_prod(*[torch.arange(symbols, device=y.device)] * degree)
    picks = torch.nn.functional.one_hot(combinations, symbols).flatten(1).float()
    sent = signals.view(chips, -1) @ picks.T.to(signals.dtype)
    likelihood = -(y.T[:, None] - sent[..., None]).abs().square() / (1 if y.is_complex() else 2)
    marginals = _marginals_by_halves if by_halves else _marginals_directly
    from_chips = likelihood.new_zeros(chips, degree, symbols, len(y))
    beliefs = likelihood.new_zeros(len(lists.edges_of_user), symbols, len(y))
    for _ in range(iterations):
        to_chips = beliefs[lists.users_of_chip] - from_chips
        joint = torch.baddbmm(likelihood, picks.expand(chips, -1, -1), to_chips.flatten(1, 2))
        from_chips = torch.stack(marginals(joint.unflatten(1, [symbols] * degree), degree), dim=1) - to_chips
        from_chips = from_chips - from_chips.amax(dim=2, keepdim=True)
        beliefs = from_chips.flatten(0, 1)[lists.edges_of_user].sum(dim=1)
    return beliefs.permute(2, 0, 1)
