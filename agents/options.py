"""What an agent is told about how to plan."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ..dynamics.objective import Objective
from ..dynamics.trained_law import TrainedLaw
from ..settings import Settings
from .method import Knowledge, Method, choose_method
from .method import Preset as Preset


class Training(NamedTuple):
    solves: int
    error: float  # of the counts that the law will see


@dataclass(frozen=True)
class AgentOptions:
    settings: Settings
    dt_s: float
    horizon_steps: int
    closed_loop: bool = True  # charge vehicles left at the horizon's end their time to the exit
    preset: Preset = field(default_factory=Preset)
    own_solver: str | None = None  # of the relaxed programme, where an operator has chosen its own
    knowledge: Knowledge = field(default_factory=Knowledge)
    objective: Objective = field(default_factory=Objective)  # checked
    law: TrainedLaw | None = None  # its own part of it
    training: Training | None = None  # the one plan that it makes trains the law

    @property
    def uncoordinated(self) -> list[list[str]]:
        """Pairs of neighbours that simulate together, but hold to what would cross with no control."""
        pairs = self.settings.uncoordinated
        return [[name.strip() for name in pair.split(":")] for pair in pairs.split(",")] if pairs else []

    @cached_property
    def method(self) -> Method:
        return choose_method(self.settings, self.preset, self.knowledge, closed_loop=self.closed_loop)
