"""BP against the best torch. A way of writing it in torch counts wherever it gives the same LLRs."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch

import scdma_ext as sx
from scdma_ext._system.link import receive

from .baselines import torch_bp
from .baselines.edge_lists import EdgeLists
from .bp_cases import SCMA, SIGNATURES, SIZES, Case
from .harness import SNR_DB, Bench, Work, require_equal

_BLOCK_ENTRIES = (1 << 17, 1 << 19, 1 << 21, 1 << 23)  # small blocks stay in the caches; large ones have longer rows
_TOLERANCE = 1e-3


class _Problem:
    """A case as our kernel and the baselines take it. The baselines get their layout for free."""

    def __init__(self, case: Case, device: torch.device) -> None:
        self.y, self.system, self.keywords = case.draw(device)
        self.case, self.lists = case, EdgeLists.of(self.system)
        y, link = receive(self.y, self.system, **{k: v for k, v in self.keywords.items() if k != "iterations"})
        self.bits, (chips, degree) = self.system.users * link.bits, self.lists.users_of_chip.shape
        signals = (
            link.values if link.values.dim() == 2 else link.values[:, None] * link.modulation.points(link.dtype, device)
        )
        self.symbols = signals.shape[1]
        self.blocks = sorted(
            {min(case.frames, max(16, size // (chips * self.symbols**degree))) for size in _BLOCK_ENTRIES}
        )
        signals = signals[None] if link.gains is None else link.gains[: self.blocks[-1], :, None] * signals
        self.samples, self.signals = (
            (torch.view_as_real(tensor) if y.is_complex() else tensor[..., None] * 0.5**0.5).movedim(0, -1)[None]
            for tensor in (y[: self.blocks[-1]], signals.unflatten(1, (chips, degree)))
        )

    def ours(self, y: torch.Tensor | None = None, system: Any = None) -> torch.Tensor:
        return sx.bp_detect(self.y if y is None else y, system or self.system, **self.keywords)

    def baselines(self, compiled: bool, with_gradients: bool = False) -> dict[str, tuple[int, Work]]:
        """By name: the bits of a call, and the call."""
        ways: list[tuple[Any, torch.dtype]] = [
            (torch_bp.JointWeights, torch.float32),
            (torch_bp.LogSums, torch.float32),
        ]
        ways += [] if self.case.fading else [(torch_bp.SharedTable, torch.float32)]
        if self.lists.edges_of_user.shape[1] == 2:
            ways += [(torch_bp.PlainNumbers, dtype) for dtype in (torch.float32, torch.float64)]
        expected = self.ours()
        entries: dict[str, tuple[int, Work]] = {}
        runs = [(frames, False) for frames in self.blocks]
        runs += [(self.blocks[(len(self.blocks) - 1) // 2], True)] * compiled
        for way, dtype in ways:
            for frames, is_compiled in runs:
                inputs = [tensor[..., :frames].to(dtype).contiguous() for tensor in (self.samples, self.signals)]
                detect = partial(way(self.lists, self.symbols, is_compiled), iterations=self.case.iterations)
                work = partial(_with_gradients, detect, *inputs) if with_gradients else partial(detect, *inputs)
                try:
                    require_equal({"ours": expected[:frames], "torch": work().squeeze(-1)}, _TOLERANCE)
                except AssertionError:
                    break  # out of its range
                name = f"{way.__name__}{' 64' * (dtype == torch.float64)}, {'compiled' if is_compiled else frames}"
                entries[name] = frames * self.bits, work
        return entries


def _with_gradients(detect: Any, *inputs: torch.Tensor) -> torch.Tensor:
    inputs = tuple(tensor.detach().requires_grad_() for tensor in inputs)
    llr = detect(*inputs)
    torch.autograd.grad(llr, inputs, llr.detach())
    return llr.detach()


def _race(bench: Bench, title: str, problem: _Problem, ours: Work, baselines: dict[str, tuple[int, Work]]) -> float:
    """Our speed over that of the best baseline."""
    entries = {"scdma_ext": (problem.case.frames * problem.bits, ours)} | baselines
    speed = bench.race(
        title, {name: bits for name, (bits, _) in entries.items()}, {name: work for name, (_, work) in entries.items()}
    )
    return speed["scdma_ext"] / max(speed[name] for name in baselines)


def _against_torch(bench: Bench, cases: dict[str, Case], compiled: set[str]) -> None:
    torch.set_flush_denormal(True)  # as our kernel does; the baselines would crawl otherwise
    for name, case in cases.items():
        torch.compiler.reset()
        problem = _Problem(case, bench.device)
        ratio = _race(bench, f"BP, {name}", problem, problem.ours, problem.baselines(name in compiled))
        bench.target(f"BP over the best torch, {name}", ratio, 3)
    torch.set_flush_denormal(False)


def paper(bench: Bench) -> None:
    _against_torch(bench, SIGNATURES, {"k = 6, 11 dB"})


def scma(bench: Bench) -> None:
    _against_torch(bench, SCMA, {"4 x 6, 13 dB", "4 x 6, Rayleigh, 15 dB"})


def sizes(bench: Bench) -> None:
    _against_torch(bench, SIZES, set())


def options(bench: Bench) -> None:
    """What antennas, double precision and the settings cost."""
    for channel, case in (
        ("AWGN", SCMA["4 x 6, 13 dB"]),
        ("Rayleigh", replace(SCMA["4 x 6, Rayleigh, 15 dB"], snr_db=10)),
    ):
        case = replace(case, frames=16384)
        variants = {"float32": case, "float64": replace(case, dtype=torch.float64)}
        variants |= {"four antennas": replace(case, antennas=4)} if case.fading else {}
        drawn = {name: variant.draw(bench.device) for name, variant in variants.items()}
        entries = {name: partial(sx.bp_detect, y, book, **link) for name, (y, book, link) in drawn.items()}
        plain = entries["float32"]
        settings: dict[str, Any] = {"schedule": "layered", "damping": 0.3, "max_log": True, "prior": plain()}
        entries |= {name: partial(plain, **{name: value}) for name, value in settings.items()}
        speed = bench.race(f"BP's options, 4 x 6, {channel}", settings["prior"].numel(), entries)
        bench.target(f"BP's cost in float64, {channel}", speed["float32"] / speed["float64"], at_most=2.5)
        if case.fading:
            bench.target("BP's cost with four antennas", speed["float32"] / speed["four antennas"], at_most=2)


def backward(bench: Bench) -> None:
    """Gradients of the samples and the codewords."""
    torch.set_flush_denormal(True)
    for name in ("4 x 6, 13 dB", "4 x 6, Rayleigh, 15 dB"):
        torch.compiler.reset()
        problem = _Problem(replace(SCMA[name], frames=16384), bench.device)

        def detect(y: torch.Tensor, values: torch.Tensor, problem: _Problem = problem) -> torch.Tensor:
            return problem.ours(y, problem.system.with_values(values))

        both, title = partial(_with_gradients, detect, problem.y, problem.system.values), f"BP with gradients, {name}"
        ratio = _race(bench, title, problem, both, problem.baselines(not problem.case.fading, with_gradients=True))
        bench.target(f"BP's forward and backward over the best torch, {name}", ratio, 15)
        speed = bench.race(f"BP's passes, {name}", 16384 * problem.bits, {"forward": problem.ours, "both": both})
        bench.target(
            f"BP's backward pass over its forward pass, {name}", speed["forward"] / speed["both"] - 1, at_most=4
        )
    torch.set_flush_denormal(False)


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
