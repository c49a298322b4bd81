"""What `STPGDetector` adds to the kernel: LLRs, and its time on one frame."""

from functools import partial
from typing import Any

import torch

import scdma_ext as sx
from scdma_ext._ops.soft_output import Inputs, in_torch
from scdma_ext._system.link import receive

from .baselines import torch_llr, torch_stpg
from .baselines.edge_lists import scaled_values
from .harness import SNR_DB, Bench, Work, require_equal

_FRAMES = 256


@torch.no_grad()
def llrs(bench: Bench) -> None:
    paper = bench.paper_system(1)[0]
    _race_llrs(bench, "the paper's system", paper, sx.Channel())
    _race_llrs(bench, "QPSK under Rayleigh fading", paper, sx.Channel("rayleigh", modulation="qpsk"))
    phases = sx.Signature.gallager(1200, 1200, 3, weights="phases").to(bench.device)
    _race_llrs(bench, "16-QAM, k = 3", phases, sx.Channel(modulation="16qam"))


def _race_llrs(bench: Bench, title: str, signature: sx.Signature, channel: sx.Channel) -> None:
    detector = sx.STPGDetector(10, "layered", modulation=channel.modulation).to(bench.device)
    detector._log_slopes.copy_(torch.linspace(-0.5, 0, 8))  # about what training gives
    keywords: dict[str, Any] = {"snr_db": SNR_DB, **channel.draw(signature, _FRAMES, seed=0).known}
    y = sx.transmit(signature, _FRAMES, seed=0, **keywords)[1]
    detect, ours = (partial(call, y, signature, **keywords) for call in (detector, detector.llr))
    link = receive(y, signature, **keywords)[1]

    def reference() -> torch.Tensor:
        given = Inputs(y, detect(), link.values, link.gains, None, detector._llr_settings(link))
        return in_torch(link.mask, link.modulation, given)

    def after_detection(finish: Any, size: int) -> Work:
        return lambda: torch.cat(list(map(finish, y.split(size), detect().split(size))))

    baselines: list[Work] = [reference]
    if not y.is_complex():
        make = partial(torch_llr.make, signature, link.values, detector._log_slopes[0].exp())
        baselines += [after_detection(make(compiled), size) for compiled in (False, True) for size in (64, _FRAMES)]
    require_equal({"ours": ours().flatten(1), **{f"torch {i}": work() for i, work in enumerate(baselines)}})
    entries: dict[str, Work | list[Work]] = {"det": detect, "det.llr": ours, "det, then LLRs in torch": baselines}
    speed = bench.race(f"LLRs of 10 layered sweeps, {title}", ours().numel(), entries)
    bench.target(f"time of det.llr over det, {title}", speed["det"] / speed["det.llr"], at_most=1.5)


@torch.no_grad()
def one_frame(bench: Bench) -> None:
    signature, y = bench.paper_system(1)
    csr = torch_stpg.Csr(signature).inference(scaled_values(signature, SNR_DB))
    for title, detector in (
        ("30 iterations", sx.STPGDetector()),
        ("10 layered sweeps", sx.STPGDetector(10, "layered")),
    ):
        steps = detector.to(bench.device).steps(signature, snr_db=SNR_DB)
        options: dict[str, Any] = {"snr_db": SNR_DB, "schedule": detector.schedule, "balance": detector.balance}
        entries: dict[str, Work] = {
            "STPGDetector": partial(detector, y, signature, snr_db=SNR_DB),
            "stpg_detect with its steps": partial(sx.stpg_detect, y, signature, *steps, **options),
        }
        if detector.schedule == "flooding":
            entries["torch CSR"] = partial(csr, y, *steps)
        require_equal({name: work() for name, work in entries.items()})
        speed = bench.race(f"One frame through the module, {title}", signature.users, entries)
        bench.target(
            f"module over stpg_detect, {title}", speed["STPGDetector"] / speed["stpg_detect with its steps"], 1
        )
        if "torch CSR" in speed:
            bench.target("module over torch CSR", speed["STPGDetector"] / speed["torch CSR"], 8)
