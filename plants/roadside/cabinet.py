"""The roadside cabinet: it filters the counts, and enforces the field rules on whatever is asked of it."""

from dataclasses import replace

import numpy as np

from ...dynamics.actuators import Equipment, lawful
from ...dynamics.estimation.queue_filter import make_queue_filter, observe
from ...dynamics.estimation.readings import Readings, RoadEstimate, vehicles_when_covered
from ...dynamics.network import Network
from ...dynamics.overrides import least_rates
from ...dynamics.scenario import Array
from ...protocols import Observation, Translator

_UNCOUNTED = 0.85  # of the estimated demand: arrivals that the wait rule is sure of, where no loop counted
_DEMAND_ERROR = 0.1  # of an estimate, over the next hold time
_TRICKLE = 0.05  # vehicles a step


class Cabinet:
    """It reads the estimate, or each step's counts, and changes what is shown once a hold time."""

    def __init__(self, network: Network, equipment: Equipment, noise: float) -> None:
        self._equipment, self._links = equipment, Translator(network)
        self.queues = make_queue_filter(network, noise)
        self._capacity = np.array([link.capacity_veh_h for link in network.stores]) * network.dt_s / 3600
        self.shown = np.full(len(network.stores), np.inf)
        self._looked_s, self._dt_s, self._shows = -np.inf, network.dt_s, 0
        self.readings: Readings | None = None
        self.estimate: RoadEstimate | None = None
        self._covered = vehicles_when_covered(network)
        self._longest_wait = int(equipment.wait[np.isfinite(equipment.wait)].max(initial=0))  # steps

    def look(self, seen: Observation) -> None:
        if seen.time_s <= self._looked_s:
            return
        self._looked_s, self.readings, self.estimate = seen.time_s, seen.readings, seen.estimate
        queues, found = self.queues, seen.estimate
        if found is None:
            observe(queues, self._links.array(seen.vehicles), np.minimum(self.shown, self._capacity))
        else:
            queues.vehicles[:], queues.demand[:] = (
                found.vehicles,
                found.demand / np.maximum(found.admitted, 0.1),
            )
            queues.spread[:] = (
                np.column_stack([found.error, 0 * found.error, _DEMAND_ERROR * found.demand]) ** 2
            )

    def steps_unseen(self, step: int) -> int:
        """How many may go by before it must look again. An estimate has no news between two readings."""
        return self._equipment.hold - step % self._equipment.hold if self.estimate else 1

    def with_queues(self, seen: Observation) -> Observation:
        vehicles, demand = self.queues.vehicles.copy(), self.queues.demand.copy()
        return replace(
            seen, filtered_vehicles=self._links.counts(vehicles), demand_veh_h=self._links.rates(demand)
        )

    def is_due(self, step: int) -> bool:
        return step % self._equipment.hold == 0

    def show(self, wishes: Array) -> None:
        equipment, cells = self._equipment, self._equipment.cells
        least = least_rates(equipment, self.queues, self._arrivals(), self._capacity, self._admitted())
        shown = lawful(equipment, np.maximum(wishes, least)[None])[0]
        # All signs change together, which keeps the rule on drops.
        if self._shows * equipment.hold % equipment.sign_hold:
            shown[:cells] = self.shown[:cells]
        self.shown, self._shows = shown, self._shows + 1

    def _arrivals(self) -> Array:
        """[step, store] up to now: as counted, less their error, and otherwise at the filter's demand."""
        readings, demand = self.readings, _UNCOUNTED * (self.estimate or self.queues).demand
        if readings is None:
            return np.tile(demand, (self._longest_wait, 1))
        counted = readings.arrivals[-(self._longest_wait // readings.steps + 1) :]
        counted = counted * (1 - readings.noise) * self._dt_s / 3600
        since = len(readings.controls) - len(readings.arrivals) * readings.steps
        counted = np.repeat(np.where(np.isnan(counted), demand, counted), readings.steps, axis=0)
        return np.vstack([counted, np.tile(demand, (since, 1))])

    def _admitted(self) -> Array:
        """[store] the share of its offer that entered the mainline, in the last interval that was read."""
        readings = self.readings
        if readings is None or not len(readings.flow):
            return np.ones(len(self.shown))
        shown = readings.controls[(len(readings.flow) - 1) * readings.steps :][: readings.steps]
        offered = np.minimum(np.minimum(shown, self._capacity).mean(axis=0), self.queues.vehicles)
        offered = np.fmin(offered, readings.occupancy[-1] * self._covered)
        return np.fmin((readings.flow[-1] * self._dt_s / 3600 + _TRICKLE) / (offered + _TRICKLE), 1.0)
