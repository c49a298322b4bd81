"""scikit-build-core's backend, building against the torch that is already installed.

The build needs only torch's headers and one library, and the result runs under any later torch. Listing torch as
a build requirement would make every install download gigabytes into a throw-away environment, so it is asked
for only when the environment being installed into has none.
"""

import os
import sys
from collections.abc import Callable
from typing import Any

from scdma_torch import REQUIREMENT, find_torch
from scikit_build_core import build as _wrapped
from scikit_build_core.build import (
    build_sdist,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

_TORCH_DIR = "SCDMA_TORCH_DIR"


def _torch_folder(config_settings: Any) -> str | None:
    if sys.platform == "win32":
        raise SystemExit("scdma_ext needs GCC or Clang on Linux or macOS. On Windows, install it inside WSL.")
    folder = find_torch((config_settings or {}).get(f"cmake.define.{_TORCH_DIR}") or os.environ.get(_TORCH_DIR))
    return None if folder is None else str(folder)


def _asking_for_torch(hook: Callable[..., list[str]]) -> Callable[..., list[str]]:
    def requirements(config_settings: Any = None) -> list[str]:
        if _torch_folder(config_settings):
            return hook(config_settings)
        print(f"No {REQUIREMENT} was found, so the build fetches one. If you have one, set {_TORCH_DIR}.", flush=True)
        return [*hook(config_settings), REQUIREMENT]

    return requirements


def _pointing_at_torch(hook: Callable[..., str]) -> Callable[..., str]:
    def build(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
        if folder := _torch_folder(config_settings):
            os.environ[_TORCH_DIR] = folder
        return hook(wheel_directory, config_settings, metadata_directory)

    return build


get_requires_for_build_wheel = _asking_for_torch(_wrapped.get_requires_for_build_wheel)
get_requires_for_build_editable = _asking_for_torch(_wrapped.get_requires_for_build_editable)
build_wheel = _pointing_at_torch(_wrapped.build_wheel)
build_editable = _pointing_at_torch(_wrapped.build_editable)
