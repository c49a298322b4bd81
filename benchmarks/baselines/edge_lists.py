from dataclasses import dataclass
from typing import Self

import torch

import scdma_ext as sx


@dataclass(frozen=True)
class EdgeLists:
    """A regular graph as tables of shape [nodes, degree]."""

    users_of_chip: torch.Tensor
    chips_of_user: torch.Tensor
    edges_of_user: torch.Tensor

    @classmethod
    def of(cls, system: sx.Signature | sx.Codebook) -> Self:
        chip, user = system.indices
        edges = user.argsort(stable=True).view(system.users, -1)
        return cls(user.view(system.chips, -1), chip[edges], edges)


def scaled_values(signature: sx.Signature, snr_db: float) -> torch.Tensor:
    """sqrt(n0 / k) A"""
    return signature.values * (10 ** (snr_db / 10) * signature.chips / signature.values.square().sum()).sqrt()
