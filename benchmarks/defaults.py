"""Whether the default damping of BP and EP is as good as the best fixed one, over many kinds of signature."""

import math
import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch

import scdma_ext as sx

from .harness import Bench

_SYSTEMS, _BITS = 400, 6000
_TIMES_BEST, _CHANCE_ERRORS = 1.5, 40
# A modulation's bits, and the SNR at which a typical signature makes a few errors with it.
_MODULATIONS = {"bpsk": (1, 9), "qpsk": (2, 9), "4pam": (2, 17), "16qam": (4, 17), "8pam": (3, 24), "8psk": (3, 16)}

# From random signs, uniform numbers, and each edge's chip and user as a share of all.
_WEIGHTS: dict[str, Callable[..., torch.Tensor]] = {
    "signs": lambda signs, uniform, chip, user: signs,
    "ones": lambda signs, uniform, chip, user: signs.abs(),
    "+1 on a third of the chips": lambda signs, uniform, chip, user: signs.masked_fill(chip < 1 / 3, 1),
    "+1 on half of the chips": lambda signs, uniform, chip, user: signs.masked_fill(chip < 0.5, 1),
    "+1 for half of the users": lambda signs, uniform, chip, user: signs.masked_fill(user < 0.5, 1),
    "80% positive": lambda signs, uniform, chip, user: (0.8 - uniform).sign(),
    "positive": lambda signs, uniform, chip, user: 0.3 + uniform,
    "normal": lambda signs, uniform, chip, user: torch.special.ndtri(uniform),
    "unequal powers": lambda signs, uniform, chip, user: signs * torch.where(user < 0.5, 1, 0.2),
    "phases": lambda signs, uniform, chip, user: torch.exp(2j * math.pi * uniform),
    "phases within a sector": lambda signs, uniform, chip, user: torch.exp(0.6j * math.pi * uniform),
}


class Surveyed(NamedTuple):
    detect: Callable[..., torch.Tensor]
    sparsities: Sequence[int]
    settings: Sequence[dict[str, Any]]
    most_share_behind: float


_SPARSE, _ANY = (3, 4, 5, 6, 8, 10), (3, 4, 6, 8, 12, 18, 32)
_DETECTORS = {
    "flooding BP": Surveyed(sx.bp_detect, _SPARSE, [{"damping": kept} for kept in (0, 0.25, 0.5, 0.7)], 0.02),
    "layered BP": Surveyed(
        partial(sx.bp_detect, schedule="layered"), _SPARSE, [{"damping": kept} for kept in (0, 0.5)], 0.02
    ),
    "layered EP": Surveyed(sx.ep_detect, _ANY, [{"damping": kept} for kept in (0, 0.2, 0.5)], 0.03),
    "flooding EP": Surveyed(
        partial(sx.ep_detect, schedule="flooding"),
        _ANY,
        [{"damping": 0.5}, {"damping": 0.75, "iterations": 80}, {"damping": 0.94, "iterations": 320}],
        0.03,
    ),
}


def damping(bench: Bench) -> None:
    print(f"\nOf {_SYSTEMS} random systems, those with over {_TIMES_BEST} times the errors of the best fixed damping")
    for name, detector in _DETECTORS.items():
        behind = [0] * (1 + len(detector.settings))
        for seed in range(_SYSTEMS):
            title, signature, link = _system(seed, detector.sparsities, is_for_bp="BP" in name)
            errors = _errors(detector, signature.to(bench.device), link, seed)
            limit = _TIMES_BEST * min(errors) + _CHANCE_ERRORS
            behind = [count + (own > limit) for count, own in zip(behind, errors, strict=True)]
            if errors[0] > limit:
                print(f"  {title}: {errors[0]} errors, against {min(errors)}", flush=True)
        fixed = ", ".join(
            f"{given['damping']}: {count}" for given, count in zip(detector.settings, behind[1:], strict=True)
        )
        print(f"  {name}: by default {behind[0]}; with a damping of {fixed}")
        bench.target(f"{name}, share of the systems", behind[0] / _SYSTEMS, at_most=detector.most_share_behind)


def _system(seed: int, sparsities: Sequence[int], is_for_bp: bool) -> tuple[str, sx.Signature, dict[str, Any]]:
    choose = random.Random(seed).choice
    while True:
        modulation, kind, sparsity = choose(list(_MODULATIONS)), choose(list(_WEIGHTS)), choose(sparsities)
        users, load = choose([12, 24, 60, 120, 480]), choose([0.75, 1, 1.2, 1.5])
        bits, snr_db = _MODULATIONS[modulation]
        is_by_axis = modulation in ("qpsk", "16qam") and "phases" not in kind
        if 2 * sparsity <= users and not (is_for_bp and bits * sparsity > (24 if is_by_axis else 12)):
            break
    signature = choose([sx.Signature.peg, sx.Signature.near_regular])(users, round(users / load), sparsity, seed)
    uniform = torch.rand(len(signature.values), generator=torch.Generator().manual_seed(seed))
    chip, user = signature.indices
    values = _WEIGHTS[kind](signature.values, uniform, chip / signature.chips, user / users)
    snr_db += choose([-3, 0, 3, 8, 20])
    title = f"{users} users, {signature.chips} chips, k = {sparsity}, {kind}, {modulation}, {snr_db} dB"
    return title, signature.with_values(values), {"snr_db": snr_db, "modulation": modulation}


def _errors(detector: Surveyed, signature: sx.Signature, link: dict[str, Any], seed: int) -> list[int]:
    """With the default, and then with each of the settings, on the same frames."""
    frames = max(16, _BITS // (signature.users * _MODULATIONS[link["modulation"]][0]))
    x, y = sx.transmit(signature, frames, seed=seed, **link)
    llrs = (detector.detect(y, signature, **link, **settings) for settings in ({}, *detector.settings))
    return [int(((llr < 0) != sx.to_bits(x, link["modulation"])).sum()) for llr in llrs]
