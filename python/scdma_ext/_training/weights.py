"""The signature's part in training: fixed, or learned by one of two methods."""

import torch
from torch import nn

from .._system import Signature
from .._system.link import normalised
from .recipe import Recipe


class FixedWeights(nn.Module):
    def __init__(self, signature: Signature) -> None:
        super().__init__()
        self.given = signature.with_values(signature.values.detach())

    def forward(self) -> Signature:
        return self.given

    def learning_rate(self, recipe: Recipe) -> float:
        return recipe.learning_rate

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


def make_weights(signature: Signature, recipe: Recipe) -> FixedWeights:
    return {None: FixedWeights, "paper": PaperWeights}[recipe.learn_signature](signature)
