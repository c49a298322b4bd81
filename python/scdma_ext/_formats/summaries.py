"""Rows and columns of totals, means and the like, which a spreadsheet adds to a table and which are not data."""

import re
from collections.abc import Sequence

import numpy as np

from .._storage import StrPath
from .errors import FileError, quoted, warn_of
from .matrix import SparseMatrix, to_scipy

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")  # also of rowSum and row_sum
_SUMMARY = re.compile(
    r"(sub|grand|row|col|check)?(total|sum|mean|average)s?|avg|median|std|stdev|stddev|summary"
    r"|(zeilen|spalten)?summe|gesamt\w*|mittelwert|durchschnitt|somme|moyenne|totale|totaal|suma|soma|somma|promedio"
    r"|итого|всего|сумма|среднее|合计|总计|总和|合計|総計|平均值?|합계|평균|\u03c3"
)
# These may also be names of users or chips.
_PERHAPS_SUMMARY = re.compile(
    r"all|overall|tot|min|max|minimum|maximum|count|norm|rms|sd|var|variance|deviation|energy|power|degree|weight|nnz"
)
_TOLERANCE = 0.02  # of the largest sum, since a spreadsheet saves numbers as rounded for display
_FEWEST_SUMS = 3  # fewer may agree by chance


class RowLabels:
    """Refuses a table as soon as it has shown both a row of data and a row with the label of a summary."""

    def __init__(self) -> None:
        self._summary: tuple[str, int] | None = None
        self._has_data = False

    def add(self, label: str, line: int) -> None:
        if not label or not _is_named(label, _SUMMARY):
            self._has_data = True
        elif not self._summary:
            self._summary = label, line
        if self._summary and self._has_data:
            label, line = self._summary
            raise FileError(f"the row {quoted(label)} sums up the others, and is no data; put # before it", line)


def refuse_column(names: Sequence[str], line: int) -> None:
    if name := _odd_one(names, _SUMMARY):
        raise FileError(f"the column {quoted(name)} sums up the others, and is no data; remove it", line)


def warn_if_summed(path: StrPath, matrix: SparseMatrix, labels: Sequence[str], names: Sequence[str]) -> None:
    """Warn of a label that may be a summary's, or of a last row or column that is the sum or mean of the others."""
    for kind, titles, side in ("row", labels, matrix), ("column", names, matrix.transposed()):
        if title := _odd_one(titles, _PERHAPS_SUMMARY):
            warn_of(path, f"the {kind} {quoted(title)} is read as data; if it sums up the others, remove it")
        elif summary := _summary_in_last_row(side):
            warn_of(
                path, f"the last {kind} is read as data, but is the {summary} of the others; if so meant, remove it"
            )


def _is_named(label: str, words: re.Pattern[str]) -> bool:
    is_numbered = re.fullmatch(r"[^\W\d]+[ _]?\d+", label)  # one of a series, such as sum_1
    return not is_numbered and ("\u2211" in label or any(words.fullmatch(w.lower()) for w in _WORDS.findall(label)))


def _odd_one(titles: Sequence[str], words: re.Pattern[str]) -> str | None:
    named = [title for title in titles if _is_named(title, words)]
    return named[0] if 0 < len(named) < len(titles) else None


def _summary_in_last_row(matrix: SparseMatrix) -> str | None:
    if matrix.chips < 3 or np.count_nonzero(matrix.chip == matrix.chips - 1) < _FEWEST_SUMS:
        return None
    rows = to_scipy(matrix).tocsr()
    first, last = (rows[[row]].toarray()[0] for row in (0, matrix.chips - 1))
    with np.errstate(all="ignore"):
        total, slack = rows[:-1].sum(axis=0), _TOLERANCE * abs(last).max()
        # A mask's row may well be the sum of others, and rows that are all alike are their own mean.
        if (abs(matrix.values) == abs(matrix.values[0])).all() or abs(last - first).max() <= slack:
            return None
        summaries = {"sum": total, "mean": total / (matrix.chips - 1)}
        return next((name for name, values in summaries.items() if abs(last - values).max() <= slack), None)
