"""What is known of a script's variables after the statements so far."""

import re
from dataclasses import dataclass, field

import numpy as np

from . import limits
from .errors import FileError
from .matrix import Array
from .script_tokens import Subscripts, Token


@dataclass
class Typed:
    """A script's variable, stored as the assignments made to it."""

    shape: tuple[int, ...] = ()  # 0 for a size that is not known yet
    writes: dict[Subscripts, tuple[int, Array]] = field(default_factory=dict)  # each with its line
    fault: FileError | None = None
    retyped: tuple[int, int] | None = None  # the line of an assignment, and of a later one that overwrites it
    allocated_on: int | None = None  # the line of its zeros(...)
    unsized: set[int] = field(default_factory=set)  # the axes of its zeros(...) whose size is only a lower bound
    cells: int = 0  # the length of its cell(...)
    whole_range: tuple[int, int] | None = None  # of a logical or integer array, which would round other values
    is_cleared: bool = False
    is_used: bool = False
    is_calculated: bool = False  # from functions and other variables, with no rows typed for it
    sources: set[str] = field(default_factory=set)  # the matrices that it was calculated from

    def write(self, subscripts: Subscripts, value: Array, line: int) -> None:
        if not self.keeps(value):
            raise FileError("it is computed, since its logical or integer type would round these values", line)
        if len(self.shape) == 2 < len(subscripts):  # a matrix becomes the first page
            self.shape += (1,)
            self.writes = {(*place, 0): written for place, written in self.writes.items()}
        colons = [axis for axis, index in enumerate(subscripts) if index is None]
        if self.shape and len(self.shape) != len(subscripts):
            raise FileError("its subscripts do not fit", line)
        known = self.shape or (0,) * len(subscripts)
        if value.size == 1 and all(known[axis] and axis not in self.unsized for axis in colons):
            value = np.broadcast_to(value.item(), [known[axis] for axis in colons])
        sizes = value.shape if value.ndim == len(colons) else tuple(size for size in value.shape if size != 1)
        if len(sizes) != len(colons) or (value.size == 1 and self.unsized.intersection(colons)):
            raise FileError("its subscripts do not fit", line)
        shape = [max(size, (index or 0) + 1) for size, index in zip(known, subscripts, strict=True)]
        for axis, size in zip(colons, sizes, strict=True):
            if known[axis] not in (0, size) and not (axis in self.unsized and size > known[axis]):
                found, whole = limits.shape_text(value.shape), limits.shape_text(known)
                raise FileError(f"this matrix of {found} does not fit its array of {whole}", line)
            shape[axis] = size
        self.shape, self.unsized = tuple(shape), self.unsized.difference(colons)
        if (earlier := self.writes.pop(subscripts, None)) and not self.is_calculated:
            self.retyped = earlier[0], line
        self.writes[subscripts] = line, value.reshape(sizes)

    def keeps(self, value: Array) -> bool:
        return self.whole_range is None or bool((value == np.clip(np.floor(value.real), *self.whole_range)).all())

    def retyped_on(self, line: int) -> tuple[int, int] | None:
        if not self.writes or self.is_calculated:
            return None
        return min(first for first, _ in self.writes.values()), line

    @property
    def page_axis(self) -> int | None:
        """The axis along which it is typed matrix by matrix, if all its assignments are such."""
        kinds = {tuple(index is None for index in subscripts) for subscripts in self.writes}
        if len(self.shape) == 3 and len(kinds) == 1 and sum(colons := kinds.pop()) == 2:
            return colons.index(False)
        return None

    @property
    def may_be_larger(self) -> bool:
        """Whether its true size is unknown. Pages are not left blank, so those that are typed are taken to be all."""
        return bool(self.unsized) and self.page_axis is None

    def array(self, *, needs_every_page: bool = True) -> Array:
        if self.fault:
            raise self.fault
        limits.check_dense(self.shape)
        if needs_every_page and (axis := self.page_axis) is not None:
            typed = {subscripts[axis] for subscripts in self.writes}
            if (missing := next(page for page in range(len(typed) + 1) if page not in typed)) < self.shape[axis]:
                last = max(line for line, _ in self.writes.values())
                raise FileError(f"page {missing + 1} of its {self.shape[axis]} is never typed", last)
        array = np.zeros(self.shape, complex if any(np.iscomplexobj(v) for _, v in self.writes.values()) else float)
        for subscripts, (_, value) in self.writes.items():
            # A colon reaches as far as the array did when it was assigned; what it has grown by since is zero.
            lengths = iter(value.shape)
            array[tuple(slice(next(lengths)) if index is None else index for index in subscripts)] = value
        return array


class Scope:
    """The variables of a script or of one function."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.families: dict[str, dict[str, Typed]] = {}  # by their `root`
        self.blocks: list[Token] = []
        self.has_returned = False

    def find(self, name: str) -> Typed | None:
        return self.families.get(root(name), {}).get(name)

    def within(self, name: str) -> list[str]:
        """The variable itself, and its fields and cells."""
        family = self.families.get(root(name), {})
        return [other for other in family if other.startswith(name) and other[len(name) :][:1] in ".({"]

    def put(self, name: str, typed: Typed) -> Typed:
        self.families.setdefault(root(name), {})[name] = typed
        return typed

    def variables(self) -> dict[str, Typed]:
        return {name: typed for family in self.families.values() for name, typed in family.items()}


def root(name: str) -> str:
    """The name before any '.', '(' or '{'."""
    return re.split(r"[.({]", name, maxsplit=1)[0]
