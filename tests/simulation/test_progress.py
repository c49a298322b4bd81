"""The progress display in a pipe and in a terminal."""

import io
import sys

from scdma_ext._progress import show_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def report(enabled=True):
    with show_progress(enabled) as display:
        for done in range(1, 101):
            display.callback("[/task]")(done, 100)
        display.note("[bold]done :smile:")


def test_a_pipe_gets_few_plain_lines_on_stderr(capsys, monkeypatch):
    report()
    assert capsys.readouterr() == ("", "[bold]done :smile:\n")
    monkeypatch.setattr("scdma_ext._progress._SECONDS_BETWEEN_LINES", 0)
    report()
    assert "[/task]: 50%\n" in capsys.readouterr().err
    report(enabled=False)
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_bar_that_keeps_text_as_it_is(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    report()
    assert all(part in terminal.getvalue() for part in ("\x1b[", "[/task]", "[bold]done :smile:"))
