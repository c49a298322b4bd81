"""What `scdma reproduce` can make. This module imports no plotting, so that `--help` is quick."""

from dataclasses import dataclass

FIGURES = {
    "table": "Table I, with measured times",
    "iterations": "BER against iterations, PG and STPG",
    "sparsity": "STPG and BP for k = 2 and 6",
    "load": "STPG and BP for beta = 1 and 1.2",
    "joint": "learned against fixed signatures (Algorithm 1)",
    "readings": "other readings of the paper's text",
    "schedules": "layered, untrained and all-SNR detectors",
    "design": "improved signature design",
    "qam": "QPSK and 16-QAM: BER and throughput",
    "calibration": "how well STPG's and EP's LLRs predict their errors",
    "throughput": "BER against measured throughput",
    "codebooks": "the shipped SCMA codebooks",
    "coded": "BLER of coded links after one pass and several, and the largest load",
}


@dataclass(frozen=True)
class Preset:
    description: str
    users: int
    snrs: tuple[float, ...]
    joint_snrs: tuple[float, ...]
    joint_batches: int | None  # None keeps the training method's default
    other_batches: int | None
    masks: int
    min_errors: int
    max_bits: int
    timing_seconds: float  # for each detector; a shared machine can stay slow for many seconds


PRESETS = {
    "quick": Preset(
        "It differs from the paper: 240 users, not 1200; 30 mini-batches a generation, not 100, and 60 in joint "
        "learning, not 1000; fewer SNRs, masks and bits. Expect the same shapes, but higher and rougher curves.",
        users=240,
        snrs=(6, 8, 10, 12),
        joint_snrs=(8, 11),
        joint_batches=60,
        other_batches=30,
        masks=1,
        min_errors=500,
        max_bits=5 * 10**6,
        timing_seconds=0.5,
    ),
    "paper": Preset(
        "It uses the paper's sizes and training, and takes a few hours on two cores.",
        users=1200,
        snrs=(6, 7, 8, 9, 10, 11, 12, 13),
        joint_snrs=(6, 8, 11),
        joint_batches=None,
        other_batches=None,
        masks=3,
        min_errors=20_000,
        max_bits=6 * 10**7,
        timing_seconds=6,
    ),
}
