"""gzip. A file is unpacked to a temporary one, so that every reader can seek and stream."""

import gzip
import os
import tempfile
import weakref
import zlib
from pathlib import Path

from .._storage import StrPath
from . import limits
from .errors import FileError

MAGIC = b"\x1f\x8b"
_BLOCK_BYTES = 2**20


class Unpacked(os.PathLike[str]):
    """A path that opens the unpacked content, has the suffix before .gz, and prints as the name that the user gave.

    The temporary file lives as long as this object.
    """

    def __init__(self, packed: StrPath) -> None:
        self._name = str(packed)
        inner = Path(Path(packed).name.lower().removesuffix(".gz").removesuffix(".gzip"))
        if inner.suffix in (".tar", ".tgz"):
            raise FileError("is a tar archive; unpack it first")
        descriptor, self._temporary = tempfile.mkstemp(inner.suffix[:16], "scdma-")
        remove = weakref.finalize(self, Path(self._temporary).unlink, missing_ok=True)
        most = limits.most_unpacked_bytes(os.stat(packed).st_size)
        try:
            with open(descriptor, "wb") as target, gzip.open(packed) as source:
                while block := source.read(_BLOCK_BYTES):
                    if target.tell() + len(block) > most:
                        raise FileError(f"unpacks to more than {most:,} bytes, the limit for its size; unpack it first")
                    target.write(block)
        except BaseException as error:
            remove()
            if isinstance(error, EOFError | gzip.BadGzipFile | zlib.error):
                raise FileError(f"is a damaged or truncated gzip file ({error})") from error
            if isinstance(error, OSError) and error.filename is None:
                raise OSError(error.errno, f"{error.strerror}, while unpacking {packed}", self._temporary) from None
            raise

    def __fspath__(self) -> str:
        return self._temporary

    def __str__(self) -> str:
        return self._name
