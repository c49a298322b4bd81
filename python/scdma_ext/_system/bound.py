"""The bit error rate of users who each have the channel to themselves."""

import math

import numpy as np
import torch
from numpy.typing import NDArray

from .codebook import Codebook
from .link import Link, System, has_complex_samples, squared_magnitude
from .modulation import Modulation, bits_of_index


def single_user_ber(
    system: System, snr_db: float, modulation: str | None = None, fading: str | None = None
) -> float | None:
    """The mean over the users, each with its own power; Q(sqrt(n0 / beta)) in the paper's system.

    None for a codebook, which has no closed form.
    """
    if isinstance(system, Codebook):
        return None
    link = Link(system, (), torch.float64, snr_db=snr_db, modulation=modulation)
    axis_noise = 0.5 if has_complex_samples(system, modulation, fading) else 1.0
    edge_snr = squared_magnitude(link.values).detach().cpu().numpy() * link.modulation.unit**2 / axis_noise
    user = system.indices[1].cpu().numpy()
    return sum(
        weight * _mean_tail(edge_snr * distance**2, user, system.users, fading)
        for distance, weight in _tail_weights(link.modulation).items()
    )


def _tail_weights(modulation: Modulation) -> dict[int, float]:
    """BER = the sum of weight * P(noise > distance): each threshold that noise crosses adds or mends bit errors."""
    by_level = modulation.axis_levels(torch.float64, torch.device("cpu")).argsort()
    labels = bits_of_index(by_level, modulation.axis_bits)
    wrong = (labels[:, None] != labels[None, :]).sum(dim=-1)
    share = 2 / (modulation.levels * modulation.axis_bits)  # noise in the other direction mirrors this
    return {
        2 * step + 1: share * float((wrong.diagonal(step + 1) - wrong.diagonal(step)[:-1]).sum())
        for step in range(modulation.levels - 1)
    }


def _mean_tail(edge_snr: NDArray[np.float64], user: NDArray[np.int64], users: int, fading: str | None) -> float:
    """The mean of Q(sqrt(the user's SNR)) over users and fading."""
    user_snr = np.bincount(user, edge_snr, minlength=users)
    if fading is None:
        return float(torch.special.erfc(torch.from_numpy(np.sqrt(user_snr / 2))).mean()) / 2
    if fading == "rayleigh-user":
        return float(np.mean(1 / ((2 + user_snr) * (1 + np.sqrt(user_snr / (2 + user_snr))))))
    # Craig's form of Q turns the mean over independent branches into a product.
    nodes, weights = np.polynomial.legendre.leggauss(48)
    total = 0.0
    for node, weight in zip(nodes, weights, strict=True):
        logs = np.log1p(edge_snr / (2 * math.sin((node + 1) * math.pi / 4) ** 2))
        total += weight / 4 * float(np.exp(-np.bincount(user, logs, minlength=users)).mean())
    return total
