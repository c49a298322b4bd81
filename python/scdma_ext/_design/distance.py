"""The objective "distance": runs a few basin-hopping walkers in parallel, and keeps the best codebook found."""

import math
from concurrent.futures import ThreadPoolExecutor

import torch

from .._system import Codebook
from .packing import MOST_BITS, Family, Walker
from .run import Run, State

_ROUNDS = 12
_WORK_A_ROUND = 1.5e9
_WALKERS = 4  # fixed, so that a seed gives the same design with any number of threads
_MOST_FREE_PAIRS = 10**8


def design_for_distance(run: Run) -> Codebook:
    book = run.book
    if book.users * book.bits > MOST_BITS or book.bits > 4:
        raise ValueError(
            f"the objective 'distance' takes at most 16 codewords and {MOST_BITS} bits a frame, not "
            f"{1 << book.bits} and {book.users * book.bits}; the objective 'ber' has no such limit"
        )
    families = [Family.linear(book, run.equal_powers)] * _WALKERS
    if (4**book.bits - 2**book.bits + 1) ** book.users <= _MOST_FREE_PAIRS:
        families[-1] = Family.free(book, run.equal_powers)
    walkers = [Walker(family) for family in families]
    rounds = max(2, math.ceil(_ROUNDS * run.effort))
    work = [_WORK_A_ROUND * _ROUNDS * run.effort / rounds] * _WALKERS
    done, saved = run.checkpoint.restore()
    if saved:
        _restore(walkers, saved)

    def best() -> Walker:
        return max(walkers, key=lambda walker: walker.best_squared)

    with ThreadPoolExecutor(min(_WALKERS, torch.get_num_threads())) as pool:
        for index in run.remaining(
            done, rounds, lambda: _state(walkers), lambda: f"distance {math.sqrt(best().best_squared):.4f}"
        ):
            list(pool.map(Walker.walk, walkers, [run.random(index, place) for place in range(_WALKERS)], work))
    found = book.with_values(torch.from_numpy(best().finished()).to(book.values))
    given = book.with_values(run.at_unit_energy(book.values))
    return max(found, given, key=Codebook.minimum_distance)


def _state(walkers: list[Walker]) -> State:
    state = {}
    for place, walker in enumerate(walkers):
        state[f"{place}/current"], state[f"{place}/best"] = torch.tensor(walker.current), torch.tensor(walker.best)
        state[f"{place}/scores"] = torch.tensor([walker.best_squared, walker.failures], dtype=torch.float64)
    return state


def _restore(walkers: list[Walker], state: State) -> None:
    for place, walker in enumerate(walkers):
        walker.current, walker.best = state[f"{place}/current"].numpy(), state[f"{place}/best"].numpy()
        squared, failures = state[f"{place}/scores"].tolist()
        walker.best_squared, walker.failures = squared, int(failures)
