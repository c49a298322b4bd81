"""Finding torch from an isolated build, as each installer starts one. The torches are empty folders."""

import importlib.util
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest
import torch

CHECKOUT = Path(__file__).parents[1]
_spec = importlib.util.spec_from_file_location("scdma_torch", CHECKOUT / "build_backend" / "scdma_torch.py")
finder = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(finder)


def put_torch(folder, version="2.13.0+cpu"):
    (folder / "torch" / "include").mkdir(parents=True)
    (folder / "torch" / "__init__.py").touch()
    (folder / "torch" / "version.py").write_text(f"__all__ = ['__version__']\n__version__ = '{version}'\n")
    return folder / "torch"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Environments without torch (`build`, `bare`) and with it (`user`, `project/.venv`), and a cluster's `module`."""
    root = tmp_path_factory.mktemp("site").resolve()
    for name in ("build", "bare", "user", "project/.venv"):
        venv.create(root / name, symlinks=True)
    for name in ("user", "project/.venv"):
        put_torch(next((root / name).glob("lib/*/site-packages")))
    put_torch(root / "module")
    put_torch(root / "old", "2.9.1")
    return root


@pytest.mark.parametrize(
    ("builder", "command", "variables", "folder", "expected"),
    [
        ("user", "user/bin/python -m pip", "", "", "user"),
        ("build", "user/bin/python -m pip --use-feature=venv-isolation", "", "", "user"),
        ("bare", "bare/bin/python -m pip", "PYTHONPATH=module", "", "module"),
        ("bare", "bare/bin/python -m pip", "PYTHONPATH=old", "", None),
        ("bare", "bare/bin/python -m pip", "VIRTUAL_ENV=user", "", None),
        ("build", "uv pip install", "VIRTUAL_ENV=user", "", "user"),
        ("build", "uv pip install --python=user/bin/python", "VIRTUAL_ENV=bare", "", "user"),
        ("build", "uv pip install -p bare", "VIRTUAL_ENV=user", "", None),
        ("build", "uv pip install", "", "project", "project"),
        ("build", "", "", "", "user"),  # macOS shows nothing of the installer, so only PATH is left
    ],
)
def test_the_torch_of_the_target_is_found(site, monkeypatch, builder, command, variables, folder, expected):
    installer = {"cmdline": command.split(), "environ": variables.split()}
    monkeypatch.setattr(finder, "_of_installer", installer.get)
    monkeypatch.setattr(finder, "_started_in", lambda: site / folder)
    monkeypatch.setattr(sys, "prefix", str(site / builder))
    monkeypatch.setattr(sys, "executable", str(site / builder / "bin" / "python"))
    monkeypatch.setattr(os, "environ", {"PATH": f"{site}/build/bin:{site}/user/bin", "PYTHONPATH": str(site / "pip")})
    found = finder.find_torch()
    assert (found and found.relative_to(site).parts[0]) == expected


def test_a_given_folder_is_used_or_refused_but_never_replaced(site):
    assert finder.find_torch(str(site / "module" / "torch")) == site / "module" / "torch"
    with pytest.raises(SystemExit, match=r"holds torch 2\.9, but torch>=2\.13"):
        finder.find_torch(str(site / "old" / "torch"))
    with pytest.raises(SystemExit, match=r"not the folder of a torch package.*torch\.__path__\[0\]"):
        finder.find_torch(str(site / "module"))
    assert finder.find_torch(torch.__path__[0]) == Path(torch.__path__[0]).resolve()


def test_the_oldest_torch_is_the_projects():
    assert f'"{finder.REQUIREMENT}"' in (CHECKOUT / "pyproject.toml").read_text()


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")
def test_msvc_is_refused_at_once():
    command = ["cmake", "-DMSVC=1", "-DCMAKE_CXX_COMPILER_ID=MSVC", "-P", CHECKOUT / "cmake" / "settings.cmake"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode
    assert all(word in result.stderr for word in ("GCC", "Clang", "WSL"))
