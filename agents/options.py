"""What an agent is told about how to plan."""

from dataclasses import dataclass, field
from functools import cached_property

from ..dynamics.objective import Objective
from ..settings import Settings
from .method import Knowledge, Method, choose_method
from .method import Preset as Preset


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

    @cached_property
    def method(self) -> Method:
        return choose_method(self.settings, self.preset, self.knowledge, closed_loop=self.closed_loop)
