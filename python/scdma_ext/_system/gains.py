"""The keywords `user_gains`, `edge_gains` and `antennas`, and the shapes that they may have."""

from typing import Literal

import torch

from .._checks import MOST_ANTENNAS, Array, broadcasts_over, tensor_on, whole_number
from .._messages import argument
from .gather import gather_matrix, gather_users
from .graph import Graph
from .spreading import Spreading

# What has a gain of its own: each user, each edge, or each entry of the dense chips x users matrix.
GainLayout = Literal["user", "edge", "matrix"]


def antenna_axis(antennas: int | None) -> tuple[int, ...]:
    """What the argument `antennas` adds to the shapes of y and the gains."""
    return () if antennas is None else (whole_number("antennas", antennas, limit=MOST_ANTENNAS + 1),)


def gain_shape(system: Spreading, layout: GainLayout, axis: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of one frame's gains, given the antennas' axis."""
    if layout == "matrix":
        return (*axis, system.chips, system.users)
    return (*axis, system.users if layout == "user" else system._mask.edges)


def gains_keyword(layout: GainLayout) -> str:
    return "user_gains" if layout == "user" else "edge_gains"


def given_gains(
    system: Spreading, user_gains: Array | None, edge_gains: Array | None
) -> tuple[torch.Tensor | None, GainLayout]:
    """The gains that were given, if any, and the layout that their keyword names."""
    if user_gains is None:
        return None if edge_gains is None else tensor_on("edge_gains", edge_gains, system.device), "edge"
    if edge_gains is not None:
        raise ValueError("give " + argument("user_gains") + " or " + argument("edge_gains") + ", not both")
    return tensor_on("user_gains", user_gains, system.device), "user"


def layout_that_fits(
    system: Spreading, shape: torch.Size, named: GainLayout, frames: tuple[int, ...], axis: tuple[int, ...]
) -> GainLayout:
    """Checks the gains' shape. `edge_gains` hold a gain for each edge or else a dense matrix."""
    if broadcasts_over(shape, frames, gain_shape(system, named, axis)):
        return named
    by_user = named == "user"
    row, matrix = gain_shape(system, "user" if by_user else "edge", axis), gain_shape(system, "matrix", axis)
    if not by_user and broadcasts_over(shape, frames, matrix):
        return "matrix"
    raise ValueError(
        argument(gains_keyword(named))
        + f" must have shape {[*frames, *row]} or "
        + ("be given as " + argument("edge_gains") + " of " if by_user else "")
        + f"chips x users {[*frames, *matrix]}, not {list(shape)}"
    )


def gains_on_edges(mask: Graph, gains: torch.Tensor, layout: GainLayout) -> torch.Tensor:
    """[..., (antennas,) edges]"""
    if layout == "edge":
        return gains
    return gather_users(mask, gains) if layout == "user" else gather_matrix(mask, gains)


def frames_of_samples(name: str, samples: torch.Tensor, system: Spreading, axis: tuple[int, ...]) -> tuple[int, ...]:
    """Checks that the samples are [..., (antennas,) chips], and returns the leading dimensions."""
    frame, shape = (*axis, system.chips), tuple(samples.shape)
    if shape[-len(frame) :] != frame:
        raise ValueError(
            f"{name} must have shape [..., {', '.join(map(str, frame))}], a sample for each "
            f"{'antenna and ' * len(axis)}chip, not {list(shape)}"
        )
    return shape[: -len(frame)]
