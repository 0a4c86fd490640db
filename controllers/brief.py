"""What a controller may know before a run, to tune itself.

A class that has `tune(brief)` is asked once, and is then made with what that returned as a fourth argument.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..dynamics.network import Network
from ..dynamics.objective import Objective
from ..settings import Settings

ANOTHER_DAY = 104_729  # the first seed of trial runs, so that nothing learns the day that it will meet


@dataclass(frozen=True)
class Brief:
    network: Network  # on a usual day; under a perfect forecast, on this very day
    history: Sequence[Network]  # the days that it is the mean of
    start_s: float
    steps: int
    settings: Settings
    trial_runs: int = 0  # how often `trial` may be called
    trial: Callable[[Any, int], float] | None = None  # the plant's cost with this tuning, on trial day n
    objective: Objective = field(default_factory=Objective)  # what a tuning should minimise
    has_detectors: bool = False  # controllers will see the road through them, and not its true counts
