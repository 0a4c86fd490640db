"""Signal timings and capacity expansions, chosen together under user equilibrium."""

from .problem import Design, Expansion, Signal, SignalProblem, SignalSettings
from .search import SignalResult, design_signals

__all__ = [
    "Design",
    "Expansion",
    "Signal",
    "SignalProblem",
    "SignalResult",
    "SignalSettings",
    "design_signals",
]
