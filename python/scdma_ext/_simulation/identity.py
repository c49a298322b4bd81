"""Telling whether a detector is still the one that a folder's counts came from."""

import hashlib
import inspect
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType

import numpy as np
import torch

from .._system import fingerprint
from .chunks import Job
from .outputs import as_tensor, errors_per_frame

_PROBE_FRAMES = 16
_PROBE_TOLERANCE = 1e-4
_DEEPEST = 12
_LIBRARY_FOLDERS = (f"{Path(__file__).parents[1]}{os.sep}", f"{Path(torch.__file__).parent}{os.sep}")


def digest(job: Job) -> str:
    """A hash of the system and of the detector's code, arguments and weights.

    Global and enclosed variables and plain attributes are left to `probe`, because they often hold
    counters and caches that change without changing the detector.
    """
    state = hashlib.sha256(fingerprint(job.system).encode())
    for part in _parts(job.detector, _DEEPEST):
        state.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return state.hexdigest()


@torch.no_grad()
def probe(job: Job) -> list[float]:
    """A few numbers that sum up the detector's answers to fixed frames."""
    summaries = []
    # At a high SNR all good detectors agree, so a second set of frames is mixed with its neighbours.
    for interference in (0.0, 0.7):
        drawn = job.draw(range(_PROBE_FRAMES))
        output = job.detect(drawn.y + interference * drawn.y.roll(1, 0), drawn.gains)
        errors_per_frame(job.label, output, drawn.bits, job.system, job.channel.modulation)
        soft = as_tensor(job.label, output, torch.device("cpu"))
        soft = torch.view_as_real(soft) if soft.is_complex() else soft
        bounded = soft.double().nan_to_num().atan().reshape(4, -1)
        pattern = torch.arange(bounded.shape[1], dtype=torch.float64).square().cos()
        summaries += [bounded.abs().mean(1), bounded @ pattern / bounded.shape[1] ** 0.5]
    return [round(value, 7) for value in torch.cat(summaries).tolist()]


def same_answers(first: list[float], second: list[float]) -> bool:
    return bool(np.allclose(first, second, rtol=0, atol=_PROBE_TOLERANCE))


def _parts(value: object, depth: int) -> Iterator[str | bytes]:
    if isinstance(value, bool | int | float | complex | str | bytes | None):
        yield repr(value)
    elif isinstance(value, torch.Tensor):
        dense = (value if value.layout == torch.strided else value.to_sparse().coalesce().values()).detach()
        yield f"{value.dtype} {list(value.shape)}"
        flat = dense.cpu().resolve_conj().resolve_neg().reshape(-1)
        yield flat.clone(memory_format=torch.contiguous_format).view(torch.uint8).numpy().tobytes()
    elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        yield f"{value.dtype} {value.shape}"
        yield value.tobytes()
    else:
        yield type(value).__name__
        for member in _members(value) if depth else ():
            yield from _parts(member, depth - 1)


def _members(value: object) -> list[object]:
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, Mapping):
        return [part for key in sorted(value, key=str) for part in (key, value[key])]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        if value.__code__.co_filename.startswith(_LIBRARY_FOLDERS):
            # Bytecode differs between Python versions; the name is enough for a released function.
            return [value.__qualname__, getattr(value, "__wrapped__", None)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__]
    if isinstance(value, torch.nn.Module):
        return [type(value).forward, value.state_dict()]
    return [type(value).__call__] if callable(value) else []
