import os
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from .._checks import one_of, real_number, valid_seed, whole_number
from .._constants import as_constant
from .._messages import ConflictingArguments, argument
from .._progress import show_progress
from .._storage import Checkpoint, locked_checkpoint
from .._system import Channel, Codebook, Signature, fingerprint
from .._system.channel import channel_of
from .ber import design_for_ber
from .distance import design_for_distance
from .evaluation import Evaluator
from .packing import Family
from .run import DESIGN_CHECKPOINT, Run

OBJECTIVES = ("distance", "ber")
_REVISION = 1  # increase it with any change after which older checkpoints cannot be resumed


def design_codebook(
    book: Codebook | Signature,
    *,
    objective: str = "distance",
    seed: int = 0,
    codewords: int | None = None,
    equal_powers: bool = True,
    ebn0_db: float | None = None,
    channel: Channel | None = None,
    iterations: int | None = None,
    effort: float = 1.0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | Callable[[int, int], None] = True,
) -> Codebook:
    """Designs a codebook on the same mask, with unit mean energy per user. The given one is kept if it scores better.

    Args:
        book: a Codebook, or a Signature for its mask alone.
        objective: "distance" maximises the minimum distance. "ber" trains codewords and labels through BP, on
            frames that `transmit` and `simulate` never use.
        codewords: the number for each user; by default the book's, or 4.
        equal_powers: False lets the users share the energy unequally.
        ebn0_db: for "ber"; by default where the BER is about 1e-4. It is lowered, with a warning, to where the BER
            is 1e-5 or stops falling. The result's `designed_for` holds the Eb/N0 that was used.
        channel: for "ber"; AWGN by default.
        iterations: the number of BP iterations, for "ber"; 10 by default.
        effort: scales the time taken.
        checkpoint: a file that is written after each round. The same call resumes from it, and a second call at
            the same time is refused.
        progress: whether to show it on stderr, or a function to call with the rounds done and the total.
    """
    one_of("objective", objective, OBJECTIVES)
    for name, given in (("ebn0_db", ebn0_db), ("channel", channel), ("iterations", iterations)):
        if objective == "distance" and given is not None:
            raise ConflictingArguments(argument(name) + " has no effect on the objective 'distance'; choose 'ber'")
    seed = valid_seed(seed)
    with (
        locked_checkpoint(checkpoint) as file,
        torch.inference_mode(False),
        torch.enable_grad(),
        show_progress(progress is True) as display,
    ):
        book = _starting_book(book, codewords, seed)
        channel = channel_of(channel)
        channel._check(book)
        evaluator = Evaluator(channel, 10 if iterations is None else whole_number("iterations", iterations), seed)
        ebn0_db = None if ebn0_db is None else real_number("ebn0_db", ebn0_db, -50, 100)
        effort = real_number("effort", effort, 1e-3, 400)
        configuration: dict[str, Any] = {
            "revision": _REVISION,
            "objective": objective,
            "seed": seed,
            "codebook": fingerprint(book),
            "equal_powers": bool(equal_powers),
            "effort": effort,
            "ebn0_db": ebn0_db,
            "channel": channel._record(book),
            "iterations": evaluator.iterations,
        }

        def report(done: int, total: int, detail: str) -> None:
            display.update(f"designing for {objective}", done / total, detail)
            if callable(progress):
                progress(done, total)

        run = Run(book, seed, bool(equal_powers), effort, Checkpoint(file, DESIGN_CHECKPOINT, configuration), report)
        return design_for_distance(run) if objective == "distance" else design_for_ber(run, evaluator, ebn0_db)


def _starting_book(given: Codebook | Signature, codewords: int | None, seed: int) -> Codebook:
    """The given codebook, or a random one where only a mask is given."""
    if not isinstance(given, Codebook | Signature):
        raise TypeError(f"expected a Codebook, or a Signature for its mask, not {type(given).__name__}")
    if len(idle := np.setdiff1d(np.arange(given.users), given.indices[1].cpu().numpy())):
        raise ValueError(f"user {idle[0]} is on no chip, so no codebook can carry its bits")
    if codewords is not None:
        whole_number("codewords", codewords, 2, limit=2**8 + 1)
    if isinstance(given, Codebook) and codewords in (None, 1 << given.bits) and given.values.any():
        if not given.values.isfinite().all():
            raise ValueError("the codebook holds NaN or infinity")
        return given.with_values(as_constant("book", given.values, "the design starts from a copy").clone())
    size = codewords or (1 << given.bits if isinstance(given, Codebook) else 4)
    blank = Codebook(given._mask, given.values.new_zeros(given._mask.edges, size))
    family = Family.linear(blank, equal_powers=True)
    values = family.codewords(np.random.default_rng(seed).normal(size=family.shape))
    return blank.with_values(torch.from_numpy(values).to(blank.values))
