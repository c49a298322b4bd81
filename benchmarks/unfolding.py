"""What it costs to train a detector of one's own: written with the sparse products, or copied from a reference."""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

import torch

import scdma_ext as sx

from .harness import SNR_DB, Bench, Work, require_equal

Product = Callable[[torch.Tensor], torch.Tensor]
_FRAMES = 200


def _with_tanh(s: torch.Tensor, step: torch.Tensor, correlation: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
    return torch.tanh(alpha * (s + step * correlation))


def _with_sigmoid(s: torch.Tensor, step: torch.Tensor, correlation: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
    """The same in fewer passes over memory, and without torch's tanh, which is slow on some processors."""
    return torch.add(s.new_full((), -1), torch.sigmoid(2 * alpha * torch.addcmul(s, step, correlation)), alpha=2)


def _by_index_add(signature: sx.Signature, dim: int) -> tuple[Product, Product]:
    """A x and A^T r along a dimension. `index_select` is faster than indexing, above all in the backward pass."""
    (chip, user), values = signature.indices, signature.values if dim else signature.values[:, None]

    def product(source: torch.Tensor, target: torch.Tensor, size: int, vector: torch.Tensor) -> torch.Tensor:
        result = vector.new_zeros((_FRAMES, size) if dim else (size, _FRAMES))
        return result.index_add_(dim, target, vector.index_select(dim, source).mul_(values))

    return partial(product, user, chip, signature.chips), partial(product, chip, user, signature.users)


class _Free(torch.autograd.Function):
    """Stands in for a product that costs nothing, in either direction. What is left is torch's share of a step."""

    @staticmethod
    def forward(ctx: Any, vector: torch.Tensor, result: torch.Tensor, gradient: torch.Tensor) -> torch.Tensor:
        ctx.gradient = gradient
        return result.detach()

    @staticmethod
    def backward(ctx: Any, _: torch.Tensor) -> Any:
        return ctx.gradient, None, None


def _keep_freed_memory() -> None:
    """For the rest of the process. Else glibc returns the large temporaries of `index_add`, and page faults slow it."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        trim_threshold, mmap_threshold = -1, -3
        mallopt(trim_threshold, 2**31 - 1)
        mallopt(mmap_threshold, 2**25)


def products(bench: Bench) -> None:
    _keep_freed_memory()
    signature, y = bench.paper_system(_FRAMES)
    x = sx.transmit(signature, _FRAMES, snr_db=SNR_DB, seed=0)[0]
    signature = signature.with_values(signature.values * (10 ** (SNR_DB / 10) / 6) ** 0.5)
    gamma, alpha = (tensor.requires_grad_() for tensor in bench.steps())

    def step(update: Callable[..., torch.Tensor], matvec: Product, rmatvec: Product, x: Any, y: Any) -> torch.Tensor:
        s = torch.zeros_like(x)
        for gamma_t in gamma:
            s = update(s, gamma_t, rmatvec(y - matvec(s)), alpha)
        return torch.autograd.grad(torch.nn.functional.mse_loss(s, x), [gamma, alpha])[0]

    def fused() -> torch.Tensor:
        s = sx.stpg_detect(y, signature, gamma, alpha, noise_var=1)
        return torch.autograd.grad(torch.nn.functional.mse_loss(s, x), [gamma, alpha])[0]

    ours, first, last, free = "matvec and rmatvec", "index_add", "index_add, frames last", "products that cost nothing"
    forms: dict[str, tuple[Any, ...]] = {
        ours: (signature.matvec, signature.rmatvec, x, y),
        first: (*_by_index_add(signature, 1), x, y),
        last: (*_by_index_add(signature, 0), x.T.contiguous(), y.T.contiguous()),
        free: (lambda s: _Free.apply(s, y, x), lambda r: _Free.apply(r, x, y), x, y),
    }
    for title, update in (("tanh", _with_tanh), ("addcmul and sigmoid", _with_sigmoid)):
        entries: dict[str, Work] = {"stpg_detect": fused}
        entries |= {name: partial(step, update, *form) for name, form in forms.items()}
        require_equal({name: work() for name, work in entries.items() if name != free})
        speeds = bench.race(f"A training step of STPG written with {title}, {_FRAMES} frames", x.numel(), entries)
        bench.target(f"{ours} over {first}, with {title}", speeds[ours] / speeds[first], at_least=5)
        gain, limit = (speeds[name] / speeds[last] for name in (ours, free))
        print(f"  over {last}: {gain:.3g}, where {free} would give {limit:.3g}")


def references(bench: Bench) -> None:
    """Three iterations with their gradient. A layered schedule should cost about what flooding does."""
    signature, y = bench.paper_system(_FRAMES)
    code, (gamma, alpha) = sx.LDPC.generate(1200).to(bench.device), bench.steps()
    link: dict[str, Any] = {"snr_db": SNR_DB}
    cases: dict[str, tuple[Callable[..., torch.Tensor], torch.Tensor]] = {
        "STPG": (partial(sx.reference.stpg_detect, signature=signature, gamma=gamma[:3], alpha=alpha, **link), y),
        "BP": (partial(sx.reference.bp_detect, system=signature, iterations=3, damping=0.1, **link), y[:16]),
        "EP": (partial(sx.reference.ep_detect, system=signature, iterations=3, damping=0.1, **link), y[:16]),
        "LDPC": (partial(sx.reference.ldpc_decode, code=code, iterations=3), torch.cat([y, y[:, :200]], dim=1)),
    }
    for name, (function, given) in cases.items():
        entries = {
            schedule: partial(_gradient, partial(function, schedule=schedule), given)
            for schedule in ("flooding", "layered")
        }
        title = f"The reference of {name}, 3 iterations with their gradient, {len(given)} frames"
        speeds = bench.race(title, len(given) * signature.users, entries)
        kept = {schedule: _megabytes_kept(work) for schedule, work in entries.items()}
        print(f"  kept for the backward pass: {', '.join(f'{size:.0f} MB {key}' for key, size in kept.items())}")
        bench.target(f"{name}: time, layered over flooding", speeds["flooding"] / speeds["layered"], at_most=2.5)
        bench.target(f"{name}: memory, layered over flooding", kept["layered"] / kept["flooding"], at_most=2)


def _gradient(function: Callable[[torch.Tensor], torch.Tensor], given: torch.Tensor) -> None:
    function(given.clone().requires_grad_()).sum().backward()


def _megabytes_kept(work: Callable[[], None]) -> float:
    storages = {}

    def keep(tensor: torch.Tensor) -> torch.Tensor:
        storages[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
        return tensor.detach()

    with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
        work()
    return sum(storage.nbytes() for storage in storages.values()) / 1e6
