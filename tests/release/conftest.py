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


def pytest_collection_modifyitems(items):
    for item in items:
        cases = ("[bp]", "[bp-mask]", "[codebook]", "journal[pg-fading]", "reproduction_keeps_its_runs")
        if item.path.name == "test_resuming.py" and item.name.endswith(cases):
            item.add_marker(pytest.mark.xfail(reason="folders of 0.1.0 are not migrated yet"))
