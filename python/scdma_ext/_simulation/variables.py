"""A hash of all that a user's Python objects can read. If it is unchanged, so is what they compute."""

import dis
import hashlib
import inspect
import io
import json
import logging
import os
import sys
import sysconfig
import threading
from collections import OrderedDict, deque
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import torch

from .._system import Codebook, Signature, fingerprint
from .digests import OUR_FOLDERS, Scalar, hashable_parts, is_numpy_numbers

_DEEPEST, _MOST_VARIABLES = 60, 100_000
_LIBRARY_FOLDERS = (*OUR_FOLDERS, sysconfig.get_path("stdlib"))
_IRRELEVANT = (logging.Logger, io.IOBase, type(threading.Lock()), type(threading.RLock()))

# A hash, or named parts that are trees again.
Tree = str | dict[str, "Tree"]


class Variables:
    """All that some objects can read: their code, attributes, enclosed and global variables, and so on from those.

    It does not follow the global variables of installed libraries.
    `is_complete` is False if something could not be looked into.
    """

    def __init__(self, objects: object) -> None:
        self.is_complete = True
        self._seen: dict[int, object] = {}
        self.tree = self._visit(objects, _DEEPEST)

    def digest_of_constants(self, later: "Variables") -> str:
        """A hash of what is the same in both. That leaves out the counters and logs that each call changes."""
        return _hash(json.dumps(_common(self.tree, later.tree), sort_keys=True))

    def _visit(self, value: object, depth: int) -> Tree:
        if isinstance(value, Scalar | torch.Tensor | CodeType) or is_numpy_numbers(value):
            return _hash(*hashable_parts(value))
        if isinstance(value, Signature | Codebook):
            return fingerprint(value)
        if isinstance(value, _IRRELEVANT) or id(value) in self._seen:
            return type(value).__name__
        self._seen[id(value)] = value  # held, so that no other object gets its id
        if not depth or len(self._seen) > _MOST_VARIABLES:
            self.is_complete = False
            return type(value).__name__
        parts = self._parts(value)
        return parts if isinstance(parts, str) else {name: self._visit(part, depth - 1) for name, part in parts.items()}

    def _parts(self, value: Any) -> str | dict[str, Any]:
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, FunctionType):
            return _function_parts(value)
        if inspect.ismethod(value):
            return {"function": value.__func__, "object": value.__self__}
        if isinstance(value, partial):
            return {"function": value.func, "args": value.args, "keywords": value.keywords}
        if isinstance(value, property | staticmethod | classmethod):
            return {"function": value.fget if isinstance(value, property) else value.__func__}
        if type(value) in (dict, OrderedDict):
            return {_key(key, place): item for place, (key, item) in enumerate(value.items())}
        if type(value) in (list, tuple, deque):
            # With the length in each name, a list that grows has nothing in common with its earlier self.
            return {f"{place} of {len(value)}": item for place, item in enumerate(value)}
        if type(value) in (set, frozenset):
            return {"members": sorted(value, key=repr)}
        if "__wrapped__" in getattr(value, "__dict__", ()) and _is_installed(type(value)):  # as from lru_cache or Numba
            return {"function": value.__wrapped__}
        return self._state(value)

    def _state(self, value: object) -> str | dict[str, Any]:
        """What pickling would keep of it, which includes the state of many objects that are written in C."""
        try:
            reduced = value.__reduce_ex__(4)
            if isinstance(reduced, str):
                return reduced
            items = [dict(rest or ()) if place else list(rest or ()) for place, rest in enumerate(reduced[3:5])]
            return {"class": type(value), "arguments": reduced[1], "state": reduced[2:3], "items": items}
        except Exception:  # a user's object may refuse in any way
            self.is_complete = False
            return {"class": type(value), "state": getattr(value, "__dict__", None)}


def _function_parts(function: FunctionType) -> dict[str, Any]:
    code = function.__code__
    parts: dict[str, Any] = (
        {"name": function.__qualname__} if code.co_filename.startswith(OUR_FOLDERS) else {"code": code}
    )
    if "name" in parts and hasattr(function, "__wrapped__"):
        return parts | {"function": function.__wrapped__}
    parts |= {"defaults": (function.__defaults__, function.__kwdefaults__), "attributes": vars(function)}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            parts[f"enclosed {name}"] = cell.cell_contents
    if not _is_library_file(code.co_filename):
        for name in _names_read(code, "LOAD_GLOBAL", "LOAD_NAME"):
            if name in function.__globals__:
                parts[f"global {name}"] = function.__globals__[name]
        attributes = _names_read(code, "LOAD_ATTR", "LOAD_METHOD")
        for name, module in list(parts.items()):
            if isinstance(module, ModuleType) and not _is_installed(module):  # as in config.ITERATIONS
                parts |= {f"{name}.{inner}": vars(module)[inner] for inner in attributes if inner in vars(module)}
    return parts


def _class_parts(kind: type) -> str | dict[str, Any]:
    if _is_installed(kind):
        return kind.__qualname__
    members = {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("_abc_") and (not name.startswith("__") or inspect.isfunction(member))
    }
    return members | {"base classes": kind.__bases__}


def _names_read(code: CodeType, *operations: str) -> list[str]:
    """The names that these bytecode operations use, also in nested functions."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    nested = (_names_read(inner, *operations) for inner in code.co_consts if isinstance(inner, CodeType))
    return sorted(names.union(*nested))


def _is_installed(owner: type | ModuleType) -> bool:
    module = owner if isinstance(owner, ModuleType) else sys.modules.get(owner.__module__)
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return file is None or _is_library_file(file)


def _is_library_file(file: str) -> bool:
    return file.startswith(_LIBRARY_FOLDERS) or not {"site-packages", "dist-packages"}.isdisjoint(file.split(os.sep))


def _key(key: object, place: int) -> str:
    return repr(key) if isinstance(key, Scalar | tuple) else f"key {place}"


def _common(first: Tree, second: Tree) -> Tree:
    if isinstance(first, dict) and isinstance(second, dict):
        return {name: _common(part, second[name]) for name, part in first.items() if name in second}
    return first if first == second else "varies"


def _hash(*parts: str | bytes) -> str:
    state = hashlib.sha256()
    for part in parts:
        state.update(part.encode(errors="replace") if isinstance(part, str) else part)
    return state.hexdigest()
