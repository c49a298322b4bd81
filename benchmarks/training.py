"""Whether default training ever leaves a scaled detector worse than it found it. Small systems are the hard case."""

import itertools
import math
from typing import NamedTuple

import torch

import scdma_ext as sx

from .harness import Bench

_TEST_BITS = 2_000_000


class Family(NamedTuple):
    modulation: str
    schedule: str
    load: float
    sparsity: int
    weights: str
    sizes: tuple[int, ...]
    snrs: tuple[float, ...]
    fading: str | None = None


FAMILIES = (
    Family("bpsk", "layered", 1.2, 6, "signs", (24, 48, 96, 120, 240), (10, 16, 18, 19, 25, 40)),
    Family("bpsk", "flooding", 1.2, 6, "ones", (24, 60), (12, 20, 40)),
    Family("qpsk", "layered", 1.2, 6, "phases", (24, 60), (12, 20, 40)),
    Family("qpsk", "layered", 1.2, 6, "signs", (24,), (15, 40), "rayleigh"),
    Family("4pam", "layered", 0.5, 3, "signs", (24, 48), (14, 22, 40)),
    Family("16qam", "layered", 1, 3, "phases", (24, 48), (18, 26, 40)),
    Family("16qam", "flooding", 1, 3, "phases", (24,), (22, 40)),
    Family("64qam", "layered", 0.5, 3, "phases", (24,), (24, 40)),
)


def never_worse(bench: Bench) -> None:
    cases = [(family, *case) for family in FAMILIES for case in itertools.product(family.sizes, family.snrs)]
    print("\nBER before and after training, on frames that training never saw; each row has a seed of its own")
    losses, ratios = [], []
    for seed, (family, users, snr_db) in enumerate(cases):
        before, after = _errors_by_frame(bench.device, family, users, snr_db, seed)
        change = (after - before).double()
        losses.append(float(change.sum() / change.square().sum().sqrt().clamp(min=1)))
        ratios.append((int(after.sum()) + 1) / (int(before.sum()) + 1))
        name = f"{family.modulation} {family.schedule} {family.weights} {family.fading or ''}"
        rates = " ".join(f"{int(errors.sum()) / _TEST_BITS:9.2e}" for errors in (before, after))
        print(f"  {name:28} {users:4} users {snr_db:3} dB {rates}", flush=True)
    bench.target(f"largest loss in {len(cases)} trainings, in standard errors", max(losses), at_most=3)
    bench.target("trained over untrained BER, geometric mean", math.prod(ratios) ** (1 / len(ratios)), at_most=0.5)


def _errors_by_frame(device: torch.device, family: Family, users: int, snr_db: float, seed: int) -> list[torch.Tensor]:
    chips, channel = round(users / family.load), sx.Channel(family.fading, modulation=family.modulation)
    signature = sx.Signature.near_regular(users, chips, family.sparsity, seed, weights=family.weights).to(device)
    iterations = 10 if family.schedule == "layered" else 30
    start, trained = (
        sx.STPGDetector(iterations, family.schedule, modulation=family.modulation, balance=True).to(device)
        for _ in range(2)
    )
    sx.train(trained, signature, snr_db, channel=channel, seed=seed)
    frames = _TEST_BITS // channel._frame_bits(signature)
    link = channel.draw(signature, frames, seed=seed).known
    x, y = sx.transmit(signature, frames, snr_db=snr_db, seed=seed, **link)
    with torch.no_grad():
        decided = [detector(y, signature, snr_db=snr_db, **link) for detector in (start, trained)]
    sent = sx.to_bits(x, family.modulation)
    return [(sx.to_bits(soft, family.modulation) != sent).flatten(1).sum(dim=1) for soft in decided]
