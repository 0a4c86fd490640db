"""A run, made ready."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..agents.options import AgentOptions
from ..controllers import find_controller
from ..controllers.brief import Brief
from ..coordinator.timetable import Timetable
from ..dynamics.network import Network, build_network
from ..dynamics.scenario import Scenario
from ..formats.files.ownership import SCENARIO
from ..plants.simulated import uses_detectors
from ..settings import Settings

if TYPE_CHECKING:
    from ..agents.agent import Agent
    from ..agents.messages import Post


@dataclass(frozen=True)
class Job:
    network: Network  # today's. It drives the plant, and nothing else.
    known: Network  # as controllers take it to be: on a usual day, or under a perfect forecast on this one
    history: tuple[Network, ...]  # the days that make the usual one
    settings: Settings
    start_s: float
    steps: int
    update_steps: int
    options: AgentOptions
    parts: Mapping[str, Scenario] = field(default_factory=dict)  # of `known`, by region; empty with no agents
    earlier_parts: tuple[Mapping[str, Scenario], ...] = ()  # the same of each day of history
    is_fitted: bool = False  # whether the diagrams of `known` were fitted to the plant
    tuned: Any = None  # what the controller's `tune` returned

    @property
    def is_distributed(self) -> bool:
        return bool(self.parts) and self.options.preset.divided and not self.settings.in_one_process

    @property
    def is_blind(self) -> bool:
        return not self.parts and getattr(find_controller(self.settings), "blind", False)

    @property
    def timetable(self) -> Timetable:
        return Timetable(self.settings, self.start_s, self.network.dt_s, self.steps, self.update_steps)

    @property
    def brief(self) -> Brief:
        return Brief(
            self.known,
            self.history,
            self.start_s,
            self.steps,
            self.settings,
            objective=self.options.objective,
            has_detectors=uses_detectors(self.settings),
        )

    @cached_property
    def stores(self) -> dict[str, list[str]]:
        """Each region's cells and sources, in its agent's order."""
        dt_s = self.network.dt_s
        return {
            name: [link.id for link in build_network(part, dt_s).stores] for name, part in self.parts.items()
        }

    @property
    def agents(self) -> dict[str, Callable[["Post"], "Agent"]]:
        """How to make each region's agent, which is given its own part and nothing more."""
        from .agents import make_agent  # a run with no agents should not pay for importing the solvers

        options = replace(
            self.options, settings=replace(self.settings, plant=str(self.settings.plant), objective=None)
        )

        def own(part: Scenario) -> AgentOptions:
            return replace(options, law=options.law and options.law.part(part.link))

        return {
            name: partial(make_agent, part, [parts[name] for parts in self.earlier_parts], own(part))
            for name, part in self.parts.items()
        }

    def uncontrolled(self) -> "Job":
        return replace(
            self, settings=replace(self.settings, controller="none", realtime=None), parts={}, tuned=None
        )


def day_labels(days: Sequence[Scenario]) -> list[str]:
    """Days of one road often share its name, and differ in their file or folder."""
    files = [Path(os.path.abspath(day.file)) if day.file else Path() for day in days]
    places = [file.parent if file.name in SCENARIO else file for file in files]
    for labels in (
        [place.name if place.is_dir() else place.stem for place in places],
        [day.name for day in days],
        [place.parent.name for place in places],
    ):
        if len(set(labels)) == len(days) and all(labels):
            return labels
    return [f"day {number}" for number in range(1, len(days) + 1)]
