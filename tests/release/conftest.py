import shutil

import pytest


@pytest.fixture
def released(release, tmp_path, monkeypatch):
    """Work in a copy of these parts of what the release stored."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCDMA_CACHE", str(tmp_path / "cache"))

    def copy(*parts):
        for part in parts:
            shutil.copytree(release.folder / part, part)

    return copy
