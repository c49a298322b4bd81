"""Finding the user's torch from inside an isolated build.

Installers hide the target environment from a build on purpose, and no standard names it. So it is worked out from
the process that started the build and from the variables that installers go by. SCDMA_TORCH_DIR overrides all that.
"""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

OLDEST = (2, 13)  # as in pyproject.toml
REQUIREMENT = "torch>={}.{}".format(*OLDEST)

_PROBE = "import importlib.util as u; print(u.find_spec('torch').submodule_search_locations[0])"


def find_torch(given: str | None = None) -> Path | None:
    """The folder of the torch package to build against. One that is `given` must be fit, or nothing is built."""
    if given:
        if fault := _fault_of(Path(given)):
            command = "python -c 'import torch; print(torch.__path__[0])'"
            raise SystemExit(f"SCDMA_TORCH_DIR is {given}, which {fault}. Set it to what this prints: {command}")
        return Path(given).resolve()
    for python, environment in _places():
        try:
            probe = subprocess.run([python, "-c", _PROBE], env=environment, capture_output=True, text=True)
        except OSError:
            continue
        # Start-up hooks of a site may print too.
        if not probe.returncode and not _fault_of(folder := Path(probe.stdout.splitlines()[-1])):
            return folder
    return None


def _fault_of(folder: Path) -> str | None:
    if not (folder / "version.py").is_file() or not (folder / "include").is_dir():
        return "is not the folder of a torch package with its headers"
    found = re.search(r"(?m)^__version__\b.*?(\d+)\.(\d+)", (folder / "version.py").read_text())
    if found and (int(found[1]), int(found[2])) < OLDEST:
        return f"holds torch {found[1]}.{found[2]}, but {REQUIREMENT} is needed"
    return None


def _places() -> Iterator[tuple[str, dict[str, str]]]:
    """Interpreters to ask, each with its environment: the user's first, and last the build's own."""
    outside = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONNOUSERSITE")}
    # pip replaces PYTHONPATH, through which a cluster's modules give torch.
    if folders := _installers_variable("PYTHONPATH"):
        outside["PYTHONPATH"] = os.pathsep.join(str(_started_in() / folder) for folder in folders.split(os.pathsep))
    # By default pip isolates a build by variables alone, so that this interpreter is the target's.
    for python in dict.fromkeys([sys.executable, _target_python()]):
        if python:
            yield python, outside
    yield sys.executable, dict(os.environ)


def _target_python() -> str | None:
    """The interpreter that runs pip, or else the one that uv chooses."""
    command = _of_installer("cmdline")
    named = [command[0]] if command and Path(command[0]).name.startswith("python") else []
    words = [word for argument in command for word in argument.split("=", 1)]
    named += [value for flag, value in pairwise(words) if flag in ("--python", "-p")]
    named += [os.environ.get("UV_PYTHON", "")]
    if "--system" not in command:
        named += [_installers_variable("VIRTUAL_ENV"), os.environ.get("CONDA_PREFIX", "")]  # uv replaces the first
        named += [str(folder / ".venv") for folder in (_started_in(), *_started_in().parents)]
    # The build's own environment comes first on PATH.
    own = Path(sys.prefix, "bin")
    search = os.pathsep.join(folder for folder in os.get_exec_path() if Path(folder) != own)
    for name in filter(None, [*named, "python3"]):
        for candidate in (_started_in() / name / "bin" / "python", _started_in() / name if os.sep in name else name):
            if found := shutil.which(candidate, path=search):
                return found
    return None


def _started_in() -> Path:
    """The folder in which the user gave the command. A build runs in that of its source."""
    try:
        return Path(f"/proc/{os.getppid()}/cwd").readlink()
    except OSError:
        return Path(os.environ.get("PWD", ".")).absolute()


def _installers_variable(name: str) -> str:
    return next((entry.partition("=")[2] for entry in _of_installer("environ") if entry.startswith(f"{name}=")), "")


def _of_installer(what: str) -> list[str]:
    """Its "cmdline" or "environ", where the system shows them, as Linux does."""
    try:
        return os.fsdecode(Path(f"/proc/{os.getppid()}/{what}").read_bytes()).split("\0")[:-1]
    except OSError:
        return []
