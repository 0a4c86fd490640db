"""The days that a baseline is tuned on, played side by side on the model that agents plan with.

They are the days of history; or under a perfect forecast, the very window that will be controlled. The field
rules, the ramps' filter and the overrides are the cabinet's own. Random errors stand in for the estimator's.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..dynamics.actuators import Rules, equip, free_speeds, lawful, obeyed
from ..dynamics.ctm import State, cell_model, road_of_day, state_at
from ..dynamics.ctm.kinds import KINDS
from ..dynamics.ctm.simd import BATCH
from ..dynamics.ctm.stepper import Stepper
from ..dynamics.drawn_days import TUNING, draw_day
from ..dynamics.estimation.readings import ESTIMATE_ERROR
from ..dynamics.futures import Futures, Series
from ..dynamics.network import Network, build_network
from ..dynamics.scenario import Array
from .brief import ANOTHER_DAY, Brief
from .cabinets import Cabinets, Sensed, account, counted_arrivals, look, make_cabinets, show
from .view import Law, View

_MOST_DAYS = 2 * BATCH
_DRAWS = 4  # of the errors, over all days. Settings that suit one draw can be poor on the next.
# The override cannot empty a ramp into a jam, so settings that fill it too early must cost something here.
_MOST_QUEUE = 1.12  # of the storage
_OVERFLOW = 100.0  # a vehicle beyond that counts as this many

Start = Callable[[Sequence[Any]], Law]  # a law for as many days as tunings, each with its own


def rehearsals(brief: Brief, start: Start, period: int) -> tuple[list["Rehearsal"], "Rehearsal | None"]:
    """Those to search on; and where the road breaks down at random, one of further days to check on.

    Such a road's days are drawn from its history. Those to search on are the ones that agents train on.
    """
    known, is_random = list(brief.history) or [_as_forecast(brief)], KINDS[_model(brief)].lasts
    count = max(len(known), _DRAWS if brief.settings.noise or brief.has_detectors else 1)
    count = _MOST_DAYS + BATCH if is_random else min(count, _MOST_DAYS)
    days = [(known[n * len(known) // count], ANOTHER_DAY + n) for n in range(count)]
    if is_random and brief.history:
        drawn = (draw_day([day.scenario for day in known], n + 1, TUNING) for n in range(count))
        days = [(build_network(day, brief.network.dt_s), ANOTHER_DAY) for day in drawn]
    stages = [
        Rehearsal(brief, days[first : first + BATCH], start, period) for first in range(0, count, BATCH)
    ]
    return (stages[:-1], stages[-1]) if is_random else (stages, None)


def _model(brief: Brief) -> str:
    return brief.settings.agents_model if brief.settings.agents_model in KINDS else "linknode"


def _as_forecast(brief: Brief) -> Network:
    """Today, without the incidents that are still to come."""
    day = brief.network.scenario
    events = tuple(event for event in day.events if event.forecast or event.time_s <= brief.start_s)
    return replace(brief.network, scenario=replace(day, events=events))


class Rehearsal:
    """Up to a batch of days, each with its seed. With fewer, several tunings are played together."""

    def __init__(self, brief: Brief, days: Sequence[tuple[Network, int]], start: Start, period: int) -> None:
        rules = Rules.of(brief.settings)
        self._brief, self._days, self._start, self._period = brief, days, start, period
        self._equipment = equip(brief.network, rules)
        self._block = self._equipment.hold if rules.is_field else period
        self.together = BATCH // len(days)

    def __call__(self, tunings: Sequence[Any]) -> Array:
        """[tuning, day] the objective's delay in vehicle-steps, with a charge for overfull ramps."""
        costs, days = [], len(self._days)
        for first in range(0, len(tunings), self.together):
            some = tunings[first : first + self.together]
            allowed = self._allowed
            played = self._play(self._start([some[future // days % len(some)] for future in range(BATCH)]))
            overflow = np.maximum(played.queues - allowed, 0.0).sum(axis=(0, 1)) * self._block
            costs.append((played.delay + _OVERFLOW * overflow)[: len(some) * days].reshape(-1, days))
        return np.concatenate(costs)

    @cached_property
    def _allowed(self) -> Array:
        played = self._play(lambda view: np.full(view.vehicles.shape, np.inf))
        return np.maximum(
            _MOST_QUEUE * self._equipment.storage[played.ramps, None], played.queues.max(axis=0)
        )

    @cached_property
    def _traffic(self) -> tuple[Stepper, Sensed]:
        brief, settings = self._brief, self._brief.settings
        model, tables = cell_model(brief.network, _model(brief)), []
        loop_sd = settings.detector_noise * brief.has_detectors
        count_sd = ESTIMATE_ERROR * loop_sd if brief.has_detectors else settings.noise / 6  # once filtered
        for network, seed in self._days:
            road = road_of_day(network, model, brief.start_s, brief.steps, seed)
            chance = np.random.default_rng([seed, network.scenario.luck])
            factors = np.maximum(1 + settings.noise * (chance.random(road.arrivals.shape) - 0.5), 0.0)
            day = Futures.of([road._replace(arrivals=road.arrivals * factors)], self._block)
            draws = chance.standard_normal((len(day.series.jam), 4, road.stores, 1))
            errors = np.maximum(1 + np.array([loop_sd] * 3 + [count_sd])[:, None, None] * draws, 0.0)
            vehicles, hidden = state_at(network, model, brief.start_s, seed)
            threshold = np.ones((1, road.cells, 1)) if day.threshold is None else day.threshold
            tables.append((*day.series, threshold, errors, vehicles[:, None], np.asarray(hidden)[:, None]))
        *series, threshold, errors, vehicles, hidden = (
            np.concatenate((arrays * BATCH)[:BATCH], axis=-1, dtype=np.float32)
            for arrays in zip(*tables, strict=True)
        )
        futures = Futures(road.during(0, 0), self._block, Series(*series), threshold, length=brief.steps)
        counted = (1 - loop_sd) * counted_arrivals(self._equipment, futures.series.arrivals, self._block)
        sensed = Sensed(futures.series.speed, futures.series.arrivals, errors, counted)
        return Stepper(futures, State(vehicles, hidden), model, self._block), sensed

    def _play(self, law: Law) -> Cabinets:
        (road, sensed), brief, equipment = self._traffic, self._brief, self._equipment
        road.restart()
        cabinets = make_cabinets(brief, sensed, self._block)
        vehicles, flow, controls = road.vehicles[0], road.flow[0], road.controls[0, 0]
        cells, free = equipment.cells, free_speeds(brief.network)
        seen, is_blank = (cabinets.vehicles, cabinets.demand), True
        look(cabinets, 0, vehicles[:1])
        for block, first in enumerate(range(0, brief.steps, self._block)):
            steps, loops = min(self._block, brief.steps - first), cabinets.loops if block else None
            turns = range(first, first + max(self._block - self._period // 2, 1), self._period)
            wishes, *_ = [
                law(View(brief.start_s + step * brief.network.dt_s, *seen, loops)) for step in turns
            ]
            asks_for_limits = show(cabinets, block, wishes, controls)
            if (asks_for_limits or not is_blank) and not first % equipment.sign_hold:
                limits, is_blank = lawful(equipment, wishes)[:, :cells], not asks_for_limits
                controls[:cells] = obeyed(limits, free, equipment.compliance).T
            road.advance(steps)
            account(cabinets, block, vehicles[: steps + 1], flow, controls)
        return cabinets
