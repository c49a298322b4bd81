"""The objective "ber": a tournament of codebooks that are trained through BP, the survivors for longer and longer."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from .._system import Codebook
from .packing import Array, Family, Walker
from .run import Run, State
from .trials import Trials, relabelled


class _Heat(NamedTuple):
    entrants: int
    steps: int
    learning_rate: float


_HEATS = (_Heat(12, 160, 0.03), _Heat(4, 400, 0.012), _Heat(2, 800, 0.006), _Heat(1, 1600, 0.003))
_USUAL_BER, _LEAST_BER = 1e-4, 1e-5  # with no Eb/N0 given; and below which a batch holds too few errors to learn from
_HIGHEST_EBN0_DB = 50
_MOST_PACKED_BITS = 20
_PACKING_WORK = 1e10
_BATCHES_A_ROUND = 10**6  # more than any takes, so that no two share frames


def design_for_ber(run: Run, trials: Trials, ebn0_db: float | None) -> Codebook:
    book = run.book.to(torch.float32)
    heats = [
        _Heat(math.ceil(heat.entrants * run.effort**0.5), math.ceil(heat.steps * run.effort**0.5), heat.learning_rate)
        for heat in _HEATS
    ]
    rounds = [(number, place) for number, heat in enumerate(heats) for place in range(heat.entrants)]

    def tuned_to(leader: torch.Tensor) -> Trials:
        highest_db = trials.channel.snr_db(book, _HIGHEST_EBN0_DB if ebn0_db is None else ebn0_db)
        return trials.tuned(entrant(leader), _USUAL_BER if ebn0_db is None else _LEAST_BER, highest_db)

    def entrant(values: torch.Tensor) -> Codebook:
        return book.with_values(values.to(book.values))

    def current() -> Trials:
        snr_db, loudness = state["tuning"].tolist()
        return replace(trials, snr_db=snr_db, loudness=loudness)

    def detail() -> str:
        place = trials.channel.ebn0_db(book, current().snr_db)
        return f"BER about {float(state['scores'].min()):.1e} at Eb/N0 = {place:.1f} dB"

    trials.require_detectable(book)
    done, saved = run.restore()
    state: State = saved or {"values": _starts(run, trials, tuned_to, heats[0].entrants)}
    for index in run.remaining(done, len(rounds), lambda: state, detail):
        number, place = rounds[index]
        heat = heats[number]
        if place == 0:
            if number:
                state["values"] = state["values"][state["scores"].argsort(stable=True)[: heat.entrants]]
            tuned = tuned_to(state["values"][0])
            state["tuning"] = torch.tensor([tuned.snr_db, tuned.loudness], dtype=torch.float64)
            state["scores"] = torch.full((heat.entrants,), math.inf, dtype=torch.float64)
        trained = _trained(run, current(), entrant(state["values"][place]), heat, index * _BATCHES_A_ROUND)
        state["values"][place] = trained.values.cpu()
        state["scores"][place] = current().score(trained, math.ceil(heat.steps / 4), number * _BATCHES_A_ROUND).ber

    def final_score(finalist: Codebook) -> float:
        return current().score(finalist, 400, len(heats) * _BATCHES_A_ROUND, enough_errors=3000).ber

    winner = entrant(state["values"][state["scores"].argmin()])
    least = final_score(winner)
    rivals = [(book, 1.0)]
    if trials.channel.fading is not None:
        # Where this is the optimum, training only scatters round it, by less than a score can tell.
        family = Family.linear(book, run.equal_powers)
        rivals.insert(0, (entrant(torch.from_numpy(family.codewords(_turned_copies(family, run.random())))), 1.06))
    for rival, allowance in rivals:
        rival = rival.with_values(run.at_unit_energy(rival.values))
        if (score := final_score(rival)) < allowance * least:
            winner, least = rival, score
    return run.book.with_values(run.at_unit_energy(winner.values.to(run.book.values.dtype)))


def _starts(run: Run, trials: Trials, tuned_to: Callable[[torch.Tensor], Trials], count: int) -> torch.Tensor:
    """Without fading, minima of the union bound. With it, codewords that spread each bit over all their chips."""
    book, random = run.book, run.random()
    family = Family.linear(book, run.equal_powers)
    spread = random.normal(size=(count, *family.shape))
    spread[0] = _turned_copies(family, random)
    starts = list(spread / np.linalg.norm(spread, axis=-1, keepdims=True))
    if book.users * book.bits <= _MOST_PACKED_BITS and book.bits <= 4:
        with suppress(ValueError):  # a mask too dense to pack is trained from the other starts
            walker = Walker(family)
            if trials.channel.fading is None:
                packed = torch.from_numpy(family.codewords(walker.fresh_optimum(random).parameters))
                noise_var = book.users / book.chips / 10 ** (tuned_to(packed).snr_db / 10) / trials.channel.antennas
                starts = walker.low_union_bounds(random, noise_var, count, _PACKING_WORK * run.effort)
            else:  # a strong line of sight, or many antennas, leave little of it
                starts[1::3] = [walker.fresh_optimum(random).parameters for _ in starts[1::3]]
    values = torch.from_numpy(np.stack([family.codewords(start) for start in starts])).to(torch.complex64)
    if count > 1:
        values[-1] = book.values.cpu()
    return values


def _turned_copies(family: Family, random: np.random.Generator) -> Array:
    """One constellation on every chip, turned at random. With QPSK, that is hard to beat in the uplink."""
    edges, bits, _ = family.shape
    phases = random.uniform(0, 2 * math.pi, (edges, 1)) + math.pi * np.arange(bits) / bits
    return np.stack([np.cos(phases), np.sin(phases)], axis=-1)


def _trained(run: Run, trials: Trials, book: Codebook, heat: _Heat, first_batch: int) -> Codebook:
    values = run.at_unit_energy(book.values).requires_grad_()
    optimiser = torch.optim.Adam([values], betas=(0.9, 0.99))
    usual_norm, restarted = math.inf, 0
    for step in range(heat.steps):
        if step == heat.steps // 2:  # labels are no matter of gradients
            so_far = book.with_values(values.detach())
            better = relabelled(so_far, trials.score(so_far, 10, first_batch + _BATCHES_A_ROUND // 2).confusions)
            if not torch.equal(better, values):
                values.data, restarted = better, step
                optimiser.state.clear()
        optimiser.zero_grad()
        trials.loss(book.with_values(run.at_unit_energy(values)), first_batch + step).backward()
        # A frame on which BP hovers between two answers has a huge gradient that says little.
        norm = float(torch.nn.utils.clip_grad_norm_([values], 2 * usual_norm))
        if not 0 < norm < math.inf:
            continue
        usual_norm = norm if usual_norm == math.inf else 0.9 * usual_norm + 0.1 * min(norm, 2 * usual_norm)
        share = min(1, (step - restarted + 1) / 10) * (1 + math.cos(math.pi * step / heat.steps)) / 2
        optimiser.param_groups[0]["lr"] = heat.learning_rate * share
        optimiser.step()
    return book.with_values(run.at_unit_energy(values.detach()))
