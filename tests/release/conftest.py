import shutil

import pytest

from release.stored import FOLDER


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Work in a copy of these parts of what release 0.1.0 stored."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCDMA_CACHE", str(tmp_path / "cache"))

    def copy(*parts):
        for part in parts:
            shutil.copytree(FOLDER / part, part)

    return copy
