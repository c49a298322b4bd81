import torch

from .._checks import Array
from .._system import Signature
from .._system.gains import gains_on_edges
from .._system.products import Factors, checked_factors
from .._system.system import require_signature


def matvec(
    x: Array,
    signature: Signature,
    *,
    user_gains: Array | None = None,
    edge_gains: Array | None = None,
    antennas: int | None = None,
) -> torch.Tensor:
    """`Signature.matvec` in plain torch."""
    require_signature(signature, "matvec")
    factors, (chip, user) = checked_factors(signature, x, False, user_gains, edge_gains, antennas), signature.indices
    x = factors.vector[..., None, :] if factors.antenna_axis else factors.vector
    terms = _entries(signature, factors) * x[..., user]
    return terms.new_zeros((*terms.shape[:-1], signature.chips)).index_add(-1, chip, terms)


def rmatvec(
    r: Array,
    signature: Signature,
    *,
    user_gains: Array | None = None,
    edge_gains: Array | None = None,
    antennas: int | None = None,
) -> torch.Tensor:
    """`Signature.rmatvec` in plain torch."""
    require_signature(signature, "rmatvec")
    factors, (chip, user) = checked_factors(signature, r, True, user_gains, edge_gains, antennas), signature.indices
    terms = _entries(signature, factors).conj() * factors.vector[..., chip]
    terms = terms.sum(dim=-2) if factors.antenna_axis else terms
    return terms.new_zeros((*terms.shape[:-1], signature.users)).index_add(-1, user, terms)


def _entries(signature: Signature, factors: Factors) -> torch.Tensor:
    """The matrix's entries on the edges, [..., (antennas,) edges]."""
    if factors.gains is None:
        return factors.values.expand(*factors.antenna_axis, -1)
    return gains_on_edges(signature._mask, factors.gains, factors.layout) * factors.values
