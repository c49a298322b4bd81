"""The signature's weights during training: fixed, or learned by one of two methods."""

from typing import Any

import torch
from torch import nn

from .._system import Signature
from .._system.arithmetic import energy_of, normalised, squared_magnitude
from .._system.gather import gather_users
from .._system.spread import sum_by_user
from .recipe import Recipe


class FixedWeights(nn.Module):
    def __init__(self, signature: Signature) -> None:
        super().__init__()
        self.given = signature.with_values(signature.values.detach())

    def forward(self) -> Signature:
        return self.given

    def learning_rate(self, recipe: Recipe) -> float:
        return recipe.learning_rate

    def snr_db(self, nominal: float) -> Any:
        return nominal

    def constrain(self) -> None:
        """Runs after every update."""


class PaperWeights(FixedWeights):
    """Algorithm 1: the weights start at one and are brought back to |A|_F^2 = km after every update."""

    def __init__(self, signature: Signature) -> None:
        super().__init__(signature)
        self.values = nn.Parameter(torch.ones_like(self.given.values))

    def forward(self) -> Signature:
        return self.given.with_values(self.values)

    @torch.no_grad()
    def constrain(self) -> None:
        self.values.copy_(normalised(self.values, len(self.values)))


class AssignedWeights(PaperWeights):
    """Another reading of Algorithm 1: the normalisation has no gradient, so updates also push for more power."""

    def snr_db(self, nominal: float) -> Any:
        energy = energy_of(self.values)
        return nominal + 10 * torch.log10(energy / energy.detach())


class BoundedPowerWeights(FixedWeights):
    """Starts from the given weights at equal power. Each user's power is bounded, so that no user is sacrificed."""

    _POWER_RANGE = 0.4  # as a natural logarithm: 1.7 dB up or down

    def __init__(self, signature: Signature) -> None:
        super().__init__(signature)
        self.directions = nn.Parameter(normalised(self.given.values, len(self.given.values)))
        self.boosts = nn.Parameter(self.given.values.real.new_zeros(self.given.users))

    def forward(self) -> Signature:
        energy = sum_by_user(self.given._mask, squared_magnitude(self.directions)).clamp(min=1e-12)
        power = torch.exp(self._POWER_RANGE * torch.tanh(self.boosts / 2))
        values = self.directions * gather_users(self.given._mask, (power / energy).sqrt())
        return self.given.with_values(normalised(values, len(values)))

    def learning_rate(self, recipe: Recipe) -> float:
        return 2 * recipe.learning_rate
