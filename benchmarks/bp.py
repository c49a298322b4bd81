"""BP against vectorised torch."""

import os
from functools import partial
from pathlib import Path

import torch

import scdma_ext as sx

from .baselines import torch_bp
from .baselines.edge_lists import EdgeLists, scaled_values
from .harness import ITERATIONS, SNR_DB, Bench, Work, require_equal

_TORCH_FRAMES = 32  # torch is no faster a frame with more, and takes seconds
_CS1 = Path(os.environ.get("SCDMA_SHARED_DATA", Path(__file__).parents[2] / "shared" / "data")) / "scma" / "CS1.cb"


def paper(bench: Bench) -> None:
    signature, y = bench.paper_system(1024)
    values = scaled_values(signature, SNR_DB)
    baseline = partial(
        torch_bp.detect, y[:_TORCH_FRAMES], EdgeLists.of(signature), torch.stack([values, -values], dim=1)
    )
    beliefs = {name: baseline(5, by_halves) for name, by_halves in (("direct", False), ("halves", True))}
    ours = sx.bp_detect(y[:_TORCH_FRAMES], signature, snr_db=SNR_DB, iterations=5)
    require_equal({"scdma_ext": ours} | {name: belief[..., 0] - belief[..., 1] for name, belief in beliefs.items()})
    loud = sx.transmit(signature, 208, snr_db=20, seed=0)[1]
    entries: dict[str, tuple[int, Work]] = {
        "scdma_ext, 208 frames": (208, partial(sx.bp_detect, y[:208], signature, snr_db=SNR_DB)),
        "scdma_ext, 1024 frames": (1024, partial(sx.bp_detect, y, signature, snr_db=SNR_DB)),
        "scdma_ext at 20 dB (log domain)": (208, partial(sx.bp_detect, loud, signature, snr_db=20)),
        "reference": (8, partial(sx.reference.bp_detect, y[:8], signature, snr_db=SNR_DB)),
        "vectorised torch": (_TORCH_FRAMES, partial(baseline, ITERATIONS, False)),
        "torch with split sums": (_TORCH_FRAMES, partial(baseline, ITERATIONS, True)),
    }
    bits = {name: frames * signature.users for name, (frames, _) in entries.items()}
    speed = bench.race("BP, k = 6", bits, {name: work for name, (_, work) in entries.items()})
    slower = min(speed["scdma_ext, 208 frames"], speed["scdma_ext, 1024 frames"])
    bench.target("BP over vectorised torch", slower / speed["vectorised torch"], 250)
    bench.target("BP over torch with split sums", slower / speed["torch with split sums"], 250)


def degrees(bench: Bench) -> None:
    entries = {}
    for degree in range(2, 11):
        signature = sx.Signature.near_regular(1200, 1000, degree).to(bench.device)
        y = sx.transmit(signature, 64, snr_db=SNR_DB, seed=0)[1]
        entries[f"k = {degree}"] = partial(sx.bp_detect, y, signature, snr_db=SNR_DB)
    speed = bench.race("BP against the degree", 64 * 1200, entries)
    bench.target(
        "growth of the cost for each user more, k = 8 to 10",
        (speed["k = 8"] / speed["k = 10"]) ** 0.5,
        at_most=2,
    )


def scma(bench: Bench) -> None:
    if not _CS1.exists():
        print(f"\nBP on CS1: skipped, because AFF3CT's codebook is not at {_CS1}")
        return
    book, noise_var, iterations = sx.Codebook.load(_CS1).to(bench.device), 0.05, 6
    y = sx.transmit(book, 16384, noise_var=noise_var, seed=0)[1]

    def baseline(by_halves: bool, frames: int) -> torch.Tensor:
        lists, signals = EdgeLists.of(book), book.values / noise_var**0.5
        blocks = [
            torch_bp.detect(block / noise_var**0.5, lists, signals, iterations, by_halves) for block in y.split(frames)
        ]
        table = torch.cat(blocks).unflatten(-1, (2, 2))
        return -torch.stack([table.logsumexp(-1), table.logsumexp(-2)], dim=-2).diff().squeeze(-1)

    entries: dict[str, list[Work]] = {
        "scdma_ext": [partial(sx.bp_detect, y, book, noise_var=noise_var, iterations=iterations)],
        "vectorised torch": [partial(baseline, False, frames) for frames in (512, 4096)],
        "torch with split sums": [partial(baseline, True, frames) for frames in (512, 4096)],
    }
    require_equal({name: works[0]() for name, works in entries.items()})
    speed = bench.race("BP on CS1, 6 iterations", len(y) * book.users * book.bits, entries)
    bench.target("CS1 over vectorised torch", speed["scdma_ext"] / speed["vectorised torch"], 20)
    bench.target("CS1 over torch with split sums", speed["scdma_ext"] / speed["torch with split sums"], 20)
