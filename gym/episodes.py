"""The day that each episode gets."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..dynamics.drawn_days import draw_day
from ..dynamics.history import matched
from ..dynamics.network import Network
from ..dynamics.scenario import Scenario
from ..errors import InputError
from ..formats.scenarios.drawn import fitted_days
from ..runs.api import Days, job_of, read_days
from ..runs.job import Job
from ..runs.simulation import Manual
from .spaces import Spaces

STREAM = 2  # of drawn days: not that of DIR:N, which stay unseen


class Episodes:
    """An episode's seed fixes its day, and all that is random in it. Copies of an environment share this."""

    def __init__(
        self,
        scenario: Days,
        *,
        signs: bool = False,
        draw: bool | None = None,
        render_mode: None = None,
        **keywords: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("nothing is rendered; `result()` has the plots", place="render_mode")
        if isinstance(scenario, str | PathLike) and (fitted := fitted_days(Path(scenario))):
            scenario, draw = fitted, draw is not False
        if not (days := read_days(scenario)):
            raise InputError("give at least one scenario")
        if len({_layout(day) for day in days}) > 1:
            days = _on_one_layout(days)
        self.days, self.draws, self._networks = days, bool(draw), dict[int, Network]()
        self.job = job = job_of(days[0], controller=Manual, **{"actuators": "field", **keywords})
        self.spaces = Spaces(job.known, job.settings, (job.start_s, job.steps), signs)
        self._keywords = {name: keywords[name] for name in ("from_", "to", "cell_km") if name in keywords}

    def network(self, seed: int) -> Network:
        if self.draws:
            return self._network(draw_day(self.days, seed + 1, STREAM))
        return self.given(seed % len(self.days))

    def given(self, number: int) -> Network:
        if number not in self._networks:
            self._networks[number] = self._network(self.days[number]) if number else self.job.network
        return self._networks[number]

    def of(self, seed: int) -> Job:
        return replace(self.job, network=self.network(seed), settings=replace(self.job.settings, seed=seed))

    def _network(self, day: Scenario) -> Network:
        first = self.job.network
        network = job_of(day, controller="none", dt=first.dt_s, **self._keywords).network
        if not np.array_equal(network.turn_to, first.turn_to):
            raise InputError("its turns are not those of the first day", day.file or day.name)
        return network

    def __deepcopy__(self, memo: dict[int, Any]) -> "Episodes":
        return self


def _layout(day: Scenario) -> tuple[Any, ...]:
    return day.start_s, tuple(day.link), tuple((feeder, *ways) for feeder, ways in day.turns.items())


def _on_one_layout(days: list[Scenario]) -> list[Scenario]:
    """That of the first, with each day's incidents, which history would leave out."""
    return [
        replace(laid, events=tuple(event for event in day.events if event.link in laid.link))
        for day, laid in zip(days, matched(days[0], days)[1], strict=True)
    ]
