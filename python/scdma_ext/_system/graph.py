"""The mask: which user sends on which chip, and its packed forms for the kernels."""

import copy
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from .. import _native


class RealForm(NamedTuple):
    """How a system is written in real numbers: a complex sample or symbol becomes two neighbouring real ones."""

    complex_values: bool
    complex_symbols: bool

    @property
    def chip_parts(self) -> int:
        return 2 if self.complex_values or self.complex_symbols else 1

    @property
    def user_parts(self) -> int:
        return 2 if self.complex_symbols else 1

    @property
    def blocks(self) -> list[tuple[int, int]]:
        """The (chip part, user part) of each real edge that stands for one edge."""
        return [
            (chip, user)
            for chip in range(self.chip_parts)
            for user in range(self.user_parts)
            if self.complex_values or chip == user
        ]

    def values(self, values: torch.Tensor) -> torch.Tensor:
        if self.chip_parts == 1:
            return values
        entries = [
            values.real if chip == user else values.imag if chip > user else -values.imag for chip, user in self.blocks
        ]
        return torch.stack(entries, dim=-1).flatten(-2)


REAL = RealForm(complex_values=False, complex_symbols=False)


def as_pairs(tensor: torch.Tensor) -> torch.Tensor:
    """Complex [..., n] to real [..., n, 2]. A real tensor stays as it is."""
    return torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor


def as_real(tensor: torch.Tensor) -> torch.Tensor:
    """Complex [..., n] to real [..., 2 n]. A real tensor stays as it is."""
    return as_pairs(tensor).flatten(-2) if tensor.is_complex() else tensor


def as_complex(tensor: torch.Tensor) -> torch.Tensor:
    # Not a view: torch.compile fails on an input that is a complex view of a real tensor of this shape.
    return torch.complex(tensor[..., 0::2], tensor[..., 1::2])


class Graph:
    """Immutable. Edges are sorted by chip, then by user."""

    def __init__(self, chip: NDArray[np.int64], user: NDArray[np.int64], users: int, chips: int) -> None:
        self.users, self.chips, self.edges = users, chips, len(chip)
        self._chip, self._user = chip, user
        self._chip_layers = _native.assign_layers(chip, chips, user, users)
        self._user_layers = _native.assign_layers(user, users, chip, chips)
        self.max_degree = int(np.bincount(chip, minlength=1).max())
        self.indices = _cacheable_tensor(np.stack([chip, user]), torch.device("cpu"))
        self._packed: dict[str, torch.Tensor] = {}
        self.packed()

    def packed(self, form: RealForm = REAL) -> torch.Tensor:
        """The kernels' form of the graph, made on first use."""
        return self._packed_for(form, 1)

    def _packed_for(self, form: RealForm, antennas: int) -> torch.Tensor:
        key = f"{form.complex_values} {form.complex_symbols}" + (f" {antennas}" if antennas > 1 else "")
        if key in self._packed:
            return self._packed[key]
        if torch.compiler.is_dynamo_compiling():
            words = _pack_edges(self.indices, self.users, self.chips, antennas, *form)
        else:
            words = _cacheable_tensor(self._words(form, antennas), self.indices.device)
            if type(words) is not torch.Tensor:  # a fake tensor, as in torch.export, has no contents to cache
                return words
        self._packed[key] = words
        return words

    def _words(self, form: RealForm, antennas: int = 1) -> NDArray[np.int32]:
        if antennas > 1:
            chip = (np.arange(antennas)[:, None] * self.chips + self._chip).ravel()
            return Graph(chip, np.tile(self._user, antennas), self.users, antennas * self.chips)._words(form)
        chip_part, user_part = np.array(form.blocks).T
        return _native.pack_graph(
            (self._chip[:, None] * form.chip_parts + chip_part).ravel(),
            (self._user[:, None] * form.user_parts + user_part).ravel(),
            _split_layers(self._chip_layers, form.chip_parts),
            _split_layers(self._user_layers, form.user_parts),
        )

    def stacked(self, antennas: int) -> "Graph":
        """The mask with antennas as extra chips, antenna by antenna. It supports only sizes, indices and `packed`."""
        return self if antennas == 1 else _Stacked(self, antennas)

    def user_layers(self) -> list[torch.Tensor]:
        """The users of each layer, in the order that layered STPG updates them. Users of one layer share no chip."""
        return self._members(self._user_layers)

    def chip_layers(self) -> list[torch.Tensor]:
        """The chips of each layer, in the order that layered BP updates them. Chips of one layer share no user."""
        return self._members(self._chip_layers)

    def _members(self, layers: NDArray[np.int32]) -> list[torch.Tensor]:
        order = torch.as_tensor(np.argsort(layers, kind="stable"), device=self.indices.device)
        return list(order.split(np.unique(layers, return_counts=True)[1].tolist()))

    def to(self, device: torch.device) -> "Graph":
        if device == self.indices.device:
            return self
        moved = copy.copy(self)
        with torch.inference_mode(False):
            moved.indices = self.indices.to(device)
            moved._packed = {key: words.to(device) for key, words in self._packed.items()}
        return moved


class _Stacked(Graph):
    """A multi-antenna view of a mask that torch.compile can trace. The original mask caches the packed forms."""

    def __init__(self, mask: Graph, antennas: int) -> None:
        self._mask, self._antennas = mask, antennas
        self.users, self.chips, self.edges = mask.users, antennas * mask.chips, antennas * mask.edges
        self.max_degree = mask.max_degree

    @property
    def indices(self) -> torch.Tensor:  # type: ignore[override]
        chip, user = self._mask.indices
        first_chips = self._mask.chips * torch.arange(self._antennas, device=chip.device)
        return torch.stack([(first_chips[:, None] + chip).flatten(), user.repeat(self._antennas)])

    def packed(self, form: RealForm = REAL) -> torch.Tensor:
        return self._mask._packed_for(form, self._antennas)


@torch.library.custom_op("scdma_ext::_pack_edges", mutates_args=(), tags=torch.Tag.cudagraph_unsafe)
def _pack_edges(
    indices: torch.Tensor, users: int, chips: int, antennas: int, complex_values: bool, complex_symbols: bool
) -> torch.Tensor:
    """Packing cannot be traced, so compiled code calls it as an op, once for each mask and form."""
    chip, user = indices.cpu().numpy()
    words = Graph(chip, user, users, chips)._words(RealForm(complex_values, complex_symbols), antennas)
    return _cacheable_tensor(words, indices.device)


@_pack_edges.register_fake
def _packed_shape(indices: torch.Tensor, *arguments: Any) -> torch.Tensor:
    return indices.new_empty(torch.library.get_ctx().new_dynamic_size(min=2), dtype=torch.int32)


def _split_layers(layers: NDArray[np.int32], parts: int) -> NDArray[np.int32]:
    # Each node's imaginary part is updated after its real part. Their columns are orthogonal, so the result is the same
    # as if both were updated at once.
    return (layers[:, None] * parts + np.arange(parts)).astype(np.int32).ravel()


def _cacheable_tensor(array: NDArray[np.integer], device: torch.device) -> torch.Tensor:
    # A tensor made in inference mode cannot be saved for a backward pass, and one made in `torch.func` cannot be
    # pickled.
    with torch.inference_mode(False), torch._C._DisableFuncTorch():
        return torch.from_numpy(array).to(device)
