"""The layers of a schedule. Nodes of one layer share no neighbour, so they are updated together.

Flooding is a single layer. A sweep costs time and memory in proportion to the edges if each layer touches only its own
edges. So keep what belongs to edges in a list with a tensor for each layer, which `split` makes: indexing one tensor of
all edges in each layer would copy that whole tensor, in the forward or in the backward pass.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch

from .._system.graph import Graph


class Layer(NamedTuple):
    """Some users or some chips, with their edges. `nodes` and `edges` are in ascending order."""

    nodes: torch.Tensor
    edges: torch.Tensor
    places: torch.Tensor  # for each edge, where its node is in `nodes`
    neighbours: torch.Tensor  # for each edge, the node at its other end

    def sum_by_node(self, on_edges: torch.Tensor, dim: int = -1) -> torch.Tensor:
        """From this layer's edges to its nodes, along a dimension."""
        shape = list(on_edges.shape)
        shape[dim] = len(self.nodes)
        return on_edges.new_zeros(shape).index_add(dim, self.places, on_edges)

    def by_degree(self) -> list["Layer"]:
        """Groups of chips of one degree, whose edges unflatten to [chips, degree]. Leaves out chips without users."""
        degrees = torch.bincount(self.places, minlength=len(self.nodes))
        groups = []
        for degree in sorted(set(degrees.tolist()) - {0}):
            nodes, is_member = self.nodes[degrees == degree], degrees[self.places] == degree
            places = torch.arange(len(nodes), device=nodes.device).repeat_interleave(degree)
            groups.append(Layer(nodes, self.edges[is_member], places, self.neighbours[is_member]))
        return groups


def layers_of_chips(mask: Graph, schedule: str) -> list[Layer]:
    chip, user = mask.indices
    members = mask.chip_layers() if schedule == "layered" else [torch.arange(mask.chips, device=chip.device)]
    return _with_edges(members, chip, user)


def layers_of_users(mask: Graph, schedule: str, antennas: int = 1) -> list[Layer]:
    """The edges and chips are those of `mask.stacked(antennas)`."""
    chip, user = mask.stacked(antennas).indices
    members = mask.user_layers() if schedule == "layered" else [torch.arange(mask.users, device=user.device)]
    return _with_edges(members, user, chip)


def _with_edges(members: list[torch.Tensor], node: torch.Tensor, neighbour: torch.Tensor) -> list[Layer]:
    layer_of_edge = join([torch.full_like(nodes, number) for number, nodes in enumerate(members)], members)[node]
    sizes = torch.bincount(layer_of_edge, minlength=len(members)).tolist()
    return [
        Layer(nodes, edges, torch.searchsorted(nodes, node[edges]), neighbour[edges])
        for nodes, edges in zip(members, layer_of_edge.argsort(stable=True).split(sizes), strict=True)
    ]


def split(whole: torch.Tensor, parts: Sequence[torch.Tensor], dim: int = -1) -> list[torch.Tensor]:
    """The pieces of a tensor along a dimension. `parts` are the `nodes`, or the `edges`, of all layers."""
    if len(parts) <= 1:
        return [whole] * len(parts)
    return list(whole.index_select(dim, torch.cat(list(parts))).split([len(part) for part in parts], dim))


def join(pieces: Sequence[torch.Tensor], parts: Sequence[torch.Tensor], dim: int = -1) -> torch.Tensor:
    """The inverse of `split`."""
    if len(parts) == 1:
        return pieces[0]
    return torch.cat(list(pieces), dim).index_select(dim, torch.cat(list(parts)).argsort())
