"""Dynamic user equilibrium in route and departure time, with queues that spill back."""

from .equilibrium import DueResult, solve_due
from .loading import Loading, load_network
from .paths import generate_paths
from .problem import DueProblem, DueSettings

__all__ = ["DueProblem", "DueResult", "DueSettings", "Loading", "generate_paths", "load_network", "solve_due"]
