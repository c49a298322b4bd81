"""The objective "ber": trains many codebooks through BP. Each stage keeps the best few and trains them longer."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from .._system import Codebook
from .evaluation import Evaluator, relabelled
from .packing import Family, Floats, Walker
from .report import attach_report
from .run import Run, State


class _Stage(NamedTuple):
    candidates: int
    steps: int
    learning_rate: float


_STAGES = (_Stage(12, 160, 0.03), _Stage(4, 400, 0.012), _Stage(2, 800, 0.006), _Stage(1, 1600, 0.003))
# The target BER if no Eb/N0 is given, and the lowest BER at which a batch has enough errors to learn from.
_USUAL_BER, _LEAST_BER = 1e-4, 1e-5
_HIGHEST_EBN0_DB = 50
_MOST_PACKED_BITS = 20
_PACKING_WORK = 1e10
_BATCHES_A_ROUND = 10**6  # more than any round takes, so that no two share frames


def design_for_ber(run: Run, evaluator: Evaluator, ebn0_db: float | None) -> Codebook:
    book = run.book.to(torch.float32)
    stages = [
        _Stage(
            math.ceil(stage.candidates * run.effort**0.5), math.ceil(stage.steps * run.effort**0.5), stage.learning_rate
        )
        for stage in _STAGES
    ]
    rounds = [(number, place) for number, stage in enumerate(stages) for place in range(stage.candidates)]

    def tuned_to(best: torch.Tensor) -> Evaluator:
        highest_db = evaluator.channel.snr_db(book, _HIGHEST_EBN0_DB if ebn0_db is None else ebn0_db)
        return evaluator.tuned(codebook_of(best), _USUAL_BER if ebn0_db is None else _LEAST_BER, highest_db)

    def codebook_of(values: torch.Tensor) -> Codebook:
        return book.with_values(values.to(book.values))

    def current() -> Evaluator:
        snr_db, noise_var = state["tuning"].tolist()
        return replace(evaluator, snr_db=snr_db, noise_var=noise_var)

    def detail() -> str:
        place = evaluator.channel.ebn0_db(book, current().snr_db)
        return f"BER about {float(state['scores'].min()):.1e} at Eb/N0 = {place:.1f} dB"

    evaluator.require_detectable(book)
    done, saved = run.checkpoint.restore()
    state: State = saved or {"values": _starts(run, evaluator, tuned_to, stages[0].candidates)}
    for index in run.remaining(done, len(rounds), lambda: state, detail):
        number, place = rounds[index]
        stage = stages[number]
        if place == 0:
            if number:
                state["values"] = state["values"][state["scores"].argsort(stable=True)[: stage.candidates]]
            tuned = tuned_to(state["values"][0])
            state["tuning"] = torch.tensor([tuned.snr_db, tuned.noise_var], dtype=torch.float64)
            state["scores"] = torch.full((stage.candidates,), math.inf, dtype=torch.float64)
        trained = _trained(run, current(), codebook_of(state["values"][place]), stage, index * _BATCHES_A_ROUND)
        state["values"][place] = trained.values.cpu()
        state["scores"][place] = current().score(trained, math.ceil(stage.steps / 4), number * _BATCHES_A_ROUND).ber

    def final_score(candidate: Codebook) -> float:
        return current().score(candidate, 400, len(stages) * _BATCHES_A_ROUND, enough_errors=3000).ber

    best_book = codebook_of(state["values"][state["scores"].argmin()])
    least = final_score(best_book)
    alternatives = [(book, 1.0)]
    if evaluator.channel.fading is not None:
        # Rotated copies of one constellation can be optimal. Training then only perturbs them, by less than a BER
        # estimate can resolve, so they are preferred unless they score 6% worse.
        family = Family.linear(book, run.equal_powers)
        alternatives.insert(
            0, (codebook_of(torch.from_numpy(family.codewords(_rotated_copies(family, run.random())))), 1.06)
        )
    for alternative, allowance in alternatives:
        alternative = alternative.with_values(run.at_unit_energy(alternative.values))
        if (score := final_score(alternative)) < allowance * least:
            best_book, least = alternative, score
    designed = run.book.with_values(run.at_unit_energy(best_book.values.to(run.book.values.dtype)))
    attach_report(designed, current(), ebn0_db)
    return designed


def _starts(run: Run, evaluator: Evaluator, tuned_to: Callable[[torch.Tensor], Evaluator], count: int) -> torch.Tensor:
    """The starting codebooks: minima of the union bound, or with fading ones that spread each bit over its chips."""
    book, random = run.book, run.random()
    family = Family.linear(book, run.equal_powers)
    spread = random.normal(size=(count, *family.shape))
    spread[0] = _rotated_copies(family, random)
    starts = list(spread / np.linalg.norm(spread, axis=-1, keepdims=True))
    if book.users * book.bits <= _MOST_PACKED_BITS and book.bits <= 4:
        with suppress(ValueError):  # a mask too dense to pack is trained from the other starts
            walker = Walker(family)
            if evaluator.channel.fading is None:
                packed = torch.from_numpy(family.codewords(walker.fresh_optimum(random).parameters))
                noise_var = book.users / book.chips / 10 ** (tuned_to(packed).snr_db / 10) / evaluator.channel.antennas
                starts = walker.low_union_bounds(random, noise_var, count, _PACKING_WORK * run.effort)
            else:  # add starts that suit AWGN, as a strong line of sight or many antennas leave little fading
                starts[1::3] = [walker.fresh_optimum(random).parameters for _ in starts[1::3]]
    values = torch.from_numpy(np.stack([family.codewords(start) for start in starts])).to(torch.complex64)
    if count > 1:
        values[-1] = book.values.cpu()
    return values


def _rotated_copies(family: Family, random: np.random.Generator) -> Floats:
    """One constellation on every chip, rotated at random. With QPSK, that is hard to beat in the uplink."""
    edges, bits, _ = family.shape
    phases = random.uniform(0, 2 * math.pi, (edges, 1)) + math.pi * np.arange(bits) / bits
    return np.stack([np.cos(phases), np.sin(phases)], axis=-1)


def _trained(run: Run, evaluator: Evaluator, book: Codebook, stage: _Stage, first_batch: int) -> Codebook:
    values = run.at_unit_energy(book.values).requires_grad_()
    optimiser = torch.optim.Adam([values], betas=(0.9, 0.99))
    usual_norm, restarted = math.inf, 0
    for step in range(stage.steps):
        if step == stage.steps // 2:  # the bit labels cannot be learned by gradients
            so_far = book.with_values(values.detach())
            better = relabelled(so_far, evaluator.score(so_far, 10, first_batch + _BATCHES_A_ROUND // 2).confusions)
            if not torch.equal(better, values):
                values.data, restarted = better, step
                optimiser.state.clear()
        optimiser.zero_grad()
        evaluator.loss(book.with_values(run.at_unit_energy(values)), first_batch + step).backward()
        # Clip the gradient: a frame on which BP is undecided between two solutions gives a huge but uninformative one.
        norm = float(torch.nn.utils.clip_grad_norm_([values], 2 * usual_norm))
        if not 0 < norm < math.inf:
            continue
        usual_norm = norm if usual_norm == math.inf else 0.9 * usual_norm + 0.1 * min(norm, 2 * usual_norm)
        share = min(1, (step - restarted + 1) / 10) * (1 + math.cos(math.pi * step / stage.steps)) / 2
        optimiser.param_groups[0]["lr"] = stage.learning_rate * share
        optimiser.step()
    return book.with_values(run.at_unit_energy(values.detach()))
