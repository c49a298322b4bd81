"""A hash of a detector's code, arguments and weights, by which a stored run notices that it has changed."""

import hashlib
import inspect
import os
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType
from typing import TypeGuard

import numpy as np
import torch

from .._detector import STPGDetector
from .._detector.interface import DetectorFunction, unwrapped
from .._system import System, fingerprint

_DEEPEST = 12
OUR_FOLDERS = (f"{Path(__file__).parents[1]}{os.sep}", f"{Path(torch.__file__).parent}{os.sep}")
Scalar = bool | int | float | complex | str | bytes | None


def detector_digest(system: System, function: DetectorFunction) -> str:
    """A hash of the system and of the detector's code, arguments and weights. It is part of ber.json's format."""
    state = hashlib.sha256(fingerprint(system).encode())
    for part in hashable_parts(function):
        state.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return state.hexdigest()


def is_ours(function: DetectorFunction) -> bool:
    """Whether `detector_digest` covers all that it depends on, as for `bp_detect` or an `STPGDetector`."""
    inner = unwrapped(function).func
    inner = getattr(inner, "__self__", inner)
    if inspect.isfunction(inner):  # by its code, since functools.wraps copies the name and the module
        return inner.__code__.co_filename.startswith(OUR_FOLDERS[0])
    return type(inner) is STPGDetector


def hashable_parts(value: object, depth: int = _DEEPEST) -> Iterator[str | bytes]:
    """The value's numbers, text and bytecode. It leaves out the variables that a function reads."""
    if isinstance(value, Scalar):
        yield repr(value)
    elif isinstance(value, torch.Tensor):
        dense = (value if value.layout == torch.strided else value.to_sparse().coalesce().values()).detach()
        yield f"{value.dtype} {list(value.shape)}"
        flat = dense.cpu().resolve_conj().resolve_neg().reshape(-1)
        yield flat.clone(memory_format=torch.contiguous_format).view(torch.uint8).numpy().tobytes()
    elif is_numpy_numbers(value):
        yield f"{value.dtype} {value.shape}"
        yield value.tobytes()
    else:
        yield type(value).__name__
        for member in _members(value) if depth else ():
            yield from hashable_parts(member, depth - 1)


def is_numpy_numbers(value: object) -> TypeGuard[np.ndarray | np.generic]:
    return isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject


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
        if value.__code__.co_filename.startswith(OUR_FOLDERS):
            # Bytecode differs between Python versions; the name is enough for a released function.
            return [value.__qualname__, getattr(value, "__wrapped__", None)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__]
    if isinstance(value, torch.nn.Module):
        # An STPGDetector's "_kind" only repeats its settings, and stored digests leave it out.
        state = OrderedDict(item for item in value.state_dict().items() if item[0].rpartition(".")[2] != "_kind")
        return [type(value).forward, state]
    return [type(value).__call__] if callable(value) else []
