"""The single-user bound: the bit error rate without multiuser interference."""

import math
from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray

from .arithmetic import squared_magnitude
from .channel_state import ChannelState
from .fading import Rician
from .link import Link
from .modulation import Modulation
from .signature import Signature

Floats = NDArray[np.float64]


def single_user_ber(
    signature: Signature,
    snr_db: float,
    modulation: Modulation,
    *,
    is_complex: bool,
    powers: Floats | None,
    antennas: int,
    law: Rician | None,
    rician_k: float,
) -> float:
    """The BER averaged over the users, each at its own power; Q(sqrt(n0 / beta)) in the paper's system."""
    link = Link(signature, ChannelState.parse(signature, (), snr_db=snr_db, modulation=modulation.name), torch.float64)
    user = signature.indices[1].cpu().numpy()
    edge_snr = squared_magnitude(link.values).detach().cpu().numpy() / (1 if is_complex else 2)
    if powers is not None:
        edge_snr = edge_snr * powers[user]
    user_snr, users_alike = np.unique(np.bincount(user, edge_snr, minlength=signature.users), return_counts=True)

    def mgf(exponent: float) -> float:
        """The mean of exp(-exponent * a user's combined SNR) over users and fading: a product over its branches."""
        if law is not None and law.scope in ("edge", "chip"):
            by_user = np.bincount(user, law.log_mgf(exponent * edge_snr, rician_k), minlength=signature.users)
            return float(np.exp(antennas * by_user).mean())
        exponents = np.multiply(exponent, user_snr, dtype=np.float64)
        logs = -exponents if law is None else law.log_mgf(exponents, rician_k)
        return float(np.exp(antennas * logs) @ users_alike) / signature.users

    return sum(edge.weight * _crossing(mgf, edge.distance, edge.angle) for edge in link.modulation.thresholds())


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def _crossing(mgf: Callable[[float], float], distance: float, angle: float) -> float:
    """The probability that noise crosses a threshold at distance d, by Craig's formula.

    It is the integral of E[exp(-SNR d^2 / sin^2 t)] / (2 pi) over t from 0 to `angle`.
    """

    def integral(end: float) -> float:
        values = [mgf((distance / math.sin((node + 1) * end / 2)) ** 2) for node in _NODES] if end > 0 else 0 * _NODES
        return float(_WEIGHTS @ values) * end / (4 * math.pi)

    # The integrand peaks at pi / 2 and is symmetric about it. Split there, as Gauss nodes are densest at the ends.
    return integral(angle) if angle <= math.pi / 2 else 2 * integral(math.pi / 2) - integral(math.pi - angle)
