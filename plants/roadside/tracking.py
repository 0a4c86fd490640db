"""Laws by which a cabinet follows plans, with local feedback between updates."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...dynamics.actuators import Equipment
from ...dynamics.estimation.queue_filter import QueueFilter
from ...dynamics.network import Network, main_road
from ...dynamics.scenario import Array
from ...protocols import Plan
from .plans import InForce


@dataclass(frozen=True)
class TrackQueues:
    """Each meter that a plan has on steers for the planned queue, not the planned rate.

    So demand that was not forecast is let in, and demand that fails to come does not empty the ramp.
    Holding back too many loses capacity for good, so a shortfall counts only beyond the count's error.
    """

    hold: int  # steps
    caution: float = 2.0  # standard deviations of a filtered count

    def __call__(self, step: int, plans: Iterable[InForce], queues: QueueFilter, _: object = None) -> Array:
        wishes = np.full(len(queues.vehicles), np.inf)
        for plan, stores, first_step in plans:
            row = step - first_step
            surplus = (queues.vehicles[stores] - plan.vehicles[row]) * (stores >= queues.cells)
            doubt = self.caution * np.sqrt(queues.spread[stores, 0])
            surplus = np.maximum(surplus, np.minimum(surplus + doubt, 0.0))
            wishes[stores] = plan.controls[row] + surplus / self.hold
        return wishes


@dataclass(frozen=True)
class ReleaseSurplus:
    """For ideal actuators: hold back no more vehicles anywhere than the plan does.

    An ideal plan feeds each bottleneck exactly its capacity. Too much costs little, since the surplus waits
    as it would with no control; too little is capacity lost for good. So the feedback only ever releases.
    """

    dt_s: float
    release_s: float = 30.0  # in which a surplus is let go

    def __call__(self, step: int, plans: Iterable[InForce], queues: QueueFilter, _: object = None) -> Array:
        wishes, gain = np.full(len(queues.vehicles), np.inf), min(1.0, self.dt_s / self.release_s)
        for plan, stores, first_step in plans:
            row = step - first_step
            counts, controls = queues.vehicles[stores], plan.controls[row]
            more = gain * np.maximum(counts - plan.vehicles[row], 0.0)
            # A limit lets a share of the count go, so a cell short of vehicles needs a higher one.
            speed = (plan.flow[row] + more) / np.maximum(counts, 1e-9)
            wishes[stores] = np.where(stores < queues.cells, np.maximum(controls, speed), controls + more)
        return wishes


class TrackFlows:
    """For a plant whose merges are not the model's: `TrackQueues` on the planned flow, with an eye on the
    merge.

    A full merge of the model admits only a share of what a meter offers, so a plan asks for more than it
    means to let in. Drivers who get a green light all go. A meter also gives less while the two cells at its
    merge hold more than planned, and more while they hold less.
    """

    gain = 0.5  # of the mainline's surplus, held back until the next decision
    queue_steps, queue_veh = 3, 2.0  # more than this many steps' flow and vehicles is a queue

    def __init__(self, network: Network, equipment: Equipment) -> None:
        self._queues, self._hold = TrackQueues(equipment.hold), equipment.hold
        onward, backward = main_road(network)
        self._merges = np.zeros((len(network.stores), len(network.stores)))
        for source in onward.keys() & range(len(network.cells), len(network.stores)):
            self._merges[source, [onward[source], backward.get(onward[source], onward[source])]] = 1.0

    def __call__(self, step: int, plans: Iterable[InForce], queues: QueueFilter, _: object = None) -> Array:
        surplus, by_flow = np.zeros(len(queues.vehicles)), []
        for plan, stores, first_step in plans:
            surplus[stores] = queues.vehicles[stores] - plan.vehicles[step - first_step]
            by_flow.append(
                InForce(self._by_flow(plan, step - first_step, stores >= queues.cells), stores, first_step)
            )
        return self._queues(step, by_flow, queues) - self.gain * self._merges @ surplus / self._hold

    def _by_flow(self, plan: Plan, row: int, is_source: np.ndarray) -> Plan:
        """A meter that the plan uses at all stays on while the plan has a queue there."""
        flow, on = plan.flow[row : row + self._hold].mean(axis=0), np.isfinite(plan.controls)
        queued = plan.vehicles[min(row + self._hold, len(on))] > self.queue_steps * flow + self.queue_veh
        controls = plan.controls.copy()
        metered = is_source & (on[row] | queued & on.any(axis=0))
        controls[row, metered] = flow[metered]
        return replace(plan, controls=controls)
