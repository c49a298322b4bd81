"""scikit-build-core's backend, building against the torch that is already installed.

The build needs only torch's headers and one library, and the result runs under any later torch. Listing torch as
a build requirement would make every install download gigabytes into a throw-away environment, so it is asked
for only when the environment being installed into has none.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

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

_OLDEST_TORCH = (2, 13)  # as in pyproject.toml
_PROBE = f"""
import importlib.metadata, importlib.util
version = tuple(int(part) for part in importlib.metadata.version("torch").split(".")[:2])
if version >= {_OLDEST_TORCH}:
    print(importlib.util.find_spec("torch").submodule_search_locations[0])
"""


def _find_torch() -> str | None:
    # pip isolates a build by environment variables alone, so without them the same interpreter sees the user's
    # packages. With them it sees a torch that was fetched for the build.
    outside = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONNOUSERSITE")}
    for environment in (outside, dict(os.environ)):
        probe = subprocess.run([sys.executable, "-c", _PROBE], env=environment, capture_output=True, text=True)
        folder = probe.stdout.strip()
        if folder and (Path(folder) / "include").is_dir():
            return folder
    return None


def _asking_for_torch(hook: Callable[..., list[str]]) -> Callable[..., list[str]]:
    def requirements(config_settings: Any = None) -> list[str]:
        missing = [] if _find_torch() else ["torch>={}.{}".format(*_OLDEST_TORCH)]
        return [*hook(config_settings), *missing]

    return requirements


def _pointing_at_torch(hook: Callable[..., str]) -> Callable[..., str]:
    def build(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
        if folder := _find_torch():
            os.environ.setdefault("SCDMA_TORCH_DIR", folder)
        return hook(wheel_directory, config_settings, metadata_directory)

    return build


get_requires_for_build_wheel = _asking_for_torch(_wrapped.get_requires_for_build_wheel)
get_requires_for_build_editable = _asking_for_torch(_wrapped.get_requires_for_build_editable)
build_wheel = _pointing_at_torch(_wrapped.build_wheel)
build_editable = _pointing_at_torch(_wrapped.build_editable)
