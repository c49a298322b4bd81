"""The work that `release` times. Run as a script, it serves one installed release.

`CASES` use only the interface of 0.1.0, and `LATER_CASES` that of 0.2.0.
Each line of input names a case, and is answered by a line of JSON.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch

import scdma_ext as sx

SHARED_DATA = Path(os.environ.get("SCDMA_SHARED_DATA", Path(__file__).parents[2] / "shared" / "data"))
CS1 = SHARED_DATA / "scma" / "CS1.cb"
_TURN_SECONDS = 0.02  # short, so that both releases meet the same noise


class Case(NamedTuple):
    work: Callable[[], Any]
    bits: int
    error_rate: Callable[[Any], float] | None = None  # of the work's result, to show that both releases do the job


def scma_codebook() -> sx.Codebook:
    """AFF3CT's CS1 if it is there, else rotated QPSK on the same graph."""
    if CS1.exists():
        return sx.Codebook.load(CS1)
    mask = torch.tensor([[0, 1, 1, 0, 1, 0], [1, 0, 1, 0, 0, 1], [0, 1, 0, 1, 0, 1], [1, 0, 0, 1, 1, 0]])
    angles = torch.pi * (mask.cumsum(dim=1)[:, None] / 6 + torch.tensor([0, 1, 3, 2])[:, None] / 2)
    return sx.Codebook.from_dense(torch.polar(torch.ones(()), angles) * mask[:, None])


def _normal(*shape: int, dtype: torch.dtype) -> torch.Tensor:
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


def _system(name: str, users: int) -> Any:
    if name == "scma":
        return scma_codebook()
    signature = sx.Signature.gallager(users, users * 5 // 6, 6, weights="phases" if name == "phases" else "signs")
    return signature.with_values(_normal(len(signature.values), dtype=torch.float32)) if name == "normal" else signature


def detection(
    prepare: Callable[..., Callable[..., torch.Tensor]],
    system: str = "signs",
    frames: int = 512,
    users: int = 1200,
    fading: str | None = None,
    double: bool = False,
    **link: Any,
) -> Case:
    """`prepare(system, link)` gives the detector."""
    sent, link = _system(system, users), {"snr_db": 11} | link
    if double:
        sent = sent.to(torch.complex128 if sent.values.is_complex() else torch.float64)
    detect = prepare(sent, link)
    if fading:
        link[fading] = _normal(frames, len(sent.values) if fading == "edge_gains" else users, dtype=torch.complex64)
    x, y = sx.transmit(sent, frames, seed=0, **link)
    modulation = sent if system == "scma" else link.get("modulation")
    bits = sx.to_bits(x, modulation)

    def error_rate(soft: torch.Tensor) -> float:
        is_llr = soft.shape == bits.shape
        return float(((soft < 0 if is_llr else sx.to_bits(soft, modulation)) != bits).double().mean())

    return Case(partial(detect, y, sent, **link), bits.numel(), error_rate)


def bp(**options: Any) -> Callable[..., Any]:
    return lambda system, link: partial(sx.bp_detect, **options)


def _detector(schedule: str, link: dict[str, Any], balance: bool | None) -> sx.STPGDetector:
    iterations = 10 if schedule == "layered" else 30
    return sx.STPGDetector(iterations, schedule, modulation=link.get("modulation"), balance=balance)


def module(schedule: str, llr: bool = False, **options: Any) -> Callable[..., Any]:
    def prepare(system: Any, link: dict[str, Any]) -> Callable[..., Any]:
        detector = _detector(schedule, link, None)
        return partial(detector.llr if llr else detector, **options)

    return prepare


def stpg(schedule: str, **options: Any) -> Callable[..., Any]:
    """The function, with the steps of an untrained scaled detector."""

    def prepare(system: Any, link: dict[str, Any]) -> Callable[..., Any]:
        gamma, alpha = _detector(schedule, link, True).steps(system, snr_db=link["snr_db"])
        return partial(sx.stpg_detect, gamma=gamma.detach(), alpha=alpha.detach(), schedule=schedule, **options)

    return prepare


def gradients(schedule: str, with_values: bool, frames: int = 208, **options: Any) -> Case:
    def prepare(system: Any, link: dict[str, Any]) -> Callable[..., Any]:
        detector = _detector(schedule, link, None)
        inputs = [*detector.parameters(), *([system.values.requires_grad_()] if with_values else [])]

        @torch.enable_grad()
        def detect(*arguments: Any, **keywords: Any) -> torch.Tensor:
            soft = detector(*arguments, **keywords)
            torch.autograd.grad(soft, inputs, soft)
            return soft.detach()

        return detect

    return detection(prepare, frames=frames, **options)


def simulation(system: str, detector: str, snr_db: float, bits: int) -> Case:
    options: dict[str, Any] = {"min_errors": 10**9, "max_bits": bits, "progress": False}
    detect: Any = partial(sx.bp_detect, iterations=6) if detector == "bp, 6 iterations" else detector
    work = partial(sx.simulate, _system(system, 1200), {detector: detect}, snr_db, **options)
    return Case(work, bits, lambda points: points[0].ber)


def short_points() -> Case:
    """A small system, where the engine's own work for each point shows."""
    system, snrs, bits = _system("signs", 24), range(8), 20_000
    work = partial(sx.simulate, system, partial(sx.bp_detect, iterations=3), snrs, max_bits=bits, progress=False)
    return Case(work, len(snrs) * bits, lambda points: points[0].ber)


def training() -> Case:
    system, batches, frames = _system("signs", 120), 10, 64

    @torch.enable_grad()
    def work() -> None:
        sx.train(sx.STPGDetector(5, "layered"), system, 10, batches=batches, batch_size=frames)

    return Case(work, batches * frames * system.users)


def papers_training() -> Case:
    """A quarter of the paper's batches in each of its generations, to keep the turns short."""
    system, batches = _system("signs", 1200), 25

    @torch.enable_grad()
    def work() -> None:
        sx.train(sx.STPGDetector(30), system, 11, batches=batches)

    return Case(work, 30 * batches * 200 * system.users)


def half_simulation() -> Case:
    system, bits = _system("signs", 1200), 20_000_000
    detector = partial(sx.STPGDetector(10, "layered"), allow_half=True)
    work = partial(sx.simulate, system, detector, 11, min_errors=10**9, max_bits=bits, progress=False)
    return Case(work, bits, lambda points: points[0].ber)


def coded_link(blocks: int) -> Case:
    system, code = _system("scma", 6), sx.LDPC.generate(264)
    link, bits = sx.CodedLink(system, code), _normal(blocks, system.users, code.k, dtype=torch.float32) < 0
    y = sx.transmit(system, bits=link.encode(bits), snr_db=8, seed=0)[1]
    work = partial(link.decode, y, passes=3, snr_db=8)
    return Case(work, bits.numel(), lambda llr: float(((llr < 0) != bits).double().mean()))


def decoding(**settings: Any) -> Case:
    """The word of zeros, at an Eb/N0 of 2 dB."""
    code, mean = sx.LDPC.generate(576), 2 * 10**0.2
    llr = mean + (2 * mean) ** 0.5 * _normal(1024, code.n, dtype=torch.float32)
    work = partial(code.decode, llr, output="information", **settings)
    return Case(work, len(llr) * code.k, lambda found: float((found < 0).double().mean()))


def coded_simulation() -> Case:
    options: dict[str, Any] = {"passes": 3, "min_errors": 10**9, "max_bits": 300_000, "progress": False}
    work = partial(sx.simulate, _system("scma", 6), "bp", 6, code=sx.LDPC.generate(264), **options)
    return Case(work, options["max_bits"], lambda points: points[0].ber)


def transmission(system: str, frames: int) -> Case:
    sent = _system(system, 1200)
    return Case(partial(sx.transmit, sent, frames, snr_db=11, seed=0), frames * sent.users * getattr(sent, "bits", 1))


_SCMA = partial(detection, bp(iterations=6), "scma", 32768, snr_db=12)
_FADED_QPSK = partial(detection, frames=256, fading="edge_gains", modulation="qpsk")
CASES: dict[str, Callable[[], Case]] = {
    "BP, SCMA": _SCMA,
    "BP, SCMA, Rayleigh": partial(_SCMA, fading="edge_gains"),
    "BP, SCMA, float64": partial(_SCMA, double=True),
    "BP, SCMA, layered": partial(detection, bp(iterations=10, schedule="layered"), "scma", 32768, snr_db=12),
    "simulate, SCMA": partial(simulation, "scma", "bp, 6 iterations", 12, 3_000_000),
    "BP, QPSK with phases": partial(detection, bp(), "phases", 32, users=120, modulation="qpsk"),
    "BP, SCMA, 20 dB": partial(_SCMA, snr_db=20),
    "BP, SCMA, 30 dB": partial(_SCMA, snr_db=30),
    "BP, SCMA, Rayleigh, 25 dB": partial(_SCMA, fading="edge_gains", snr_db=25),
    "BP, SCMA, max-log": partial(detection, bp(iterations=6, max_log=True), "scma", 32768, snr_db=12),
    "BP, QPSK with phases, 16 frames": partial(detection, bp(iterations=5), "phases", 16, modulation="qpsk"),
    "BP, max-log": partial(detection, bp(max_log=True), frames=208),
    "BP, 18 dB": partial(detection, bp(), frames=64, snr_db=18),
    "BP, Rayleigh": partial(detection, bp(), frames=64, fading="edge_gains"),
    "BP": partial(detection, bp(), frames=208),
    "BP, layered": partial(detection, bp(schedule="layered", iterations=15), frames=208),
    "STPG": partial(detection, stpg("flooding")),
    "STPG, normal weights": partial(detection, stpg("flooding"), "normal"),
    "STPG, 16 bits": partial(detection, stpg("flooding", allow_half=True)),
    "layered STPG": partial(detection, stpg("layered")),
    "layered STPG, 16 bits": partial(detection, stpg("layered", allow_half=True)),
    "module, normal weights": partial(detection, module("layered"), "normal"),
    "module, normal weights, 16 bits": partial(detection, module("layered", allow_half=True), "normal"),
    "det.llr": partial(detection, module("layered", llr=True)),
    "layered STPG, QPSK, Rayleigh": partial(_FADED_QPSK, stpg("layered")),
    "module, QPSK, Rayleigh": partial(_FADED_QPSK, module("layered")),
    "module, QPSK with phases, Rayleigh by user": partial(
        _FADED_QPSK, module("layered"), "phases", fading="user_gains"
    ),
    "module, one frame, layered": partial(detection, module("layered"), frames=1),
    "module, one frame, flooding": partial(detection, module("flooding"), frames=1),
    "STPG, one frame": partial(detection, stpg("flooding"), frames=1),
    "STPG, one frame, 16 bits": partial(detection, stpg("flooding", allow_half=True), frames=1),
    "STPG, 24 users": partial(detection, stpg("flooding"), frames=16384, users=24),
    "STPG, 24 users, 16 frames": partial(detection, stpg("flooding"), frames=16, users=24),
    "layered STPG, 24 users": partial(detection, stpg("layered"), frames=16384, users=24),
    "layered STPG, 16 frames": partial(detection, stpg("layered"), frames=16),
    "STPG, 60,000 users": partial(detection, stpg("flooding"), frames=32, users=60_000),
    "STPG, float64": partial(detection, stpg("flooding"), frames=208, double=True),
    "STPG, Rayleigh": partial(detection, stpg("flooding", balance=True), frames=128, fading="edge_gains"),
    "layered STPG, QPSK with phases": partial(detection, stpg("layered"), "phases", 208, modulation="qpsk"),
    "layered STPG, 16-QAM": partial(detection, stpg("layered"), frames=208, modulation="16qam", snr_db=20),
    "STPG's gradients": partial(gradients, "flooding", False),
    "STPG's gradients, with the signature's": partial(gradients, "flooding", True),
    "layered STPG's gradients, with the signature's": partial(gradients, "layered", True),
    "layered STPG's gradients, QPSK, Rayleigh": partial(
        gradients, "layered", False, frames=64, fading="edge_gains", modulation="qpsk"
    ),
    "transmit": partial(transmission, "signs", 1024),
    "transmit, SCMA": partial(transmission, "scma", 32768),
    "simulate, PG": partial(simulation, "signs", "pg", 5, 3_000_000),
    "simulate, short points": short_points,
    "train": training,
    "train, the paper's detector": papers_training,
    "BP, SCMA, one frame": partial(detection, bp(iterations=6), "scma", 1, snr_db=12),
    "BP, SCMA, one frame, Rayleigh": partial(detection, bp(iterations=6), "scma", 1, fading="edge_gains", snr_db=12),
    "module, one frame, Rayleigh by user": partial(detection, module("layered"), frames=1, fading="user_gains"),
    "transmit, one frame": partial(transmission, "signs", 1),
}
_EP = partial(detection, lambda system, link: sx.ep_detect, frames=64)
LATER_CASES: dict[str, Callable[[], Case]] = {
    "EP": _EP,
    "EP, one frame, Rayleigh": partial(_EP, frames=1, fading="edge_gains"),
    "EP, QPSK": partial(_EP, modulation="qpsk"),
    "EP, QPSK with phases": partial(_EP, "phases", modulation="qpsk"),
    "EP, QPSK, Rayleigh": partial(_EP, fading="edge_gains", modulation="qpsk"),
    "EP, 16-QAM": partial(_EP, modulation="16qam", snr_db=20),
    "EP, 16-QAM with phases": partial(_EP, "phases", modulation="16qam", snr_db=20),
    "EP, SCMA": partial(_EP, "scma", frames=8192, snr_db=12),
    "simulate, layered STPG, 16 bits": half_simulation,
    "LDPC, sum-product": decoding,
    "LDPC, min-sum": partial(decoding, rule="min-sum"),
    "LDPC, min-sum, 16 bits": partial(decoding, rule="min-sum", allow_half=True),
    "coded link": partial(coded_link, 64),
    "coded link, one block": partial(coded_link, 1),
    "simulate, coded": coded_simulation,
}


@torch.no_grad()
def serve() -> None:
    torch.set_num_threads(1)
    print(json.dumps(sx.build_info()), flush=True)
    ready: dict[str, tuple[Case, float | None]] = {}
    for name in map(str.strip, sys.stdin):
        if name not in ready:
            case = (CASES | LATER_CASES)[name]()
            result = case.work()
            ready = dict(list(ready.items())[-1:]) | {name: (case, case.error_rate and case.error_rate(result))}
        case, error_rate = ready[name]
        times: list[float] = []
        while sum(times) < _TURN_SECONDS:
            start = time.process_time()
            case.work()
            times.append(time.process_time() - start)
        print(json.dumps({"speed": case.bits / min(times) / 1e6, "error_rate": error_rate}), flush=True)


if __name__ == "__main__":
    serve()
