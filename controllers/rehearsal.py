"""The days that a baseline is tuned on, played in compiled closed loop on the model that agents plan with.

They are the days of history; or under a perfect forecast, the very window that will be controlled. The
filter, the override and the size of measurement error are those of the real cabinet.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..dynamics.actuators import Equipment, Rules, holding_equipment
from ..dynamics.estimation.noise import noise_factors
from ..dynamics.estimation.queue_filter import QueueFilter, make_queue_filter, observe
from ..dynamics.kernels import kernel
from ..dynamics.models import Policy
from ..dynamics.models.transmission import Merging, forward, merging
from ..dynamics.network import Network, Road
from ..dynamics.overrides import least_rates
from ..dynamics.scenario import Array
from .brief import Brief

_DRAWS = 3  # of the errors, over all days. Settings that suit one draw can be poor on the next.
# The override cannot empty a ramp into a jam, so settings that fill it too early must be ruled out here.
_MOST_QUEUE = 1.12  # of the storage
_OVERFLOW = 100.0  # a vehicle beyond that counts as this many, delayed throughout


class Stage(NamedTuple):
    """One day with its cabinet. From `gauges` on, arrays are by store and change in place."""

    road: Road
    rule: Merging
    equipment: Equipment
    errors: Array  # [step, store] factors on the counts
    capacity: Array  # [store] as the cabinet takes it to be
    gauges: QueueFilter
    vehicles: Array
    shown: Array
    longest: Array
    delay: Array  # vehicle-steps
    charges: tuple[
        Array, Array, float, Array
    ]  # weights, storage, overflow, least weights: see Charges.on_delay
    admitted: Array  # the share of its offer that a source got in, in the last step


class Score(NamedTuple):
    cost: float  # the delay, with a penalty on the overflow
    delay: float  # vehicle-steps
    overflow: Array  # [store] vehicles beyond what a ramp may hold


class Rehearsal:
    """The score of a tuning, summed over the days. `play(stage, tuning)` runs a law through one of them."""

    def __init__(self, brief: Brief, play: Callable[[Stage, Any], None]) -> None:
        self._brief, self._play = brief, play
        network, settings = brief.network, brief.settings
        self._equipment = holding_equipment(network, Rules.of(settings))
        self._capacity = np.array([link.capacity_veh_h for link in network.stores]) * network.dt_s / 3600
        charges = brief.objective.over(network, brief.start_s, brief.steps)
        self._charges = charges.weights, charges.storage, float(charges.overflow), charges.weights.min(axis=0)
        days = brief.history or [network]
        draws = -(-_DRAWS // len(days)) if settings.noise else 1
        self._days = []
        for number, day in enumerate(days):
            errors = [self._factors(f"tuning {number * draws + draw}") for draw in range(draws)]
            road, rule, vehicles = self._traffic(day)
            unmetered = self._stage(road, rule, vehicles, errors[0])
            advance(unmetered, 0, brief.steps, np.full(road.stores, np.inf), np.empty((0, 0, 0)), 1)
            allowed = np.maximum(_MOST_QUEUE * self._equipment.storage, unmetered.longest)
            self._days.append((road, rule, vehicles, errors, allowed))

    def __call__(self, tuning: Any) -> Score:
        delay, overflow = 0.0, np.zeros(len(self._capacity))
        for road, rule, vehicles, errors, allowed in self._days:
            stages = [self._stage(road, rule, vehicles, each) for each in errors]
            for stage in stages:
                self._play(stage, tuning)
            delay += float(np.mean([stage.delay.sum() for stage in stages]))
            overflow += np.maximum(np.max([stage.longest for stage in stages], axis=0) - allowed, 0.0)
        return Score(delay + _OVERFLOW * self._brief.steps * float(overflow.sum()), delay, overflow)

    def _factors(self, purpose: str) -> Array:
        brief, ids = self._brief, [link.id for link in self._brief.network.stores]
        settings = brief.settings
        return noise_factors(settings.noise, settings.seed, purpose, ids, brief.start_s, brief.steps)

    def _traffic(self, day: Network) -> tuple[Road, Merging, Array]:
        """The window, and the vehicles that an uncontrolled road has at its start."""
        brief, origin_s = self._brief, day.scenario.start_s
        lead = day.road(origin_s, round((brief.start_s - origin_s) / day.dt_s))
        rule, released = merging(day, brief.settings.agents_model), np.full((1, lead.stores), np.inf)
        uncontrolled, border = Policy.fixed(released, max(lead.steps, 1)), np.zeros((lead.steps, 0, 2))
        vehicles = forward(lead, rule, day.initial_vehicles, uncontrolled, border)[0][-1].copy()
        road = day.road(brief.start_s, brief.steps, as_forecast=True)
        road.arrivals[:] *= self._factors("demand")
        return road, rule, vehicles

    def _stage(self, road: Road, rule: Merging, vehicles: Array, errors: Array) -> Stage:
        gauges = make_queue_filter(self._brief.network, self._brief.settings.noise)
        observe(gauges, vehicles * errors[0], self._capacity)
        state = vehicles.copy(), np.full(road.stores, np.inf), vehicles.copy(), np.zeros(road.stores)
        return Stage(
            road,
            rule,
            self._equipment,
            errors,
            self._capacity,
            gauges,
            *state,
            self._charges,
            np.ones(road.stores),
        )


@kernel
def advance(stage: Stage, first: int, steps: int, wishes: Array, loops: Array, interval: int) -> None:
    """Let the steps go by. It does for meters what a Cabinet does.

    Unless `loops` is empty, it gets [interval, 4, store] sums: outflow, vehicles, arrivals and rates shown.
    """
    road, equipment, gauges, shown = stage.road, stage.equipment, stage.gauges, stage.shown
    hold, stores, end = equipment.hold, road.stores, min(first + steps, len(road.speed))
    policy = Policy(hold, shown.reshape(1, stores), np.zeros(stores), np.zeros(stores))
    border, counts = np.empty((hold, 0, 2)), np.empty(stores)
    delay, longest, errors = stage.delay, stage.longest, stage.errors
    weights, storage, overflow, least_weight = stage.charges
    while first < end:
        if first % hold == 0:
            least = least_rates(equipment, gauges, road.arrivals[:first], stage.capacity, stage.admitted)
            for e in range(stores):
                rate = max(wishes[e], least[e], equipment.lowest[e])
                shown[e] = rate if rate <= equipment.highest[e] else np.inf
        offered = np.minimum(shown, stage.capacity)
        now = slice(first, min(end, first + hold - first % hold))
        series = (road.split[now], road.speed[now], road.capacity[now], road.wave[now], road.jam[now])
        part = Road(road.cells, stores, 0, road.turn_from, road.turn_to, *series, road.arrivals[now], 0)
        held, flow, _, _, _ = forward(part, stage.rule, stage.vehicles, policy, border)
        speed, arrivals = part.speed, part.arrivals
        for t in range(len(flow)):
            seen = min(first + t + 1, len(errors) - 1)
            for e in range(stores):
                delay[e] += weights[min(first + t, len(weights) - 1), e] * held[t, e]
                delay[e] += (
                    overflow * max(held[t, e] - storage[e], 0.0) - least_weight[e] * flow[t, e] / speed[t, e]
                )
                longest[e] = max(longest[e], held[t + 1, e])
                counts[e] = held[t + 1, e] * errors[seen, e]
            observe(gauges, counts, offered)
            if len(loops):
                sums = loops[(first + t) // interval]
                for e in range(stores):
                    sums[0, e] += flow[t, e]
                    sums[1, e] += held[t, e]
                    sums[2, e] += arrivals[t, e]
                    sums[3, e] += shown[e]
        for e in range(stores):
            stage.vehicles[e] = held[-1, e]
            stage.admitted[e] = min((flow[-1, e] + 0.01) / (min(held[-2, e], offered[e]) + 0.01), 1.0)
        first += len(flow)
