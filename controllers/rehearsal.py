"""The days that a baseline is tuned on, played side by side on the model that agents plan with.

They are the days of history; or under a perfect forecast, the very window that will be controlled. The field
rules, the ramps' filter and the overrides are the cabinet's own. Random errors stand in for the estimator's.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..dynamics.actuators import Rules, equip, free_speeds, lawful, obeyed
from ..dynamics.ctm import Policy, State, cell_model, road_of_day, simulate, state_at
from ..dynamics.ctm.kinds import KINDS
from ..dynamics.ctm.simd import BATCH
from ..dynamics.drawn_days import draw_day
from ..dynamics.estimation.queue_filter import QueueFilter, make_queue_filter, observe
from ..dynamics.futures import Futures, Series
from ..dynamics.kernels import kernel
from ..dynamics.network import Network, build_network
from ..dynamics.overrides import least_rates
from ..dynamics.scenario import Array
from .brief import ANOTHER_DAY, Brief
from .view import ARRIVALS, FLOW, SHOWN, VEHICLES, Law, View

_MOST_DAYS = 2 * BATCH
_DRAWS = 4  # of the errors, over all days. Settings that suit one draw can be poor on the next.
_STREAM = 1  # of drawn days: not the ones that DIR:N names
# The override cannot empty a ramp into a jam, so settings that fill it too early must cost something here.
_MOST_QUEUE = 1.12  # of the storage
_OVERFLOW = 100.0  # a vehicle beyond that counts as this many
_TRICKLE = 0.05  # vehicles a step

Start = Callable[[Sequence[Any]], Law]  # a law for as many days as tunings, each with its own


def rehearsals(brief: Brief, start: Start, period: int) -> tuple[list["Rehearsal"], "Rehearsal | None"]:
    """Those to search on; and where the road breaks down at random, one of further days to check on.

    Such a road's days are drawn from its history.
    """
    known, is_random = list(brief.history) or [_as_forecast(brief)], KINDS[_model(brief)].lasts
    count = max(len(known), _DRAWS if brief.settings.noise or brief.has_detectors else 1)
    count = _MOST_DAYS + BATCH if is_random else min(count, _MOST_DAYS)
    days = [(known[n * len(known) // count], ANOTHER_DAY + n) for n in range(count)]
    if is_random and brief.history:
        drawn = (draw_day([day.scenario for day in known], n + 1, _STREAM) for n in range(count))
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


class _Traffic(NamedTuple):
    """The last axis of each array is the future."""

    blocks: list[Futures]  # the window, one hold time after another
    state: State  # of the uncontrolled road at its start
    errors: Array  # [block, 4, store] factors on the three series of the loops, and on the counts
    counted: Array  # [step, ramp · future] the arrivals that the wait rule is sure of


class Rehearsal:
    """Up to a batch of days, each with its seed. With fewer, several tunings are played together."""

    def __init__(self, brief: Brief, days: Sequence[tuple[Network, int]], start: Start, period: int) -> None:
        network, rules = brief.network, Rules.of(brief.settings)
        self._brief, self._days, self._start, self._period = brief, days, start, period
        self._model, self._equipment = cell_model(network, _model(brief)), equip(network, rules)
        self._block = self._equipment.hold if rules.is_field else period
        self._ramps = len(network.cells) + np.flatnonzero(self._equipment.fitted[len(network.cells) :])
        self.together = BATCH // len(days)

    def __call__(self, tunings: Sequence[Any]) -> Array:
        """[tuning, day] the objective's delay in vehicle-steps, with a charge for overfull ramps."""
        costs = []
        for first in range(0, len(tunings), self.together):
            some = tunings[first : first + self.together]
            filled = [*some, *some[:1] * (self.together - len(some))]
            delay, queues = self._play(self._start([tuning for tuning in filled for _ in self._days]))
            overflow = np.maximum(queues - self._allowed, 0.0).sum(axis=(0, 1)) * self._block
            costs.append((delay + _OVERFLOW * overflow).reshape(self.together, -1)[: len(some)])
        return np.concatenate(costs)

    @cached_property
    def _allowed(self) -> Array:
        _, queues = self._play(lambda view: np.full(view.vehicles.shape, np.inf))
        return np.maximum(_MOST_QUEUE * self._equipment.storage[self._ramps, None], queues.max(axis=0))

    @cached_property
    def _traffic(self) -> _Traffic:
        brief, settings, like = self._brief, self._brief.settings, self._brief.network.road(0.0, 0)
        loop_sd = settings.detector_noise * brief.has_detectors
        count_sd = loop_sd if brief.has_detectors else settings.noise / 6  # which the filter has halved
        tables = []
        for network, seed in self._days:
            road = road_of_day(network, self._model, brief.start_s, brief.steps, seed)
            chance = np.random.default_rng([seed, network.scenario.luck])
            factors = np.maximum(1 + settings.noise * (chance.random(road.arrivals.shape) - 0.5), 0.0)
            day = Futures.of([road._replace(arrivals=road.arrivals * factors)], self._block)
            draws = chance.standard_normal((len(day.series.jam), 4, road.stores, 1))
            errors = np.maximum(1 + np.array([loop_sd] * 3 + [count_sd])[:, None, None] * draws, 0.0)
            vehicles, hidden = state_at(network, self._model, brief.start_s, seed)
            threshold = np.ones((len(draws), 1, 1)) if day.threshold is None else day.threshold
            tables.append((*day.series, threshold, errors, vehicles[:, None], np.asarray(hidden)[:, None]))
        *series, threshold, errors, vehicles, hidden = (
            np.concatenate(arrays * self.together, axis=-1, dtype=np.float32)
            for arrays in zip(*tables, strict=True)
        )
        blocks = [
            Futures(
                like,
                self._block,
                Series(*(table[block : block + 1] for table in series)),
                threshold[block : block + 1] if self._model.settling else None,
                length=min(self._block, brief.steps - first),
            )
            for block, first in enumerate(range(0, brief.steps, self._block))
        ]
        arrivals = Series(*series).arrivals[:, self._ramps].reshape(len(blocks), -1).astype(float)
        counted = np.repeat(arrivals * (1 - loop_sd), self._block, axis=0)
        return _Traffic(blocks, State(vehicles, hidden), errors, counted)

    def _play(self, law: Law) -> tuple[Array, Array]:
        """The delay of each future, and [block, ramp, future] the queues. Arrays here are [store, future]."""
        (blocks, state, errors, counted), brief, equipment = self._traffic, self._brief, self._equipment
        ramps, cells, (stores, futures) = self._ramps, equipment.cells, state.vehicles.shape
        meters, free, nothing = _Meters(brief, ramps, futures), free_speeds(brief.network), np.zeros(stores)
        delay, queues = np.zeros(futures), np.zeros((len(blocks), len(ramps), futures))
        shown, demand, loops = (
            np.full((stores, futures), np.inf),
            np.zeros((futures, stores)),
            np.zeros((4, stores, futures)),
        )
        weights, _, storage, overflow, _ = brief.objective.over(brief.network, brief.start_s, brief.steps)
        least = weights.min(axis=0)  # what free flow costs anyway
        meters.observe(state.vehicles[None, ramps], errors[0, -1, ramps], shown[ramps])
        for block, road in enumerate(blocks):
            first, vehicles = block * self._block, (state.vehicles * errors[block, -1]).T.astype(float, "C")
            vehicles[:, ramps], demand[:, ramps] = meters.seen
            read = loops.transpose(2, 0, 1).copy() if block else None
            steps = range(first, first + max(self._block - self._period // 2, 1), self._period)
            wishes, *_ = [
                law(View(brief.start_s + s * brief.network.dt_s, vehicles, demand, read)) for s in steps
            ]
            shown[ramps] = meters.shown(wishes.T[ramps], counted[:first], loops[:, ramps])
            if not first % equipment.sign_hold:
                shown[:cells] = (
                    np.inf if wishes[:, :cells].min() == np.inf else lawful(equipment, wishes).T[:cells]
                )
            policy = Policy(
                self._block, obeyed(shown.T, free, equipment.compliance).T[None], nothing, nothing
            )
            run = simulate(road, state, policy, model=self._model)
            state, flow, spent = run.state, run.flow.sum(axis=0), run.spent.sum(axis=0)
            meters.observe(run.vehicles[1:, ramps], errors[block, -1, ramps], shown[ramps])
            loops[FLOW], loops[VEHICLES], loops[ARRIVALS] = (
                flow / road.steps,
                spent / road.steps,
                road.series.arrivals[0],
            )
            loops[:SHOWN] *= errors[block, :SHOWN]
            loops[SHOWN], queues[block] = shown, state.vehicles[ramps]
            delay += weights[min(first, len(weights) - 1)] @ spent - least @ (flow / road.series.speed[0])
            if overflow:
                delay += overflow * np.maximum(run.spent - storage[:, None], 0.0).sum(axis=(0, 1))
        return delay, queues


class _Meters:
    """A Cabinet's part in metering. All futures' ramps are the sources of one; arrays are [ramp, future]."""

    def __init__(self, brief: Brief, ramps: np.ndarray, futures: int) -> None:
        network, self._shape, each = brief.network, (len(ramps), futures), np.repeat(ramps, futures)
        own, queues = (
            equip(network, Rules.of(brief.settings)),
            make_queue_filter(network, brief.settings.noise),
        )
        self._queues = QueueFilter(0, queues.error, *(array[each] for array in queues[2:]))
        arrays = {name: getattr(own, name)[each] for name in ("lowest", "highest", "storage", "wait")}
        self._equipment = own._replace(cells=0, **arrays)
        self._capacity = (
            np.array([link.capacity_veh_h for link in network.stores])[each] * network.dt_s / 3600
        )

    @property
    def seen(self) -> tuple[Array, Array]:
        """[future, ramp] the queues, and their demand."""
        return self._queues.vehicles.reshape(self._shape).T, self._queues.demand.reshape(self._shape).T

    def observe(self, counts: Array, errors: Array, shown: Array) -> None:
        """`counts` has one more axis in front, for the step."""
        read = (counts * errors).reshape(len(counts), -1).astype(float, "C")
        _observe(self._queues, read, np.minimum(shown.ravel(), self._capacity))

    def shown(self, wishes: Array, arrivals: Array, loops: Array) -> Array:
        equipment, loops = self._equipment, loops.reshape(4, -1)
        offered = np.minimum(
            np.minimum(loops[SHOWN], self._capacity), np.minimum(self._queues.vehicles, loops[VEHICLES])
        )
        admitted = np.minimum((loops[FLOW] + _TRICKLE) / (offered + _TRICKLE), 1.0)
        least = least_rates(equipment, self._queues, arrivals, self._capacity, admitted)
        rates = np.maximum(np.maximum(wishes.ravel(), least), equipment.lowest)
        return np.where(rates > equipment.highest, np.inf, rates).reshape(self._shape)


@kernel
def _observe(queues: QueueFilter, counts: Array, offered: Array) -> None:
    for step in range(len(counts)):
        observe(queues, counts[step], offered)
