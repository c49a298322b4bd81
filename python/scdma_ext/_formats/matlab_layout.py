"""The framing of MAT-files of versions 4 and 5 (MATLAB's -v4, -v6 and -v7).

SciPy's compiled reader trusts type codes and lengths, and a damaged one can crash the interpreter. So the variables are
listed here, and SciPy is given an in-memory file with only the chosen variable, after all its tags have been checked.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import BinaryIO

from . import limits
from .errors import FileError, quoted
from .variables import element_name

HEADER_BYTES = 128
MEMBER_NAME = "member"
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # the last four bytes of the header

_TAG_BYTES = 8
_DESCRIPTION_BYTES = 4096  # room for the flags, dimensions and name of a variable
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}  # by type code
_SPARSE, _DOUBLE, _SINGLE, _UINT64, _OPAQUE = 5, 6, 7, 15, 17
_CELL, _STRUCT = "a cell array", "a struct"
_OTHER_CLASSES = {1: _CELL, 2: _STRUCT, 4: "text"}
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_V4_HEADER_BYTES = 20
_V4_NUMBER_BYTES = (8, 4, 4, 2, 2, 1)  # by precision code
_V4_TEXT, _V4_SPARSE = 1, 2


@dataclass(frozen=True)
class MatVariable:
    name: str
    shape: tuple[int, ...]
    unusable: str | None  # a description such as "a struct"; None for an array of numbers
    is_sparse: bool
    precision: str | None  # "double" or "single", whatever smaller type the numbers are packed in
    start: int
    stop: int
    body: memoryview | None = None  # the bytes of a struct's or cell array's member, which has no file offset

    def __str__(self) -> str:
        return f"{quoted(self.name)} ({self.unusable or limits.shape_text(self.shape)})"


def list_variables(file: BinaryIO) -> list[MatVariable]:
    size = file.seek(0, 2)
    order = _byte_order(file)
    position = HEADER_BYTES if order else 0
    variables = []
    while position < size:
        file.seek(position)
        try:
            variable = _describe(file, order) if order else _describe_v4(file, size)
        except (struct.error, zlib.error):
            raise _damaged(f"the variable at byte {position} cannot be read") from None
        if variable.stop > size:
            raise _damaged(f"{variable} ends at byte {variable.stop:,} of {size:,}")
        if variable.name:  # the one without a name is MATLAB's own workspace data
            variables.append(variable)
        position = variable.stop
    return variables


def list_members(file: BinaryIO, variable: MatVariable) -> Iterator[MatVariable]:
    """The fields or the cells of a variable; nothing for other classes."""
    order = _byte_order(file)
    if not order or variable.unusable not in (_CELL, _STRUCT):
        return
    try:
        body = memoryview(_element(file, order, variable))[_TAG_BYTES:] if variable.body is None else variable.body
        parts = islice(_parts(body, order), 3, None)
        fields = [""]
        if variable.unusable == _STRUCT:
            (_, width), (_, names) = islice(parts, 2)
            [step] = struct.unpack(f"{order}I", width)
            starts = range(0, len(names), max(step, 1))[: limits.MAX_MEMBERS]
            fields = [bytes(names[start : start + step]).split(b"\0")[0].decode("latin-1") for start in starts]
        for place, (code, content) in enumerate(parts):
            if code != _MATRIX or place >= len(fields) * math.prod(variable.shape):
                raise _damaged(f"the members of {variable} do not fit its size")
            index, field = divmod(place, len(fields))
            element = element_name(index, variable.shape)
            if variable.unusable == _CELL:
                name = f"{variable.name}{{{element}}}"
            else:
                name = f"{variable.name}{f'({element})' if math.prod(variable.shape) > 1 else ''}.{fields[field]}"
            if content:
                yield replace(_describe_body(content, order, variable.start, variable.stop), name=name, body=content)
            else:
                yield MatVariable(name, (0, 0), "empty", False, None, variable.start, variable.stop)
    except (ValueError, struct.error, zlib.error) as error:
        raise _damaged(f"{variable} cannot be read: {error}") from None


def extract(file: BinaryIO, variable: MatVariable) -> bytes:
    """An uncompressed MAT-file that holds only `variable`."""
    if variable.is_sparse:
        limits.check_nodes(*variable.shape)
    else:
        limits.check_dense(variable.shape)
    order = _byte_order(file)
    file.seek(0)
    header = file.read(HEADER_BYTES)
    if not order:
        return _element(file, order, variable)
    try:
        element = _element(file, order, variable) if variable.body is None else _named(variable.body, order)
        _check_data(memoryview(element)[_TAG_BYTES:], order, variable)
    except (struct.error, zlib.error) as error:
        raise _damaged(f"{variable} cannot be read: {error}") from None
    return header + element


def _element(file: BinaryIO, order: str | None, variable: MatVariable) -> bytes:
    """The variable with its tag, unpacked."""
    file.seek(variable.start)
    element = file.read(variable.stop - variable.start)
    if order and struct.unpack_from(f"{order}I", element)[0] == _COMPRESSED:
        return _inflate(memoryview(element)[_TAG_BYTES:], order, variable)
    return element


def _named(body: memoryview, order: str) -> bytes:
    """Wrap a member of a struct or a cell array as a top-level variable named MEMBER_NAME."""

    def tagged(code: int, content: bytes | memoryview) -> bytes:
        return b"".join([struct.pack(f"{order}II", code, len(content)), content, bytes(-len(content) % 8)])

    parts = [tagged(*part) for part in _parts(body, order)]
    parts[2:3] = [tagged(_INT8, MEMBER_NAME.encode())]
    return tagged(_MATRIX, b"".join(parts))


def _damaged(cause: str) -> FileError:
    return FileError(f"is a damaged or truncated MAT-file ({cause})")


def _byte_order(file: BinaryIO) -> str | None:
    """The byte order of a file of version 5, or None for version 4."""
    file.seek(0)
    header = file.read(HEADER_BYTES)
    if 0 in header[:4]:
        return None
    if header[HEADER_BYTES - 4 :] not in BYTE_ORDERS:
        raise FileError("has no MAT-file header: it is truncated, or is text (save -ascii) to be named .txt")
    return BYTE_ORDERS[header[HEADER_BYTES - 4 :]]


def _parts(body: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type code and the bytes of each part of a variable."""
    position = 0
    while position < len(body):
        code, length = struct.unpack_from(f"{order}II", body, position)
        if code >> 16:  # the small format, with up to four bytes of data inside the tag
            code, length, start, room = code & 0xFFFF, code >> 16, position + 4, 4
        else:
            start, room = position + _TAG_BYTES, -(-length // 8) * 8
        if length > room or start + length > len(body):
            raise _damaged("a part of a variable is longer than the variable")
        yield code, body[start : start + length]
        position = start + room


def _describe(file: BinaryIO, order: str) -> MatVariable:
    start = file.tell()
    code, length = struct.unpack(f"{order}II", file.read(_TAG_BYTES))
    body = file.read(min(length, _DESCRIPTION_BYTES))
    if code == _COMPRESSED:
        element = zlib.decompressobj().decompress(body, _DESCRIPTION_BYTES)
        (code, _), body = struct.unpack_from(f"{order}II", element), element[_TAG_BYTES:]
    if code != _MATRIX:
        raise _damaged(f"no variable starts at byte {start}")
    return _describe_body(memoryview(body), order, start, start + _TAG_BYTES + length)


def _describe_body(body: memoryview, order: str, start: int, stop: int) -> MatVariable:
    if struct.unpack_from(f"{order}II", body) != (_UINT32, 8):
        raise _damaged(f"no variable starts at byte {start}")
    parts = _parts(body, order)
    flags, _ = struct.unpack(f"{order}II", next(parts)[1])
    kind = flags & 0xFF
    missing = 0, memoryview(b"")
    shape: tuple[int, ...] = ()
    if kind != _OPAQUE:
        code, sizes = next(parts, missing)
        shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
        most = 2 if kind == _SPARSE else 32
        if code not in (_INT32, _UINT32) or not 2 <= len(shape) <= most or min(shape) < 0:
            raise _damaged(f"the variable at byte {start} has impossible dimensions")
    name = bytes(next(parts, missing)[1]).decode("latin-1")
    unusable = None if _SPARSE <= kind <= _UINT64 else _OTHER_CLASSES.get(kind, "an object")
    precision = {_SPARSE: "double", _DOUBLE: "double", _SINGLE: "single"}.get(kind)
    precision = None if flags & _LOGICAL_FLAG else precision
    return MatVariable(name, shape, unusable, kind == _SPARSE, precision, start, stop)


def _inflate(compressed: memoryview, order: str, variable: MatVariable) -> bytes:
    _, length = struct.unpack(f"{order}II", zlib.decompressobj().decompress(compressed, _TAG_BYTES))
    entries = math.prod(variable.shape)
    most = 20 * limits.MAX_EDGES + 4 * variable.shape[1] if variable.is_sparse else 16 * entries
    if variable.unusable:
        if length > limits.most_unpacked_bytes(len(compressed)):
            raise FileError(f"{variable} unpacks to {length:,} bytes; save the array as a variable of its own")
    elif length > most + _DESCRIPTION_BYTES:
        raise _damaged(f"{variable} claims {length:,} bytes, which is past the limit for its size")
    # Asking for a byte too many makes zlib reach the checksum.
    element = zlib.decompressobj().decompress(compressed, _TAG_BYTES + length + 1)
    if len(element) != _TAG_BYTES + length:
        raise _damaged(f"{variable} does not unpack to the {length:,} bytes that it claims")
    return element


def _check_data(body: memoryview, order: str, variable: MatVariable) -> None:
    (_, flags), _, _, *data = _parts(body, order)
    is_complex = bool(struct.unpack_from(f"{order}I", flags)[0] & _COMPLEX_FLAG)
    if len(data) != 1 + is_complex + 2 * variable.is_sparse or any(code not in _NUMBER_BYTES for code, _ in data):
        raise _damaged(f"the numbers of {variable} are missing or of an unknown type")
    counts = [len(content) / _NUMBER_BYTES[code] for code, content in data]
    if variable.is_sparse:
        has_indices = all(code in (_INT32, _UINT32) for code, _ in data[:2])
        fits = has_indices and counts[1] == variable.shape[1] + 1 and len(set(counts[2:])) == 1
    else:
        fits = set(counts) == {math.prod(variable.shape)}
    if not fits:
        raise _damaged(f"the numbers of {variable} do not fit its size")


def _describe_v4(file: BinaryIO, size: int) -> MatVariable:
    start = file.tell()
    header = file.read(_V4_HEADER_BYTES)
    order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
    code, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", header)
    precision, kind = divmod(code - (1000 if order == ">" else 0), 10)
    if not 0 <= precision < len(_V4_NUMBER_BYTES) or kind > _V4_SPARSE or is_complex > 1 or not 0 < name_bytes < 256:
        raise _damaged(f"no variable starts at byte {start}")
    name = file.read(name_bytes).strip(b"\0").decode("latin-1")
    data = file.tell()
    halves = 2 if is_complex and kind != _V4_SPARSE else 1
    stop = data + rows * columns * halves * _V4_NUMBER_BYTES[precision]
    shape = rows, columns
    if kind == _V4_SPARSE and stop <= size:
        # A table of row, column and value, whose last row holds the matrix's size.
        ends: list[float] = []
        for column in 1, 2:
            file.seek(data + 8 * (column * rows - 1))
            ends += struct.unpack(f"{order}d", file.read(8))
        if precision or not rows or columns not in (3, 4) or not all(end.is_integer() for end in ends):
            raise _damaged(f"the sparse matrix at byte {start} has no size")
        shape = int(ends[0]), int(ends[1])
    unusable = "text" if kind == _V4_TEXT else None
    stated = "single" if precision == 1 else "double"
    return MatVariable(name, shape, unusable, kind == _V4_SPARSE, stated, start, stop)
