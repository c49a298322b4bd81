"""Real and complex numbers as Python, MATLAB, Fortran and spreadsheets spell them."""

import re

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_MAGNITUDE = rf"(?:{UNSIGNED}|(?i:nan|inf(?:inity)?))"
_REAL = re.compile(rf"[+-]?{_MAGNITUDE}")
# "+-" is what NumPy's savetxt and printf("%f+%fi") make of a negative imaginary part.
_COMPLEX = re.compile(
    rf"(?:(?P<real>[+-]?{_MAGNITUDE}) *(?=[+-]))?(?P<sign>\+ *-|[+-])? *"
    rf"(?:(?P<imaginary>{_MAGNITUDE})\*?(?:im|[ijIJ])|[ij])"
)
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_MISSING_VALUES = {"na", "n/a", "null", "none"}
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


def parse_number(cell: str) -> float | complex | None:
    """The value of a cell with a decimal point, or None if it is no number."""
    if _REAL.fullmatch(cell):
        return _real(cell)
    # Python puts parentheses around a complex number. Around a real one they may mean a minus sign, as in accounting,
    # so they are refused.
    inner = cell[1:-1] if cell.startswith("(") and cell.endswith(")") else cell
    if parts := _COMPLEX.fullmatch(inner):
        imaginary = _real(parts["imaginary"] or "1")
        return complex(_real(parts["real"] or "0"), -imaginary if "-" in (parts["sign"] or "") else imaginary)
    return _TRUTH_VALUES.get(cell.lower())


def is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell is a name, as opposed to a number, a mistyped number or a missing one."""
    start = cell.lstrip("([{'_=")[:1]
    is_letter = start.isalpha() or start == "\ufffd"
    return is_letter and cell.lower() not in _MISSING_VALUES and not is_number(cell)


def format_number(value: float | complex) -> str:
    """The shortest text that gives `value` back, in a form that MATLAB and NumPy both read."""
    return f"{value.real!r}{value.imag:+}j" if isinstance(value, complex) else repr(value)


def _real(text: str) -> float:
    return float(text.translate(_FORTRAN_EXPONENT))
