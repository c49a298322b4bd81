"""The operators and functions that a script may apply to its typed numbers, with MATLAB's meaning."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import limits
from .errors import FileError, quoted
from .matrix import Array
from .script_tokens import END, NEW_LINE, Token

Value = float | complex | Array | list[Any]  # a list is a cell array
Counter = Callable[[int, int], None]  # is told the entries of each new matrix and its line, and limits their total

CONSTANTS: dict[str, Value] = {"i": 1j, "j": 1j, "pi": math.pi, "NaN": np.nan, "nan": np.nan, "true": 1.0, "false": 0.0}
ZERO_FILLS = ("zeros", "false", "sparse", "spalloc")
_FILLS = dict.fromkeys(ZERO_FILLS, 0.0) | {"ones": 1.0, "true": 1.0, "NaN": np.nan, "nan": np.nan}
_IDENTITIES = ("eye", "speye")
_OF_EACH_ENTRY: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.emath.sqrt,
    "exp": np.exp,
    "log": np.emath.log,
    "log2": np.emath.log2,
    "log10": np.emath.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "abs": np.abs,
    "conj": np.conj,
    "real": np.real,
    "imag": np.imag,
    **dict.fromkeys(("double", "full", "sparse", "complex"), np.asarray),
}
FUNCTIONS = {*_FILLS, *_IDENTITIES, *_OF_EACH_ENTRY, "cat", "size"}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": lambda base, exponent: np.emath.power(_real_if_possible(base), _real_if_possible(exponent)),
}


def computed(token: Token) -> FileError:
    if token.text in (END, NEW_LINE):
        return FileError("its statement breaks off", token.line)
    return FileError(f"it is computed, with {quoted(token.text)}", token.line)


def combined(left: Value, sign: Token, right: Value, count: Counter) -> Value:
    """`left sign right`, entry by entry. Products, quotients and powers in the sense of matrices are refused."""
    if isinstance(left, list) or isinstance(right, list):
        raise computed(sign)
    operate = _OPERATORS[sign.text[-1]]
    if "/" in sign.text and not np.all(right):
        raise FileError("it divides by zero", sign.line)
    if not isinstance(left, np.ndarray) and not isinstance(right, np.ndarray) and "^" not in sign.text:
        return operate(left, right)
    is_left_matrix, is_right_matrix = np.size(left) != 1, np.size(right) != 1
    needs_algebra = {
        "*": is_left_matrix and is_right_matrix,
        "/": is_right_matrix,
        "^": is_left_matrix or is_right_matrix,
    }
    if needs_algebra.get(sign.text):
        raise computed(sign)
    # MATLAB matches the first axes, and NumPy the last.
    axes = max(np.ndim(left), np.ndim(right))
    left, right = (np.reshape(side, np.shape(side) + (1,) * (axes - np.ndim(side))) for side in (left, right))
    try:
        count(math.prod(np.broadcast_shapes(left.shape, right.shape)), sign.line)
    except ValueError:
        raise FileError(f"the matrices beside its {quoted(sign.text)} differ in size", sign.line) from None
    with np.errstate(all="ignore"):  # what is not finite is refused later, with its position
        return as_value(operate(left, right))


def called(function: Token, arguments: list[Value], count: Counter) -> Value:
    """The result of one of FUNCTIONS other than cat."""
    name = function.text
    if not arguments or any(isinstance(argument, list) for argument in arguments):
        raise computed(function)
    first, *others = arguments
    if name in _OF_EACH_ENTRY and not others:
        count(np.size(first), function.line)
        with np.errstate(all="ignore"):
            return as_value(_OF_EACH_ENTRY[name](_real_if_possible(first)))
    if name == "complex" and len(others) == 1:
        imaginary = combined(1j, function._replace(text="*"), others[0], count)
        return combined(first, function._replace(text="+"), imaginary, count)
    if name == "size" and all(isinstance(axis, float) for axis in others) and others in ([], [1], [2], [3]):
        shape = np.atleast_2d(first).shape
        return float((*shape, 1)[int(np.real(others[0])) - 1]) if others else np.array([shape], float)
    shape = shape_of(function, arguments)
    if math.prod(max(size, 1) for size in shape) > limits.MAX_SCRIPT_FILL or (name in _IDENTITIES and len(shape) > 2):
        raise computed(function)
    count(math.prod(shape), function.line)
    return as_value(np.eye(shape[0], shape[1]) if name in _IDENTITIES else np.full(shape, _FILLS[name]))


def shape_of(function: Token, arguments: list[Value]) -> tuple[int, ...]:
    """The shape that zeros(...) or a function like it gives for these arguments."""
    name = function.text
    counts = {"sparse": (2,), "spalloc": (2, 3)}.get(name, range(1, 4))
    if not (name in _FILLS or name in _IDENTITIES) or len(arguments) not in counts:
        raise computed(function)
    arguments = arguments[: 2 if name == "spalloc" else None]
    if any(isinstance(size, list) or np.size(size) not in (1, 2, 3)[: 1 if arguments[1:] else 3] for size in arguments):
        raise computed(function)
    sizes = np.concatenate([np.ravel(size) for size in arguments])
    if np.iscomplexobj(sizes) or not ((sizes >= 0) & (sizes < 2**53) & (sizes == np.floor(sizes))).all():
        raise computed(function)
    shape = tuple(map(int, sizes))
    return shape * 2 if len(shape) == 1 else shape[:2] if shape[2:] == (1,) else shape


def as_value(array: Any) -> Value:
    """One entry as a number, as MATLAB treats it."""
    return np.asarray(array).item() if np.size(array) == 1 else array


def _real_if_possible(value: Any) -> Any:
    # As in MATLAB. Otherwise the sign of an imaginary zero would choose the root of a negative number.
    return value if np.any(np.imag(value)) else np.real(value)
