"""Which axes of an array are a codebook's chips, codewords and users.

If a user is not on a chip, all its codewords are zero there, so the zeros show which axis holds the codewords. They can
prove a reading wrong, but cannot tell users from chips. So without `axes`, only the documented layouts are accepted.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from .._messages import Message
from .._storage import StrPath
from . import limits
from .errors import FileError, option, warn_of
from .matrix import Array, floating_type

# For each axis of the array, what runs along it, slowest first.
Layout = tuple[tuple[str, ...], ...]

_NAMES = "chips", "codewords", "users"
_PARTS = "parts"  # real and imaginary
_STANDARD: Layout = (("chips",), ("codewords",), ("users",))
_SIDE_BY_SIDE: Layout = (("chips",), ("users", "codewords"))
_STACKED: Layout = (("users", "chips"), ("codewords",))
_ORDERS = [tuple((name,) for name in order) for order in permutations(_NAMES)]
_FOLDINGS = [(order[:cut], order[cut:]) for order in permutations(_NAMES) for cut in (1, 2)]
_FEWEST_ZEROS = 8  # fewer zeros can form a pattern by chance


@dataclass(frozen=True)
class _Reading:
    layout: Layout
    book: Array  # [chips, codewords, users]
    stored_as: Layout = ()  # the user's layout, if it has parts

    @cached_property
    def mask(self) -> Array:
        return (self.book != 0).any(axis=1)

    @cached_property
    def fill(self) -> float:
        """The share of the values on the edges that are not zero."""
        return np.count_nonzero(self.book) / max(int(self.mask.sum()) * self.book.shape[1], 1)

    @property
    def is_overloaded(self) -> bool:
        return self.book.shape[2] >= self.book.shape[0]

    @property
    def is_regular(self) -> bool:
        return all(np.ptp(self.mask.sum(axis)) == 0 for axis in (0, 1))

    @property
    def option(self) -> Message:
        axes = list(self.layout)
        for place, names in enumerate(self.stored_as):
            if names == (_PARTS,):
                axes.insert(place, names)
            elif _PARTS in names:
                axes[place] = (_PARTS, *axes[place]) if names[0] == _PARTS else (*axes[place], _PARTS)
        return option("axes", _spelled(axes))

    def disproves(self, other: "_Reading") -> bool:
        """Whether zeros that are scattered within the other reading's codewords are whole unused chips in this one."""
        explained = int((~self.mask).sum()) * self.book.shape[1]
        if explained < _FEWEST_ZEROS or not (self.mask.any(axis=0).all() and self.mask.any(axis=1).all()):
            return False
        # Low-projection codebooks have zeros on their edges too, so a fill below 1 can still be right.
        return self.fill > other.fill and (self.fill == 1 or (self.fill >= 1.4 * other.fill and self.fill >= 0.5))

    def __str__(self) -> str:
        chips, codewords, users = self.book.shape
        return f"{users} users on {chips} chips with {codewords} codewords"


def parse_axes(axes: str | Sequence[str]) -> Layout:
    parts = re.split(r"[,\s]+", re.sub(r"\s*\*\s*", "*", axes.strip())) if isinstance(axes, str) else axes
    is_text = isinstance(parts, Sequence) and all(isinstance(part, str) for part in parts)
    layout = tuple(tuple(part.lower().split("*")) for part in parts) if is_text else ()
    parts_fit = sum(layout, ()).count(_PARTS) <= 1 and not any(_PARTS in names[1:-1] for names in layout)
    if _without_parts(layout) not in (*_ORDERS, *_FOLDINGS) or not parts_fit:
        raise ValueError(
            "axes must name users, chips and codewords once each, in the file's order, such as "
            f'"users,chips,codewords" or, for a matrix, "chips,users*codewords"; not {axes!r}. '
            'Real and imaginary parts may have an axis too, as in "users,chips,codewords,parts"'
        )
    return layout


def has_parts(layout: Layout) -> bool:
    return _PARTS in sum(layout, ())


def may_hold_parts(shape: tuple[int, ...], layout: Layout) -> bool:
    """Whether an array of this shape has real and imaginary parts where the layout puts them."""
    return len(shape) == len(layout) and all(
        size == 2 if names == (_PARTS,) else size % 2 == 0
        for size, names in zip(shape, layout, strict=True)
        if _PARTS in names
    )


def may_fold(shape: tuple[int, ...], users: int) -> bool:
    """Whether a matrix of this shape can hold a codebook of that many users."""
    return any(_sizes(shape, layout, users) for layout in _FOLDINGS)


def arrange(path: StrPath, array: Array, layout: Layout | None, users: int | None) -> Array:
    """The array as [chips, codewords, users]."""
    found = f"holds an array of {limits.shape_text(array.shape)}"
    stored_as: Layout = ()
    if layout and has_parts(layout):
        if np.iscomplexobj(array):
            raise FileError("holds complex numbers already; leave 'parts' out of " + option("axes", _spelled(layout)))
        if not may_hold_parts(array.shape, layout):
            raise FileError(f"{found}, which cannot be {_spelled(layout, ' x ')} with 2 parts, real and imaginary")
        array, stored_as, layout = _parts_joined(array, layout), layout, _without_parts(layout)
    if array.ndim not in (2, 3) or not array.size:
        raise FileError(f"{found}, but a codebook is chips x codewords x users" + _advice_on_parts(array, users))
    if array.ndim == 3 and max(array.shape) > limits.MAX_NODES:
        raise FileError(f"{found}; the limit is {limits.MAX_NODES:,} along an axis")
    if array.ndim == 2 and users is None:
        remedy = option("users", _likely_users(array))
        raise FileError(f"{found}; to read a matrix as a codebook, give its number of users as " + remedy)
    readings = _readings(array, _ORDERS if array.ndim == 3 else _FOLDINGS, users, stored_as)
    chosen = (
        _default_reading(array, readings, users, found)
        if layout is None
        else _requested_reading(layout, readings, users, found)
    )
    if rival := _best(reading for reading in readings if reading.disproves(chosen)):
        doubt = f"its zeros show that it is not {chosen} but {rival}"
        if layout is None:
            raise FileError(f"{found}, and {doubt}; read it with " + rival.option + ", or insist with " + chosen.option)
        warn_of(path, f"is read as told, but {doubt}: " + rival.option)
    elif array.ndim == 2 and chosen.fill < 1 and (likely := _likely_users(array)) not in (None, users):
        warn_of(path, f"is read as {chosen}, but its zeros suggest " + option("users", likely))
    elif layout is None and array.ndim == 2 and not chosen.is_regular:
        # With users and chips swapped along the rows, the zeros fit as well, but the degrees are rarely all equal.
        if even := _best(r for r in readings if r.is_regular and r.fill >= chosen.fill and not r.mask.all()):
            warn_of(
                path,
                "is read with " + chosen.option + ", but only " + even.option + " gives its users equally many chips",
            )
    elif layout is None and users is None and not chosen.is_overloaded:
        swapped = _best(reading for reading in readings if reading.is_overloaded) or chosen
        warn_of(
            path,
            f"is read as chips x codewords x users, which gives fewer users than chips: {chosen}. If the order is "
            "another, give it, as in " + swapped.option + "; " + chosen.option + " confirms this one",
        )
    return chosen.book


def _spelled(layout: Iterable[tuple[str, ...]], between: str = ",") -> str:
    return between.join("*".join(names) for names in layout)


def _without_parts(layout: Layout) -> Layout:
    return tuple(tuple(name for name in names if name != _PARTS) for names in layout if names != (_PARTS,))


def _parts_joined(array: Array, layout: Layout) -> Array:
    axis, names = next((axis, names) for axis, names in enumerate(layout) if _PARTS in names)
    along = np.moveaxis(array, axis, 0)
    real, imaginary = np.split(along, 2) if names[0] == _PARTS else (along[0::2], along[1::2])
    joined = np.empty(real.shape, np.promote_types(floating_type(array.dtype), np.complex64))
    joined.real, joined.imag = real, imaginary
    return joined[0] if names == (_PARTS,) else np.moveaxis(joined, 0, axis)


def _advice_on_parts(array: Array, users: int | None) -> str:
    if array.ndim != 4 or 2 not in array.shape or not array.size or np.iscomplexobj(array):
        return ""
    readings = []
    for axis in (axis for axis in (3, 0, 1, 2) if array.shape[axis] == 2):
        stored_as = (*_STANDARD[:axis], (_PARTS,), *_STANDARD[axis:])
        readings += _readings(_parts_joined(array, stored_as), _ORDERS, users, stored_as)
    advice = "; join real and imaginary parts as complex numbers"
    likely = _best(readings)
    return advice + f", or if it is {likely}, read it with " + likely.option if likely else advice


def _default_reading(array: Array, readings: list[_Reading], users: int | None, found: str) -> _Reading:
    usual = [reading for reading in readings if reading.layout in (_STANDARD, _SIDE_BY_SIDE, _STACKED)]
    if array.ndim == 2:  # a row for each user is not a system of one chip
        usual = [reading for reading in usual if len(reading.book) > 1 or (reading.fill == 1 and len(usual) == 1)]
    if usual:
        return _unambiguous(usual, found)
    other = _best(reading for reading in readings if len(reading.book) > 1)
    advice = f"; if it is {other}, read it with " + other.option if other else ""
    layouts = "chips x codewords x users" if array.ndim == 3 else "chips x users*codewords or users*chips x codewords"
    raise FileError(f"{found}, but a codebook is {layouts}, with {_size_requirements(users)}" + advice)


def _requested_reading(layout: Layout, readings: list[_Reading], users: int | None, found: str) -> _Reading:
    # Three names without "*" also work for a matrix, if its shape shows which two share an axis.
    fitting = [r for r in readings if r.layout == layout or (len(layout) == 3 and sum(r.layout, ()) == sum(layout, ()))]
    if not fitting:
        raise FileError(f"{found}, which cannot be {_spelled(layout, ' x ')} with {_size_requirements(users)}")
    return _unambiguous(fitting, found)


def _unambiguous(readings: list[_Reading], found: str) -> _Reading:
    first, *others = sorted(readings, key=lambda reading: -reading.fill)
    if others and others[0].fill == first.fill and not np.array_equal(others[0].book, first.book):
        raise FileError(f"{found}, which may be {first} or {others[0]}; give {first.option} or {others[0].option}")
    return first


def _size_requirements(users: int | None) -> str:
    return f"{f'{users} users and ' if users else ''}a power of two from 2 to {limits.MAX_CODEWORDS:,} codewords"


def _best(readings: Iterable[_Reading]) -> _Reading | None:
    return max(readings, key=lambda reading: (reading.fill, reading.is_overloaded, reading.is_regular), default=None)


def _likely_users(matrix: Array) -> int | None:
    """Guess the number of users: the fewest for which side-by-side codebooks have zeros only on unused chips."""
    for bits in range(limits.MAX_CODEWORDS.bit_length() - 1, 0, -1):
        users, rest = divmod(matrix.shape[1], 2**bits)
        for reading in _readings(matrix, [_SIDE_BY_SIDE], users) if users > 1 and not rest else ():
            if reading.fill == 1 and reading.is_overloaded and (~reading.mask).sum() * 2**bits >= _FEWEST_ZEROS:
                return users
    return None


def _readings(array: Array, layouts: Iterable[Layout], users: int | None, stored_as: Layout = ()) -> list[_Reading]:
    readings = []
    for layout in layouts:
        if sizes := _sizes(array.shape, layout, users):
            order = sum(layout, ())
            unfolded = array.reshape([sizes[name] for name in order])
            readings.append(_Reading(layout, unfolded.transpose([order.index(name) for name in _NAMES]), stored_as))
    return readings


def _sizes(shape: tuple[int, ...], layout: Layout, users: int | None) -> dict[str, int] | None:
    sizes = {"users": users} if users else {}
    for length, names in zip(shape, layout, strict=True):
        unknown = [name for name in names if name not in sizes]
        if len(unknown) > 1:
            return None
        for name in unknown:
            sizes[name] = length // math.prod(sizes.get(other, 1) for other in names)
        if math.prod(sizes[name] for name in names) != length:
            return None
    return sizes if limits.are_codewords(sizes["codewords"]) else None
