"""Progress on stderr: a bar in a terminal, occasional plain lines in a pipe, a log or a notebook."""

import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

_SECONDS_BETWEEN_LINES = 15.0
_SECONDS_BETWEEN_REDRAWS = 0.2


class Progress:
    """Receives the progress of long work. This base class shows nothing."""

    def update(self, task: str, share: float, detail: str = "") -> None:
        """Say that `share` (0 to 1) of `task` is done. Cheap enough to call at every step."""

    def note(self, line: str) -> None:
        """Print a line that later updates do not overwrite."""

    def callback(self, task: str) -> Callable[[int, int], None]:
        """A function of (done, total), as `train` takes."""
        return lambda done, total: self.update(task, done / max(total, 1))


class _Lines(Progress):
    def __init__(self) -> None:
        self._last = time.monotonic()

    def update(self, task: str, share: float, detail: str = "") -> None:
        if time.monotonic() - self._last >= _SECONDS_BETWEEN_LINES:
            self.note(f"{task}: {min(share, 1):.0%} {detail}".rstrip())

    def note(self, line: str) -> None:
        self._last = time.monotonic()
        with suppress(OSError):  # a closed pipe must not end the run
            print(line, file=sys.stderr, flush=True)


class _Bar(Progress):
    def __init__(self, bar: "rich.progress.Progress") -> None:
        self._bar = bar
        self._row = bar.add_task("", total=1, detail="", visible=False)
        self._task = ""
        self._last = -math.inf

    def update(self, task: str, share: float, detail: str = "") -> None:
        if task != self._task:
            self._task = task
            self._bar.reset(self._row, description=task, visible=True, detail=detail)
        if time.monotonic() - self._last >= _SECONDS_BETWEEN_REDRAWS:
            self._bar.update(self._row, completed=min(share, 1), detail=detail, refresh=True)
            self._last = time.monotonic()

    def note(self, line: str) -> None:
        self._bar.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[Progress]:
    """Give the kind of display that suits stderr."""
    if not enabled or sys.stderr is None:
        yield Progress()
    elif not sys.stderr.isatty() or os.environ.get("TERM") == "dumb" or "ipykernel" in sys.modules:
        yield _Lines()
    else:
        from rich import console, progress

        with progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=20),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("{task.fields[detail]}", markup=False),
            console=console.Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        ) as bar:
            yield _Bar(bar)
