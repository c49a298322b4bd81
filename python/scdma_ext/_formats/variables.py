"""Choosing one of the arrays of a .mat or .npz file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from . import limits
from .errors import FileError, quoted

_MAX_LISTED = 12


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    unusable: str | None  # what it is, unless it is an array of numbers

    def __str__(self) -> str:
        return f"{quoted(self.name)} ({self.unusable or limits.shape_text(self.shape)})"


V = TypeVar("V", bound=Variable)


def choose(variables: Sequence[V], name: str | None, dimensions: int | None) -> V:
    """The variable called `name`, or else the only one that could be an array of that many dimensions."""
    listing = ", ".join(map(str, variables[:_MAX_LISTED])) or "nothing"
    if len(variables) > _MAX_LISTED:
        listing += f" and {len(variables) - _MAX_LISTED} more"
    if name is not None:
        named = [variable for variable in variables if variable.name == name]
        if len(named) != 1:
            raise FileError(f"has {len(named) or 'no'} variables named {quoted(name)}; it holds {listing}")
        if named[0].unusable:
            raise FileError(f"{named[0]} is not an array of numbers; save the array as a variable of its own")
        return named[0]

    fitting = [
        variable
        for variable in variables
        if not variable.unusable and 0 not in variable.shape and dimensions in (None, len(variable.shape))
    ]
    # Sizes and SNR grids are often saved beside the array, and are no rivals to it.
    long_axes = 1 if dimensions is None else 2
    fitting = [v for v in fitting if sum(size > 1 for size in v.shape) >= long_axes] or fitting
    if not fitting:
        wanted = "array of numbers" if dimensions is None else f"array of numbers with {dimensions} dimensions"
        raise FileError(f"has no {wanted}; it holds {listing}")
    if len(fitting) > 1:
        raise FileError(f"holds several arrays, so name the variable to read: {listing}")
    return fitting[0]


def refuse_name(name: str | None) -> None:
    if name is not None:
        raise FileError(f"has no variable {quoted(name)}: only .mat and numpy.savez files hold named arrays")
