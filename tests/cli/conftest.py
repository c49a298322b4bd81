import shlex
from typing import NamedTuple

import pytest

from scdma_ext._cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def scdma(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder and with an empty training cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCDMA_CACHE", str(tmp_path / "cache"))
    return lambda command: Outcome(main(shlex.split(command)), *capsys.readouterr())
