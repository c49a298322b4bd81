"""A hash of all that a user's Python objects can read. If it is unchanged, so is what they compute."""

import dis
import hashlib
import inspect
import io
import json
import logging
import os
import random
import sys
import sysconfig
import threading
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import torch

from .._system import Codebook, Signature, fingerprint
from .digests import OUR_FOLDERS, Scalar, hashable_parts, is_numpy_numbers

_DEEPEST, _MOST_VARIABLES = 60, 100_000
_LIBRARY_FOLDERS = (*OUR_FOLDERS, sysconfig.get_path("stdlib"))
_RANDOM_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, torch.Generator)
_IRRELEVANT = (*_RANDOM_GENERATORS, logging.Logger, io.IOBase, type(threading.Lock()), type(threading.RLock()))
_FILE_READERS = {"open", "read_text", "read_bytes", "load", "loadtxt", "loadmat", "fromfile", "read_csv"}
_VARIES = "varies"
_BY_NUMBER = "keyed by numbers"

# A hash, or named parts that are trees again.
Tree = str | dict[str, "Tree"]


class Variables:
    """All that some objects can read: their code, attributes, enclosed and global variables, and so on from those.

    Of an installed library's global variables, it sees only the numbers and strings that a function reads directly.
    `is_complete` is False if something could not be looked into, or if the user's code may read a file.
    """

    def __init__(self, objects: object) -> None:
        self.is_complete = True
        self._seen: dict[int, object] = {}
        self._words: set[str] = set()  # the names and strings in the user's code
        self._modules: dict[str, ModuleType] = {}  # the user's own
        self.tree: dict[str, Tree] = {"objects": self._visit(objects, _DEEPEST)}
        # Bytecode does not show which module an attribute is read from, so any word may name one, as in config.LIMIT.
        while unread := self._unread_attributes():
            self.tree |= {name: self._visit(value, _DEEPEST) for name, value in unread.items()}
        if self._words & {"environ", "getenv"}:
            self.tree |= {f"${word}": _hash(os.environ[word]) for word in self._words & set(os.environ)}
        self.is_complete &= not self._words & _FILE_READERS

    def digest_of_constants(self, later: "Variables") -> str:
        """A hash of what is the same in both. That leaves out the counters and logs that each call changes."""
        return _hash(json.dumps(_common(self.tree, later.tree), sort_keys=True))

    def _unread_attributes(self) -> dict[str, Any]:
        return {
            f"{name}.{word}": vars(module)[word]
            for name, module in sorted(self._modules.items())
            for word in sorted(self._words & vars(module).keys())
            if f"{name}.{word}" not in self.tree
        }

    def _visit(self, value: object, depth: int) -> Tree:
        try:
            parts = self._parts(value) if depth and len(self._seen) < _MOST_VARIABLES else None
        except Exception:  # a user's object may refuse in any way, as a lazy or a meta tensor does
            parts = None
        if parts is None:
            self.is_complete = False
            return type(value).__name__
        return parts if isinstance(parts, str) else {name: self._visit(part, depth - 1) for name, part in parts.items()}

    def _parts(self, value: Any) -> str | dict[str, Any]:
        """Text that stands for the value, or the named values that it is made of."""
        if isinstance(value, Scalar | torch.Tensor | CodeType) or is_numpy_numbers(value):
            return _hash(*hashable_parts(value))
        if isinstance(value, Signature | Codebook):
            return fingerprint(value)
        if isinstance(value, _IRRELEVANT) or id(value) in self._seen:
            return type(value).__name__
        self._seen[id(value)] = value  # held, so that no other object gets its id
        if isinstance(value, ModuleType):
            if not _is_installed(value):
                self._modules[value.__name__] = value
            return value.__name__
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if inspect.ismethod(value):
            return {"function": value.__func__, "object": value.__self__}
        if isinstance(value, partial):
            return {"function": value.func, "args": value.args, "keywords": value.keywords}
        if isinstance(value, property | staticmethod | classmethod):
            return {"function": value.fget if isinstance(value, property) else value.__func__}
        if type(value) in (dict, OrderedDict, defaultdict, Counter):
            items = {_key(key, place): item for place, (key, item) in enumerate(value.items())}
            return items if all(isinstance(key, str) for key in value) else {_BY_NUMBER: items}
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
        except Exception:  # it cannot be pickled
            self.is_complete = False
            return {"class": type(value), "state": getattr(value, "__dict__", None)}

    def _function_parts(self, function: FunctionType) -> dict[str, Any]:
        code = function.__code__
        is_ours, is_users = code.co_filename.startswith(OUR_FOLDERS), not _is_library_file(code.co_filename)
        parts: dict[str, Any] = {"code": function.__qualname__ if is_ours else code}
        if is_ours and hasattr(function, "__wrapped__"):
            return parts | {"function": function.__wrapped__}
        parts |= {"defaults": (function.__defaults__, function.__kwdefaults__), "attributes": vars(function)}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it has no value yet
                parts[f"enclosed {name}"] = cell.cell_contents
        for step in () if is_ours else _instructions(code):
            name = step.argval
            if not isinstance(name, str):
                continue
            is_global = step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__
            if is_global and (is_users or isinstance(function.__globals__[name], Scalar)):
                parts[f"global {name}"] = function.__globals__[name]
            if is_users and step.opname == "IMPORT_NAME":
                names = (name, name.partition(".")[0], f"{function.__globals__.get('__package__')}.{name}".rstrip("."))
                parts[f"import {name}"] = [sys.modules.get(imported) for imported in names]
            if is_users and step.opcode not in (*dis.haslocal, *dis.hasfree):
                self._words.add(name)
        return parts


def _class_parts(kind: type) -> str | dict[str, Any]:
    if _is_installed(kind):
        return kind.__qualname__
    # What __init__ did shows in the attributes.
    members = {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("_abc_")
        and name != "__init__"
        and (not name.startswith("__") or inspect.isfunction(member))
    }
    return members | {"base classes": kind.__bases__}


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of nested functions too."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _is_installed(owner: type | ModuleType) -> bool:
    module = owner if isinstance(owner, ModuleType) else sys.modules.get(owner.__module__)
    if module is None or module.__name__ == "__main__":
        return False
    if module.__name__ in sys.builtin_module_names:
        return True
    # A package without __init__.py has only a path, and a part of a C library has neither.
    file = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)
    return _is_library_file(file) if file else "." in module.__name__


def _is_library_file(file: str) -> bool:
    return file.startswith(("<frozen", *_LIBRARY_FOLDERS)) or not {"site-packages", "dist-packages"}.isdisjoint(
        file.split(os.sep)
    )


def _key(key: object, place: int) -> str:
    return repr(key) if isinstance(key, Scalar | tuple) else f"key {place}"


def _common(first: Tree, second: Tree) -> Tree:
    if isinstance(first, dict) and isinstance(second, dict):
        # A table of statistics by SNR changes one entry in a call, and the others in other calls.
        if first.get(_BY_NUMBER) != second.get(_BY_NUMBER):
            return _VARIES
        return {name: _common(part, second[name]) for name, part in first.items() if name in second}
    return first if first == second else _VARIES


def _hash(*parts: str | bytes) -> str:
    state = hashlib.sha256()
    for part in parts:
        state.update(part.encode(errors="replace") if isinstance(part, str) else part)
    return state.hexdigest()
