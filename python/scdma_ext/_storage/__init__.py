"""Everything that is written to disk goes through here: atomically, with a version and a checksum, and under a lock."""

from .atomic import StrPath, atomic_write, writable_target, writing
from .checkpoint import Checkpoint, locked_checkpoint
from .configuration import NOT_RECORDED, differences
from .folder import folder_record, refusal, require_same
from .locks import locked_file, locked_folder
from .records import (
    DamagedFile,
    Record,
    RecordFormat,
    as_json,
    load_json,
    load_tensors,
    looks_like_safetensors,
    save_json,
    save_tensors,
)

__all__ = [
    "NOT_RECORDED",
    "Checkpoint",
    "DamagedFile",
    "Record",
    "RecordFormat",
    "StrPath",
    "as_json",
    "atomic_write",
    "differences",
    "folder_record",
    "load_json",
    "load_tensors",
    "locked_checkpoint",
    "locked_file",
    "locked_folder",
    "looks_like_safetensors",
    "refusal",
    "require_same",
    "save_json",
    "save_tensors",
    "writable_target",
    "writing",
]
