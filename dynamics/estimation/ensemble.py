"""The state of a road, and today's demands, split ratios and capacities, from its detectors.

It is an ensemble Kalman filter on the agents' model. Each member is one guess at today: the vehicles, what
the model hides, such as whether a cell has broken down, and the departures from the usual day (online.py). In
each interval the members are run side by side, and then moved towards the readings (kalman.py).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..actuators import free_speeds, obeyed
from ..ctm import Policy, State
from ..futures import Futures
from ..network import Network, Road, main_road
from ..scenario import Array
from .demand import without_surges
from .filter_models import filter_model
from .kalman import Reach, assimilate, reach_of
from .online import OnlineEstimates, Spread, centred
from .past_days import MINUTE_S, PastDays
from .ramp_queues import RampQueues
from .readings import Readings, RoadEstimate
from .sensors import Loops, Sensors, Traffic, critical_counts

_STEPS_PREPARED = 500
_SINGLY, _TOGETHER = 2, 4  # the last intervals are heard one by one, and a backlog in groups, to save time
_USUAL_LOAD = 0.7  # of the critical count, where no station says otherwise
_QUEUED, _FLOWING = 0.6, 0.8  # speeds, over the free one
_DISAGREEMENT = 0.12  # between a queue's discharge and the members', beyond which an incident is assumed


class Estimator:
    """Arrays of the members are [store or cell, member]."""

    def __init__(
        self,
        network: Network,
        model: str = "linknode",
        history: Sequence[Network] = (),
        *,
        sign_compliance: float = 1.0,
        spread: Spread | None = None,
        sensors: Sensors | None = None,
    ) -> None:
        """With no `history`, the network's own day is the usual one, less any surge that nobody foresaw."""
        self._network = network = without_surges(network)
        spread = spread or (Spread() if history else Spread(trend_min=0, demand=0.05, split=0.005))
        self._cells, self._count, self._compliance = len(network.cells), spread.members, sign_compliance
        self._capacity = np.array([link.capacity_veh_h for link in network.stores]) * network.dt_s / 3600
        self._critical, self._free = critical_counts(network), free_speeds(network)
        self._onward = main_road(network)[0]
        self._prepared = (0, network.road(network.scenario.start_s, 0))
        self._random = np.random.default_rng(0)
        self.model = filter_model(network, model)
        past = PastDays.of(network, history, spread.trend_min)
        self.today = OnlineEstimates(network, past, self.model.cells, spread)
        self._loops = Loops(network)
        self._sensors = sensors or self._loops
        self._finds_heads = self._sensors.finds_heads and self.model.has_capacities
        self._ramps: RampQueues | None = None
        self._reach: Reach | None = None
        self.step = -1  # of the members, from the scenario's start
        self.members = State(np.zeros((len(network.stores), 0)), np.zeros((0, 0)))
        self._admitted = np.ones(len(network.stores))

    @classmethod
    def of(cls, network: Network, history: Sequence[Network], settings: Any, **options: Any) -> "Estimator":
        """For a run with these settings."""
        return cls(
            network, settings.agents_model, history, sign_compliance=settings.sign_compliance, **options
        )

    def estimate(self, readings: Readings) -> RoadEstimate:
        """At the end of `readings.controls`. No interval is heard twice."""
        self.hear(readings)
        network, cells, today = self._network, self._cells, self.today
        first = round((readings.start_s - network.scenario.start_s) / network.dt_s)
        members, since = self.members, readings.controls[self.step - first :]
        if len(since):
            members, _ = self._run(self._futures(len(since)), members, since)
        vehicles = members.vehicles.mean(axis=1, dtype=float)
        usual = today.usual((self.step + len(since) + 0.5) * network.dt_s / MINUTE_S)
        items = np.maximum(usual + today.parts.sum(axis=0).mean(axis=1, dtype=float), 0.0)
        return RoadEstimate(
            vehicles=vehicles,
            error=members.vehicles.std(axis=1, dtype=float),
            demand=np.append(np.zeros(cells), items[today.sources]),
            admitted=self._admitted,
            split=np.minimum(items[today.turns], 1.0),
            capacity=self._road(1).capacity[0, :cells] * items[today.capacities],
            **self.model.known(members.hidden.mean(axis=1, dtype=float)),
        )

    def hear(self, readings: Readings) -> None:
        network, steps = self._network, readings.steps
        first = round((readings.start_s - network.scenario.start_s) / network.dt_s)
        if self.step < first:
            nothing = np.full(len(self._loops.place), np.nan)
            self.begin(first, self._loops.measured(readings, 0, 1) if len(readings.flow) else nothing)
            lanes = np.array([link.lanes for link in network.sources])
            self._ramps = RampQueues(lanes, readings.noise)
        while (interval := (self.step - first) // steps) < len(readings.flow):
            count = int(np.clip(len(readings.flow) - _SINGLY - interval, 1, _TOGETHER))
            measured = self._loops.measured(readings, interval, count)
            controls = readings.controls[interval * steps :][: count * steps]
            self.advance(measured, controls)
            self._count_ramps(self._loops.traffic(measured), controls)

    def begin(self, step: int, measured: Array) -> None:
        """At the scenario's start, from its initial counts; later, from what the first readings say."""
        vehicles, cells, self.step = self._network.initial_vehicles, self._cells, step
        self._random, self._sensors.offsets = np.random.default_rng(0), self._sensors.offsets[:, :0]
        if step:
            vehicles = self._sensors.traffic(measured).vehicles.copy()
            load, known = vehicles[:cells] / np.maximum(self._critical, 1e-9), np.isfinite(vehicles[:cells])
            filled = (
                np.interp(np.arange(cells), np.flatnonzero(known), load[known])
                if known.any()
                else _USUAL_LOAD
            )
            vehicles = np.append(filled * self._critical, np.nan_to_num(vehicles[cells:]))
        mean = np.concatenate([vehicles, self.model.first_guess(self._road(1), vehicles)])[:, None]
        members = mean * (1 + (0.15 if step else 0.05) * centred(self._random, len(mean), self._count))
        members = np.maximum(members, 0.0).astype(np.float32)
        self.members = State(members[: len(vehicles)], members[len(vehicles) :])
        self.today.renew(step * self._network.dt_s / MINUTE_S, np.inf, self._random)

    def advance(self, measured: Array, controls: Array) -> None:
        """Take in one more interval of the sensors, in which these controls were shown."""
        steps, cells, sensors, today, random = (
            len(controls),
            self._cells,
            self._sensors,
            self.today,
            self._random,
        )
        minutes = steps * self._network.dt_s / MINUTE_S
        today.renew((self.step + steps / 2) / steps * minutes, minutes, random)
        vehicles, wander = self.members.vehicles.copy(), self.model.wander
        errors = np.reshape(sensors.doubt, (-1, 1)) * centred(random, cells, self._count)
        vehicles[:cells] += np.maximum(self._critical[:, None], vehicles[:cells]) * errors
        hidden, wanders = self.members.hidden + wander.trend[:, None], np.flatnonzero(wander.drift)
        hidden[wanders] += wander.drift[wanders, None] * centred(random, len(wanders), self._count)
        start = State(np.maximum(vehicles, 0.0), np.clip(hidden, 0.0, wander.most[:, None]))
        futures = self._futures(steps, sensors.burst)
        end, traffic = self._run(futures, start, controls)
        if self._finds_heads and self._match_queue_heads(
            sensors.traffic(measured), traffic, futures, controls
        ):
            end, traffic = self._run(self._futures(steps, sensors.burst), start, controls)
        expected, variance = sensors.expect(traffic, measured, random)
        blocks = (*end, *(each.reshape(-1, self._count) for each in (today.parts, sensors.offsets)), expected)
        if self._reach is None:
            places = (
                np.arange(len(vehicles)),
                wander.place,
                today.place,
                sensors.offset_place,
                sensors.place,
            )
            self._reach = reach_of(self._network, np.concatenate(places), len(measured), sensors.reach_km)
        joint = np.concatenate(blocks, dtype=np.float32)
        sensors.learn(assimilate(joint, measured, variance, self._reach))
        vehicles, hidden, parts, sensors.offsets, _ = np.split(
            joint, np.cumsum([len(b) for b in blocks[:-1]])
        )
        self.members = State(np.maximum(vehicles, 0.0), np.clip(hidden, 0.0, wander.most[:, None]))
        today.parts, self.step = parts.reshape(today.parts.shape), self.step + steps
        offered = np.minimum(np.minimum(controls, self._capacity).mean(axis=0)[:, None], traffic.vehicles)
        self._admitted = np.minimum((traffic.flow.mean(axis=1) + 0.01) / (offered.mean(axis=1) + 0.01), 1.0)

    def _road(self, steps: int) -> Road:
        """From the members' time on. Only steps that are past, or the present one, are ever asked for."""
        network, (first, road) = self._network, self._prepared
        if not first <= self.step <= first + road.steps - steps:
            time_s = network.scenario.start_s + self.step * network.dt_s
            self._prepared = first, road = self.step, network.road(time_s, max(steps, _STEPS_PREPARED))
        return road.during(self.step - first, steps)

    def _futures(self, steps: int, burst: float = 0.0) -> Futures:
        """Each member's road for so many steps, as one block."""
        today, road = self.today, self._road(steps)
        minutes = (self.step + 0.5 + np.arange(steps)) * self._network.dt_s / MINUTE_S
        usual = today.usual(minutes).mean(axis=0)[:, None]
        items = usual + today.parts.sum(axis=0)
        if burst:
            arrivals = usual[today.sources]
            scatter = centred(self._random, len(arrivals), self._count)
            items[today.sources] += burst * np.sqrt(np.maximum(arrivals, 0.0) / steps) * scatter
        series = today.series(road.during(steps // 2, 1), items[None], today.parts[:1])
        return Futures(road, steps, series, self.model.thresholds(minutes[:1] * MINUTE_S, self._count))

    def _run(self, futures: Futures, start: State, controls: Array) -> tuple[State, Traffic]:
        policy = Policy.fixed(obeyed(controls, self._free, self._compliance))
        end, flow, spent = self.model.run(futures, start, policy)
        return end, Traffic(flow / len(controls), spent / len(controls), futures.series.arrivals[0])

    def _match_queue_heads(self, seen: Traffic, members: Traffic, futures: Futures, controls: Array) -> bool:
        """Where a queue ends that members lack, or that discharges otherwise, give them its capacity.

        The update is linear, so it cannot find a bottleneck that no member has. True if any was changed.
        """
        cells, capacity = self._cells, futures.series.capacity[0]
        passing = self.today.parts[1, self.today.capacities]
        speed = np.minimum(self._free, controls[:, :cells].min(axis=0))
        pace = seen.flow[:cells] / np.maximum(speed * seen.vehicles[:cells], 1e-9)
        usual, changed = np.maximum(futures.like.capacity[0], 1e-9), False
        is_dense = seen.vehicles[:cells] > self._critical
        for head in np.flatnonzero(is_dense & (pace < _QUEUED)).tolist():
            stretch = [head]
            while (cell := self._onward.get(stretch[-1])) is not None and cell not in stretch:
                stretch.append(cell)
                if np.isfinite(pace[cell]):
                    break
            below = stretch[-1]
            if np.isnan(pace[below]):
                below = head
            elif below != head and pace[below] < _FLOWING and is_dense[below]:
                continue
            stretch = stretch[1:] or stretch
            if below == head and len(self._network.outlets):  # the queue may come from beyond the border
                continue
            cell = stretch[np.argmax((members.flow[stretch] / (capacity[stretch] + 1e-9)).mean(axis=1))]
            ratio = (seen.flow[below] + 0.01) / (members.flow[below] + 0.01)
            lacks = members.flow[head] > _FLOWING * speed[head] * members.vehicles[head]
            is_incident = passing[cell].mean() < -_DISAGREEMENT  # which is followed for as long as it lasts
            wrong = np.maximum(lacks | (abs(ratio.mean() - 1) > _DISAGREEMENT), 0.5 * is_incident)
            change = (ratio * (members.flow[cell] + 0.01) - capacity[cell]) / usual[cell]
            passing[cell] += wrong * np.minimum(change, np.maximum(-passing[cell], 0.0))
            changed |= bool(wrong.any())
        # No cell has passed more than it can.
        short = np.fmax((1 - _DISAGREEMENT) * seen.flow[:cells] - capacity[:cells].mean(axis=1), 0.0)
        passing += (short / usual[:cells])[:, None]
        return changed or bool(short.any())

    def _count_ramps(self, seen: Traffic, controls: Array) -> None:
        """Behind a meter, the ramp's own loops say more of its queue than the model does."""
        assert self._ramps is not None
        cells, steps, queues = self._cells, len(controls), self.members.vehicles[self._cells :]
        flow, occupied, arrivals = (each[cells:] for each in seen)
        rate = controls[:, cells:].sum(axis=0)
        counted, variance = self._ramps.hear(steps * arrivals, steps * flow, occupied, rate)
        mean, own = queues.mean(axis=1), queues.var(axis=1)
        used = np.isfinite(counted + rate)
        scatter = np.sqrt(variance)[:, None] * centred(self._random, len(queues), self._count)
        queues[used] = np.maximum(counted[:, None] + scatter, 0.0)[used]
        self._ramps.assume(~used, mean, own + 0.1)
