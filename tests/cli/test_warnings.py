"""Which warnings a command shows."""

import warnings


class LibraryDeprecation(UserWarning, DeprecationWarning):
    """As pyparsing's."""


def test_a_librarys_deprecations_are_not_shown(scdma, monkeypatch):
    def plot(*_, **__):
        warnings.warn("'oneOf' deprecated", LibraryDeprecation, stacklevel=1)
        warnings.warn("a glyph is missing", UserWarning, stacklevel=1)

    monkeypatch.setattr("scdma_ext._curves.drawing.save_ber_plot", plot)
    status, _, shown = scdma("simulate --codebook 4x6 --snr 5 --max-bits 1000 --quiet")
    assert status == 0
    assert "a glyph is missing" in shown
    assert "deprecated" not in shown
