"""A search for the largest minimum distance: basin hopping over packings of soft spheres."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._system import Codebook

Floats = NDArray[np.float64]
Codewords = NDArray[np.complex128]  # [edges, codewords]

MOST_BITS = 24  # in a frame

# The target squared distance over the best so far. If it were much larger, the penalty could be lower for two
# coinciding words than for small overlaps between all of them.
_TARGET_RATIO = 1.06
_PATIENCE = 60  # moves without improvement before a walker restarts at random


class Packing(NamedTuple):
    """A local minimum of the overlap penalty, `energy`. csrc/design/packing.h describes the fields."""

    parameters: Floats
    energy: float
    least: float
    pressed: float
    work: int


@dataclass(frozen=True)
class Family:
    """The codebooks on a mask whose codewords are `basis` [codewords, rank] times `rank` vectors for each user."""

    book: Codebook
    basis: Floats
    equal_powers: bool

    @classmethod
    def linear(cls, book: Codebook, equal_powers: bool) -> Self:
        """Each bit adds or subtracts a vector. That leaves the fewest distinct differences to keep apart."""
        return cls(book, np.array(list(itertools.product([1.0, -1.0], repeat=book.bits))), equal_powers)

    @classmethod
    def free(cls, book: Codebook, equal_powers: bool) -> Self:
        """Any codewords with a mean of zero. This family does better on lightly loaded masks."""
        hadamard: Floats = np.ones((1, 1))
        for _ in range(book.bits):
            hadamard = np.block([[hadamard, hadamard], [hadamard, -hadamard]])
        return cls(book, hadamard[:, 1:], equal_powers)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.book.values), self.basis.shape[1], 2

    def codewords(self, parameters: Floats) -> Codewords:
        return np.asarray(parameters.reshape(self.shape) @ [1, 1j] @ self.basis.T, dtype=np.complex128)

    def combinations(self) -> Floats:
        differences = {tuple(first - second) for first, second in itertools.permutations(self.basis, 2)}
        return np.array(sorted(differences)[len(differences) // 2 :])


class Walker:
    """One chain of the search. Its state is a few arrays and numbers, and a round depends on them and a seed alone."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self._chip, self._user = family.book.indices.cpu().numpy()
        self._combinations = family.combinations()
        self._work = 0
        self.current: Floats = np.zeros(0)
        self.best: Floats = np.zeros(0)
        self.best_squared, self.failures = 0.0, _PATIENCE

    def walk(self, random: np.random.Generator, work: float) -> None:
        self._work = 0
        if not self.best_squared:
            self._keep_if_best(self.fresh_optimum(random), 0)
        current = None
        while self._work < work:
            target = _TARGET_RATIO * self.best_squared
            if self.failures >= _PATIENCE:
                current, self.failures = self._relax(random.normal(size=self.family.shape), target), 0
            elif current is None:
                current = self._relax(self.current, target)
            else:
                trial = self._relax(self._moved(current.parameters, random), target)
                self.failures += 1
                if trial.energy >= 0.995 * current.energy:
                    continue
                current, self.failures = trial, 0
            self.current = current.parameters
            if self._keep_if_best(current, target):
                current = None  # its energy is for the old target

    def fresh_optimum(self, random: np.random.Generator) -> Packing:
        """Finds a local optimum from a random start, raising the target distance until it cannot be met."""
        target = 1e-3
        packing = self._relax(random.normal(size=self.family.shape), target)
        while packing.pressed * _TARGET_RATIO > target:
            target *= 1.3
            packing = self._relax(packing.parameters, target)
        return self._tightened(packing, target, 1e-3)

    def low_union_bounds(self, random: np.random.Generator, noise_var: float, count: int, work: float) -> list[Floats]:
        """The best `count` local minima of a linear family's union bound, distinct ones first."""
        self._work = 0
        typical = self.fresh_optimum(random).least
        # Q(d / sqrt(2 N0)) falls about as exp(-sharpness d^2). The sharpness has a lower limit, because at a low SNR
        # distant pairs would matter, and there are too many of them to list.
        sharpness = min(max(1 / (4 * noise_var) + 1 / (2 * typical), 7 / typical), 30 / typical)
        minima: list[Packing] = []
        while self._work < work or len(minima) < count:
            rough = self._relax(random.normal(size=self.family.shape), 1.15 * typical, 1e-3)
            minima.append(self._relax(rough.parameters, typical + 6 / sharpness, 3e-4, sharpness))
        minima.sort(key=lambda packing: packing.energy)
        distinct = minima[:1] + [b for a, b in itertools.pairwise(minima) if b.energy > 1.002 * a.energy]
        return [packing.parameters for packing in (distinct + minima)[:count]]

    def finished(self) -> Codewords:
        """The best codebook so far, refined until it converges to its local maximum."""
        target = 1.002 * self.best_squared
        polished = self._tightened(self._relax(self.best, target, 1e-7), target, 1e-6, tolerance=1e-7)
        return self.family.codewords(polished.parameters if polished.least > self.best_squared else self.best)

    def _keep_if_best(self, packing: Packing, target: float) -> bool:
        if target:
            packing = self._tightened(packing, target, 3e-4, give_up=self.best_squared)
        if packing.least <= self.best_squared * (1 + 1e-4):
            return False
        self.best, self.best_squared = packing.parameters, packing.least
        return True

    def _tightened(
        self, packing: Packing, target: float, precision: float, give_up: float = 0, tolerance: float = 1e-4
    ) -> Packing:
        """Lowers the target until the overlaps vanish, or the squared distance clearly cannot exceed `give_up`."""
        for _ in range(40):
            if packing.pressed <= give_up or target - packing.least <= precision * target:
                break
            target = packing.pressed + (target - packing.pressed) / 4
            packing = self._relax(packing.parameters, target, tolerance)
        return packing

    def _moved(self, parameters: Floats, random: np.random.Generator) -> Floats:
        """A random move: perturbs all parameters, or redraws those of one user or one chip."""
        moved = parameters.reshape(self.family.shape).copy()
        noise = random.normal(size=moved.shape) * moved.std()
        kind = random.integers(3)
        if kind == 0:
            return moved + noise * random.uniform(0.25, 0.7)
        nodes = self._user if kind == 1 else self._chip
        chosen = nodes == random.choice(nodes)
        moved[chosen] = noise[chosen]
        return moved

    def _relax(self, parameters: Floats, target: float, tolerance: float = 3e-4, sharpness: float = 0) -> Packing:
        book = self.family.book
        mask = (self._chip, self._user, book.users, book.chips)
        packing = Packing(
            *_native.relax_packing(
                *mask, self._combinations, self.family.equal_powers, sharpness, parameters, target, tolerance
            )
        )
        self._work += packing.work + 50_000
        return packing
