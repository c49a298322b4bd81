"""The products with a signature that users call: `Signature.matvec` and `Signature.rmatvec`."""

from typing import NamedTuple

import torch

from .._checks import Array, tensor_on
from .arithmetic import product, with_precision
from .gains import GainLayout, antenna_axis, frames_of_samples, gains_on_edges, given_gains, layout_that_fits
from .graph import Graph
from .spread import faded_product, to_chips, to_users
from .spreading import Spreading


class Factors(NamedTuple):
    """The checked arguments of a product, in the highest precision among them."""

    vector: torch.Tensor
    values: torch.Tensor
    gains: torch.Tensor | None
    layout: GainLayout
    antenna_axis: tuple[int, ...]


def checked_factors(
    signature: Spreading,
    vector: Array,
    adjoint: bool,
    user_gains: Array | None,
    edge_gains: Array | None,
    antennas: int | None,
) -> Factors:
    axis, values = antenna_axis(antennas), signature.values
    vector = tensor_on("r" if adjoint else "x", vector, values.device)
    frames = frames_of_samples("r", vector, signature, axis) if adjoint else _frames_of_symbols(vector, signature)
    gains, layout = given_gains(signature, user_gains, edge_gains)
    if gains is not None:
        layout = layout_that_fits(signature, gains.shape, layout, frames, axis)
    dtypes = (vector.dtype, values.dtype, None if gains is None else gains.dtype)
    dtype = torch.float64 if torch.float64 in dtypes or torch.complex128 in dtypes else torch.float32
    gains = None if gains is None else with_precision(gains, dtype)
    return Factors(with_precision(vector, dtype), with_precision(values, dtype), gains, layout, axis)


def _frames_of_symbols(x: torch.Tensor, signature: Spreading) -> tuple[int, ...]:
    shape = tuple(x.shape)
    if shape[-1:] != (signature.users,):
        raise ValueError(f"x must have shape [..., {signature.users}], a symbol for each user, not {list(shape)}")
    return shape[:-1]


# Antennas are one more dimension of frames. Users' gains multiply the symbols, which are fewer than the edges.
def matvec(mask: Graph, factors: Factors) -> torch.Tensor:
    x, values, gains, layout, axis = factors
    if gains is None:
        y = to_chips(mask, values, x)
        return torch.stack([y] * axis[0], dim=-2) if axis else y
    if axis:
        x = x[..., None, :].expand(*x.shape[:-1], *axis, -1)
    if layout == "user":
        return to_chips(mask, values, product(x, gains))
    return faded_product(mask, values, gains_on_edges(mask, gains, layout), x, adjoint=False)


def rmatvec(mask: Graph, factors: Factors) -> torch.Tensor:
    r, values, gains, layout, axis = factors
    if gains is None:
        return to_users(mask, values, _sum_antennas(r) if axis else r)
    if layout == "user":
        x = product(to_users(mask, values, r), gains.conj())
    else:
        x = faded_product(mask, values, gains_on_edges(mask, gains, layout), r, adjoint=True)
    return _sum_antennas(x) if axis else x


def _sum_antennas(by_antenna: torch.Tensor) -> torch.Tensor:
    """In turn, since the order of torch's own sum depends on the batch."""
    first, *others = by_antenna.unbind(-2)
    return sum(others, first)
