"""Telling whether a detector is still the one that a folder's counts came from."""

import hashlib
import inspect
import os
import platform
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import torch

from .._extension import build_info
from .._system import fingerprint
from .chunks import Job
from .contender import Contender
from .outputs import as_margins, as_tensor
from .scenario import Scenario

_PROBE_FRAMES = 16
_ROUNDING, _PLAIN_DIFFERENCE = 1e-4, 1e-2
_DEEPEST = 12
_LIBRARY_FOLDERS = (f"{Path(__file__).parents[1]}{os.sep}", f"{Path(torch.__file__).parent}{os.sep}")
_CAN_CHANGE_RESULTS = ("scdma_ext", "torch", "python", "instruction_set")


@dataclass(frozen=True)
class Identity:
    digest: str | None
    probe: list[float] | None
    made_by: Mapping[str, Any]

    @property
    def release(self) -> str:
        return self.made_by["scdma_ext"]


class Difference(NamedTuple):
    what: str
    certain: bool  # or else other software or another processor may be all that lies behind it


def environment() -> dict[str, Any]:
    build = build_info()
    return {
        "scdma_ext": build["version"],
        "torch": build["torch"],
        "instruction_set": build["instruction_set"],
        "python": platform.python_version(),
        "platform": platform.platform(),
        "threads": torch.get_num_threads(),
    }


def identify(contender: Contender, job: Job) -> Identity:
    answers = _probe(job) if contender.known_by == "answers" else None
    if answers and not _alike(answers, _probe(job)):
        answers = None  # a detector that draws random numbers cannot be known by its answers
    now = environment()
    made_by = {name: now[name] for name in _CAN_CHANGE_RESULTS}
    return Identity(None if contender.known_by == "settings" else _digest(job), answers, made_by)


def compare(known: Identity, contender: Contender, job: Job) -> Difference | None:
    """How the job's detector differs from the one that was identified. Their settings are taken to be equal."""
    moved = _moved(known)
    if contender.known_by == "settings":
        is_other_half = contender.settings.get("allow_half") and "scdma_ext" in moved
        return Difference("16-bit numbers", certain=False) if is_other_half else None
    same_digest = _digest(job) == known.digest
    if contender.known_by == "parameters":
        return None if same_digest else Difference("trained parameters", certain=not moved)
    same_answers = None if known.probe is None else _alike(known.probe, _probe(job))
    if same_digest:
        return Difference("answers", certain=not moved) if same_answers is False else None
    # Bytecode belongs to one Python, and a library's insides to one release.
    if same_answers and moved.keys() - {"instruction_set"}:
        return None
    return Difference("code, arguments or weights", certain="python" not in moved)


def plainly_differs(known: Identity, job: Job) -> bool:
    """Whether its answers to ordinary frames differ by more than rounding, which hard frames can amplify."""
    half = len(known.probe or ()) // 2
    return known.probe is None or not _alike(known.probe[:half], _probe(job)[:half], _PLAIN_DIFFERENCE)


def what_moved(known: Identity) -> str:
    names = {"python": "Python", "instruction_set": "instruction set"}
    return "with " + " and ".join(f"{names.get(name, name)} {old}" for name, old in _moved(known).items())


def _moved(known: Identity) -> dict[str, Any]:
    now = environment()
    return {name: known.made_by[name] for name in _CAN_CHANGE_RESULTS if known.made_by[name] != now[name]}


def _digest(job: Job) -> str:
    """A hash of the system and of the detector's code, arguments and weights. It is part of ber.json's format.

    Global and enclosed variables and plain attributes are left to `_probe`, because they often hold
    counters and caches that change without changing the detector.
    """
    state = hashlib.sha256(fingerprint(job.system).encode())
    for part in _parts(job.detector, _DEEPEST):
        state.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return state.hexdigest()


@torch.no_grad()
def _probe(job: Job) -> list[float]:
    """A few numbers that sum up the detector's answers to fixed frames."""
    summaries, scenario = [], Scenario(job.scenario.channel, job.scenario.seed)
    frames = range(min(_PROBE_FRAMES, scenario.chunk_sizes(job.system)[1]))
    # At a high SNR all good detectors agree, so a second set of frames is mixed with its neighbours.
    for interference in (0.0, 0.7):
        drawn = scenario.draw(job.system, job.snr_db, frames)
        y = drawn.y + interference * drawn.y.roll(1, 0)
        output = job.detector(y, job.system, **scenario.keywords(job.snr_db, drawn))
        as_margins(job.label, output, drawn.bits, scenario.channel.modulation)
        soft = as_tensor(job.label, output, torch.device("cpu"))
        soft = torch.view_as_real(soft) if soft.is_complex() else soft
        bounded = soft.double().nan_to_num().atan().reshape(min(4, len(frames)), -1)
        pattern = torch.arange(bounded.shape[1], dtype=torch.float64).square().cos()
        summaries += [bounded.abs().mean(1), bounded @ pattern / bounded.shape[1] ** 0.5]
    return [round(value, 7) for value in torch.cat(summaries).tolist()]


def _alike(first: list[float], second: list[float], tolerance: float = _ROUNDING) -> bool:
    return bool(np.allclose(first, second, rtol=0, atol=tolerance))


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
        # An STPGDetector's "_kind" repeats its settings, and is younger than the digests of release 0.1.0.
        state = OrderedDict(item for item in value.state_dict().items() if item[0].rpartition(".")[2] != "_kind")
        return [type(value).forward, state]
    return [type(value).__call__] if callable(value) else []
