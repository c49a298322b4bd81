"""STPG against its baselines, on the paper's system."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch

import scdma_ext as sx

from .baselines import ceiling, numba_stpg, torch_stpg
from .baselines.edge_lists import scaled_values
from .harness import ITERATIONS, SNR_DB, Bench, Work, require_equal


def _block_sizes(frames: int) -> list[int]:
    return [frames, *(size for size in (64, 128) if frames % size == 0)]


@torch.no_grad()
def forward(bench: Bench) -> None:
    for frames in (208, 1024):
        signature, y = bench.paper_system(frames)
        values, (gamma, alpha) = scaled_values(signature, SNR_DB), bench.steps()
        csr, compiled = torch_stpg.Csr(signature).inference(values), torch_stpg.compiled(signature, values)
        ours = partial(sx.stpg_detect, y, signature, snr_db=SNR_DB)
        baselines = {
            "dense torch": [torch_stpg.dense(signature, values)],
            "torch CSR": [torch_stpg.in_blocks(csr, size) for size in _block_sizes(frames)],
            "torch.compile": [torch_stpg.in_blocks(compiled, size) for size in _block_sizes(frames)],
        }
        if bench.device.type == "cpu":
            baselines["Numba"] = [numba_stpg.make(signature, values, lanes) for lanes in (32, 64)]
        entries: dict[str, list[Work]] = {
            "scdma_ext": [partial(ours, gamma, alpha)],
            "reference": [partial(sx.reference.stpg_detect, y, signature, gamma, alpha, snr_db=SNR_DB)],
            **{name: [partial(detect, y, gamma, alpha) for detect in variants] for name, variants in baselines.items()},
            "scdma_ext, 16 bits": [partial(ours, gamma, alpha, allow_half=True)],
        }
        require_equal({f"{name} {i}": work() for name, works in entries.items() for i, work in enumerate(works)})
        entries["scdma_ext, 10 layered sweeps"] = [partial(ours, 2 * gamma[:10], alpha, schedule="layered")]
        entries["scdma_ext, 10 layered sweeps, 16 bits"] = [
            partial(ours, 2 * gamma[:10], alpha, schedule="layered", allow_half=True)
        ]
        if bench.device.type == "cpu" and bench.threads == 1:
            entries["ceiling (gathers only)"] = [ceiling.make(signature, frames, ITERATIONS)]

        speed = bench.race(f"STPG forward, {frames} frames", y.shape[0] * signature.users, entries)
        flooding, layered = speed["scdma_ext"], speed["scdma_ext, 10 layered sweeps"]
        bench.target("over torch CSR", flooding / speed["torch CSR"], 8)
        bench.target("over torch.compile", flooding / speed["torch.compile"], 5)
        if "Numba" in speed:
            bench.target("over Numba", flooding / speed["Numba"], 1.25)
        if "ceiling (gathers only)" in speed:
            bench.target("share of the ceiling", flooding / speed["ceiling (gathers only)"], 0.85)
        if bench.device.type == "cpu" and sx.build_info()["instruction_set"] != "baseline":
            fastest = speed["scdma_ext, 10 layered sweeps, 16 bits"]
            bench.target("16 bits over float32", speed["scdma_ext, 16 bits"] / flooding, 2)
            bench.target("16 bits over float32, layered", fastest / layered, 2)
            bench.target("layered in 16 bits over torch CSR", fastest / speed["torch CSR"], 18)
        bench.target("layered over flooding", layered / flooding, 2)
        bench.target("layered over torch.compile", layered / speed["torch.compile"], 11)


@torch.no_grad()
def fading(bench: Bench) -> None:
    frames, signature = 256, bench.paper_system(1)[0]
    gains = torch.randn(
        frames, len(signature.values), dtype=torch.complex64, generator=torch.Generator().manual_seed(0)
    )
    link: dict[str, Any] = {"snr_db": SNR_DB, "modulation": "qpsk", "edge_gains": gains.to(bench.device)}
    y = sx.transmit(signature, frames, seed=0, **link)[1]
    gamma, alpha = sx.STPGDetector(10, "layered", modulation="qpsk").to(bench.device).steps(signature, snr_db=SNR_DB)

    def in_blocks(detect: Callable[..., torch.Tensor], size: int) -> torch.Tensor:
        blocks = zip(y.split(size), link["edge_gains"].split(size), strict=True)
        return torch.cat([detect(*block, gamma, alpha) for block in blocks])

    entries: dict[str, list[Work]] = {
        "scdma_ext": [partial(sx.stpg_detect, y, signature, gamma, alpha, schedule="layered", balance=True, **link)]
    }
    for name, use_compiler in (("torch", False), ("torch.compile", True)):
        detect = torch_stpg.faded_layered(signature, scaled_values(signature, SNR_DB), use_compiler)
        entries[name] = [partial(in_blocks, detect, size) for size in _block_sizes(frames)]
    require_equal({f"{name} {i}": work() for name, works in entries.items() for i, work in enumerate(works)})
    speed = bench.race("Layered STPG, QPSK under Rayleigh fading", 2 * frames * signature.users, entries)
    bench.target("fading over torch", speed["scdma_ext"] / max(speed["torch"], speed["torch.compile"]), 5)


def backward(bench: Bench) -> None:
    for frames in (208, 1024):
        for with_signature, goal in ((False, 12), (True, 8)):
            _race_backward(bench, frames, with_signature, goal)


def _race_backward(bench: Bench, frames: int, with_signature: bool, goal: float) -> None:
    signature, y = bench.paper_system(frames)
    values, (gamma, alpha) = scaled_values(signature, SNR_DB), bench.steps()
    inputs = [tensor.requires_grad_() for tensor in ([gamma, alpha, values] if with_signature else [gamma, alpha])]
    grad = sx.transmit(signature, frames, snr_db=SNR_DB, seed=0)[0]
    csr = torch_stpg.Csr(signature).training(values)

    def gradients(detect: torch_stpg.Stpg) -> torch.Tensor:
        return torch.cat([part.flatten() for part in torch.autograd.grad(detect(y, gamma, alpha), inputs, grad)])

    def ours(y: torch.Tensor, gamma: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
        return sx.stpg_detect(y, signature.with_values(values), gamma, alpha, noise_var=1)

    require_equal({"scdma_ext": gradients(ours), "torch CSR": gradients(csr)}, 2e-2)
    blocks: list[Work] = [partial(gradients, torch_stpg.in_blocks(csr, size)) for size in _block_sizes(frames)]
    title = f"STPG forward + backward{' with signature gradients' if with_signature else ''}, {frames} frames"
    speed = bench.race(title, frames * signature.users, {"scdma_ext": partial(gradients, ours), "torch CSR": blocks})
    bench.target("backward over torch CSR", speed["scdma_ext"] / speed["torch CSR"], goal)


def variations(bench: Bench) -> None:
    """What `initial`, `momentum` and `user_steps` cost, all at once and each with its gradient."""
    frames = 200
    signature, y = bench.paper_system(frames)
    for schedule, iterations in (("flooding", ITERATIONS), ("layered", 10)):
        gamma, alpha = bench.steps()
        steps = {"gamma": gamma[:iterations].requires_grad_(), "alpha": alpha.requires_grad_()}
        varied = {
            "initial": y.new_zeros(frames, signature.users).requires_grad_(),
            "momentum": y.new_full((iterations,), 0.1).requires_grad_(),
            "user_steps": y.new_ones(iterations, signature.users).requires_grad_(),
        }
        detect = partial(sx.stpg_detect, y, signature, schedule=schedule, snr_db=SNR_DB)
        for name, run in (("forward", _without_gradients), ("training step", _with_gradients)):
            entries = {"plain": partial(run, detect, steps), "varied": partial(run, detect, steps | varied)}
            speed = bench.race(f"Variations of {schedule} STPG, {name}", frames * signature.users, entries)
            bench.target(f"varied over plain time, {schedule}, {name}", speed["plain"] / speed["varied"], at_most=1.5)


@torch.no_grad()
def _without_gradients(detect: Callable[..., torch.Tensor], inputs: dict[str, torch.Tensor]) -> None:
    detect(**inputs)


def _with_gradients(detect: Callable[..., torch.Tensor], inputs: dict[str, torch.Tensor]) -> None:
    soft = detect(**inputs)
    torch.autograd.grad(soft, list(inputs.values()), soft)


@torch.no_grad()
def latency(bench: Bench) -> None:
    signature, y = bench.paper_system(1)
    csr, (gamma, alpha) = torch_stpg.Csr(signature).inference(scaled_values(signature, SNR_DB)), bench.steps()
    entries = {
        "scdma_ext": partial(sx.stpg_detect, y, signature, gamma, alpha, snr_db=SNR_DB),
        "torch CSR": partial(csr, y, gamma, alpha),
    }
    require_equal({name: work() for name, work in entries.items()})
    speed = bench.race("STPG, one frame", signature.users, entries)
    bench.target("one frame over torch CSR", speed["scdma_ext"] / speed["torch CSR"], 8)
