"""What all feedback baselines share: how their law meets a run, and how it is tuned."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..dynamics.actuators import Rules
from ..dynamics.estimation.readings import vehicles_when_covered
from ..dynamics.network import Network
from ..protocols import Command, Forecaster, Observation, Translator
from ..settings import Settings
from . import trials
from .brief import Brief
from .rehearsal import rehearsals
from .tuning import Choices, Search, budget
from .view import Law, View, loops_of


class Baseline(ABC):
    """Its *tuning* is a named tuple with a `target` for each site, which is inf where that stays off."""

    common: ClassVar[Mapping[str, Sequence[Any]]] = {}  # choices of the settings that all sites share

    def __init__(
        self, network: Network, forecaster: Forecaster | None, settings: Settings, tuned: Any = None
    ) -> None:
        if tuned is None:
            steps = round((network.scenario.end_s - network.scenario.start_s) / network.dt_s)
            tuned = self.textbook(Brief(network, (), network.scenario.start_s, steps, settings))
        self._law, self._period = self.law(network, settings, [tuned]), self.period(network, settings)
        self._links, self._covered, self._dt_s = (
            Translator(network),
            vehicles_when_covered(network),
            network.dt_s,
        )

    def step(self, seen: Observation) -> Command:
        links, loops = self._links, loops_of(seen.readings, self._covered, self._dt_s)
        queues = (np.array([links.array(each)]) for each in (seen.filtered_vehicles, seen.demand_veh_h))
        return links.command(self._law(View(seen.time_s, next(queues), next(queues), loops))[0], self._period)

    @classmethod
    @abstractmethod
    def textbook(cls, brief: Brief, ramps: Collection[int] | None = None) -> Any:
        """The tuning that the search starts from."""

    @classmethod
    @abstractmethod
    def choices(cls, plain: Any, brief: Brief) -> Choices:
        """Of each site's settings, other than the target."""

    @classmethod
    @abstractmethod
    def law(cls, network: Network, settings: Settings, tunings: Sequence[Any]) -> Law:
        """At its start, for as many days as there are tunings: each day has its own."""

    @classmethod
    def period(cls, network: Network, settings: Settings) -> int:
        """The steps between two decisions."""
        return Rules.of(settings).hold_steps(network.dt_s)

    @classmethod
    def on_trial(cls, best: Any) -> Any:
        """What the trial runs of a plant start from, given the best on its model."""
        return best

    @classmethod
    def tune(cls, brief: Brief, ramps: Collection[int] | None = None) -> Any:
        """For the stores in `ramps` (default: every metered ramp). It plays each day some hundred times."""
        plain = cls.textbook(brief, ramps)
        choices = cls.choices(plain, brief)

        def on_model(brief: Brief) -> Any:
            network, settings = brief.network, brief.settings
            stages, unseen = rehearsals(
                brief, partial(cls.law, network, settings), cls.period(network, settings)
            )
            best = Search(plain, stages, budget(brief, len(plain.target))).run(choices, cls.common, unseen)
            return cls.on_trial(best) if brief.trial_runs else best

        return trials.tuned(plain, choices, brief, on_model)


def stacked(tunings: Sequence[Any]) -> Any:
    """One tuning whose every field has a first axis, for the day. Compiled code takes it apart again."""
    return type(tunings[0])(*map(np.array, zip(*tunings, strict=True)))
