import pytest

from scdma_ext._training import design, held_out, verdict


@pytest.fixture
def whole_batches():
    """For a test that needs as many held-out frames as users get."""


@pytest.fixture(autouse=True)
def _few_held_out_frames(request, monkeypatch):
    if "whole_batches" not in request.fixturenames:
        monkeypatch.setattr(held_out, "_SYMBOLS_AT_ONCE", 2**14)
        monkeypatch.setattr(verdict, "_MOST_BATCHES", 4)
        monkeypatch.setattr(design, "_MOST_BATCHES", 16)
