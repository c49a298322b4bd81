"""EP's speed, and its errors beside BP's on the same frames. docs/ep.md has these tables.

ep_curves.py compares its errors with those of another release.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import torch

import scdma_ext as sx

from .baselines import torch_ep
from .baselines.edge_lists import scaled_values
from .harness import SNR_DB, Bench, Work, require_equal
from .release_cases import CS1

_ITERATIONS = 9  # the default, as `require_equal` proves
_TORCH_FRAMES = 128  # torch is no faster a frame with more
_BLOCK_BITS = 150_000
_LLR_BINS = (0, 1, 3, 5, 7, 10, math.inf)
_LAYERED_BP = partial(sx.bp_detect, schedule="layered", iterations=15)  # it has converged by then


@torch.no_grad()
def speed(bench: Bench) -> None:
    signature, y = bench.paper_system(1024)
    values, (gamma, alpha) = scaled_values(signature, SNR_DB), bench.steps()
    eager, compiled = (torch_ep.make(signature, values, _ITERATIONS, choice) for choice in (False, True))

    def in_blocks(detect: Callable[[torch.Tensor], torch.Tensor], frames: int) -> torch.Tensor:
        return torch.cat([detect(block) for block in y[:_TORCH_FRAMES].split(frames)])

    entries: dict[str, list[Work]] = {
        "scdma_ext": [partial(sx.ep_detect, y, signature, snr_db=SNR_DB)],
        "vectorised torch": [partial(in_blocks, eager, frames) for frames in (32, 64, 128)],
        "torch.compile": [partial(in_blocks, compiled, frames) for frames in (32, 128)],
    }
    require_equal({name: works[0]()[:_TORCH_FRAMES] for name, works in entries.items()})
    entries["layered STPG, 10 sweeps"] = [
        partial(sx.stpg_detect, y, signature, 2 * gamma[:10], alpha, snr_db=SNR_DB, schedule="layered")
    ]
    entries["LMMSE"] = [partial(sx.lmmse_detect, y[:_TORCH_FRAMES], signature, snr_db=SNR_DB)]
    bits = {name: works[0]().numel() for name, works in entries.items()}
    speeds = bench.race("EP, k = 6", bits, entries)
    best_torch = max(speeds["vectorised torch"], speeds["torch.compile"])
    bench.target("EP's share of layered STPG", speeds["scdma_ext"] / speeds["layered STPG, 10 sweeps"], 0.25)
    bench.target("EP over the best torch", speeds["scdma_ext"] / best_torch, 1)


class Case(NamedTuple):
    name: str
    system: sx.Signature | sx.Codebook
    channel: sx.Channel
    megabits: dict[int, float]  # for each SNR
    most_ratio: float | None = None  # of EP's BER to BP's
    most_loss_db: float | None = None  # at a BER of 1e-3


def _cases() -> Iterator[Case]:
    gallager, awgn = sx.Signature.gallager, sx.Channel()
    yield Case("BPSK, k = 6", gallager(1200, 1000, 6), awgn, {8: 0.6, 9: 4.5, 10: 1.8, 11: 3, 12: 9}, most_ratio=1.08)
    yield Case("BPSK, all ones", gallager(1200, 1000, 6, weights="ones"), awgn, {10: 0.9})
    for name, modulation, chips, k, megabits, loss in (
        ("QPSK, k = 6", "qpsk", 1000, 6, {10: 0.3, 11: 0.6}, 0.1),
        ("16-QAM, k = 3", "16qam", 1200, 3, {16: 0.3, 17: 0.6}, 0.4),
    ):
        signature = gallager(1200, chips, k, weights="phases")
        yield Case(name, signature, sx.Channel(modulation=modulation), megabits, most_loss_db=loss)
    if not CS1.exists():
        print(f"  CS1 is skipped, because AFF3CT's codebook is not at {CS1}")
        return
    book = sx.Codebook.load(CS1)
    yield Case("CS1, Rayleigh, 4 antennas", book, sx.Channel("rayleigh", 4), {0: 0.3, 4: 0.6, 8: 3}, most_ratio=1.1)
    yield Case("CS1, Rayleigh, 2 antennas", book, sx.Channel("rayleigh", 2), {10: 0.6, 15: 1.8})
    yield Case("CS1, Rayleigh", book, sx.Channel("rayleigh"), {20: 0.9})
    yield Case("CS1, AWGN", book, awgn, {14: 0.3, 18: 0.9})


def _signed_llrs(bench: Bench, case: Case, snr_db: int) -> tuple[torch.Tensor, torch.Tensor]:
    """EP's and BP's, [frames, bits], positive where they are right."""
    system, channel = case.system.to(bench.device), case.channel
    labels = system if isinstance(system, sx.Codebook) else channel.modulation
    frames, blocks = _BLOCK_BITS // channel._frame_bits(system), []
    for seed in range(round(case.megabits[snr_db] * 1e6 / _BLOCK_BITS)):
        actual, known = channel.draw(system, frames, seed=seed)
        x, y = sx.transmit(system, frames, snr_db=snr_db, seed=seed, **actual)
        llrs = torch.stack([detect(y, system, snr_db=snr_db, **known) for detect in (sx.ep_detect, _LAYERED_BP)])
        blocks.append(torch.where(sx.to_bits(x, labels).bool(), -llrs, llrs).flatten(2))
    ep, bp = torch.cat(blocks, dim=1)
    return ep, bp


def _margin(per_frame: torch.Tensor) -> float:
    """Half the width of the mean's 95% interval."""
    return 1.96 * per_frame.std().item() / math.sqrt(len(per_frame))


def _calibration(signed: torch.Tensor) -> str:
    """For each bin of |LLR|, the errors over those that the LLRs claim."""
    size, cells = signed.abs(), []
    for low, high in pairwise(_LLR_BINS):
        chosen = signed[(size >= low) & (size < high)]
        errors, claimed = int((chosen < 0).sum()), chosen.abs().neg().sigmoid().sum().item()
        cells.append(f"{errors / claimed:.2g}" if errors >= 10 else "-")
    return " ".join(f"{cell:>7}" for cell in cells)


def _snr_at_1e_3(bers: dict[int, float]) -> float:
    (low, above), (high, below) = bers.items()
    return low + (high - low) * math.log(above / 1e-3) / math.log(above / below)


@torch.no_grad()
def accuracy(bench: Bench) -> None:
    print(
        f"\nBER of EP, of BP, and their ratio, with 95% margins; errors over EP's claim from |LLR| = {_LLR_BINS[:-1]}"
    )
    for case in _cases():
        ep_bers, bp_bers = {}, {}
        for snr_db in case.megabits:
            signed = _signed_llrs(bench, case, snr_db)
            ep, bp = ((llr < 0).double().mean(dim=1) for llr in signed)
            ep_bers[snr_db], bp_bers[snr_db] = ep.mean().item(), bp.mean().item()
            ratio = ep_bers[snr_db] / bp_bers[snr_db]
            print(
                f"  {case.name:26} {snr_db:2g} dB  {ep.mean():.2e} +- {_margin(ep) / ep.mean():4.0%}"
                f"  {bp.mean():.2e} +- {_margin(bp) / bp.mean():4.0%}"
                f"  {ratio:6.3f} +- {_margin(ep - ratio * bp) / bp.mean():.3f}  {_calibration(signed[0])}",
                flush=True,
            )
        if case.most_ratio:
            worst = max(ep_bers[snr_db] / bp_bers[snr_db] for snr_db in case.megabits)
            bench.target(f"EP's BER over BP's, {case.name}", worst, at_most=case.most_ratio)
        if case.most_loss_db:
            loss = _snr_at_1e_3(ep_bers) - _snr_at_1e_3(bp_bers)
            bench.target(f"EP's loss in dB, {case.name}", loss, at_most=case.most_loss_db)
