"""What is counted. Frames give an `Outcome`; each `Measure` takes its sums from that; a `Tally` holds them by name."""

from .measure import FrameSize, Measure, Outcome
from .passes import FirstAndLastPass
from .rates import MEASURES, RATES, BitErrors, CodewordErrors, ErrorRate, FrameErrors, SymbolErrors, UserErrors
from .tally import Tally

__all__ = [
    "MEASURES",
    "RATES",
    "BitErrors",
    "CodewordErrors",
    "ErrorRate",
    "FirstAndLastPass",
    "FrameErrors",
    "FrameSize",
    "Measure",
    "Outcome",
    "SymbolErrors",
    "Tally",
    "UserErrors",
]
