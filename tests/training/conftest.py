import pytest

from scdma_ext._training import acceptance, calibration, design, held_out


@pytest.fixture
def whole_batches():
    """For a test that needs training to judge and calibrate as it does for users."""


@pytest.fixture(autouse=True)
def _brief_judging(request, monkeypatch):
    if "whole_batches" not in request.fixturenames:
        monkeypatch.setattr(held_out, "_SYMBOLS_AT_ONCE", 2**14)
        monkeypatch.setattr(acceptance, "_MOST_BATCHES", 4)
        monkeypatch.setattr(calibration, "_MOST_STEPS", 4)
        monkeypatch.setattr(design, "_MOST_BATCHES", 16)
