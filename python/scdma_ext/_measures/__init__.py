"""What is counted. Frames give an `Outcome`; each `Measure` takes its sums from that; a `Tally` holds them by name."""

from .measure import FrameSize, Measure, Outcome
from .paired import FirstAndLastPass, PairedErrors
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
    "PairedErrors",
    "SymbolErrors",
    "Tally",
    "UserErrors",
]
