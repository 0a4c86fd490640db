"""What a roadside cabinet makes of its own counts: each queue, and its demand."""

from typing import NamedTuple

import numpy as np

from ..kernels import kernel
from ..network import Network
from ..scenario import Array

_COUNTING_ERROR_VEH = 0.5
_DENSITY_DRIFT = 0.08  # of a cell's count, in a minute
_DEMAND_DRIFT_VEH_H = 120.0  # for each lane of a ramp, in a minute


class QueueFilter(NamedTuple):
    """A Kalman filter for each store, fed by its counts alone. Arrays change in place."""

    cells: int
    error: float  # variance of a count, relative to its square
    drift: Array  # [store] variance a step: of a cell's count, relative; of a source's demand
    vehicles: Array  # [store]
    demand: Array  # [store] the meter rate that would keep a source's queue as it is
    spread: Array  # [store, 3] variance of the count, covariance, variance of the demand


def make_queue_filter(network: Network, noise: float) -> QueueFilter:
    cells, stores = len(network.cells), len(network.stores)
    drift = np.array([link.lanes for link in network.stores]) * _DEMAND_DRIFT_VEH_H * network.dt_s / 3600
    drift[:cells] = _DENSITY_DRIFT
    state = np.zeros(stores), np.zeros(stores), np.full((stores, 3), -1.0)
    return QueueFilter(cells, noise**2 / 12, drift**2 * network.dt_s / 60, *state)


@kernel
def observe(queues: QueueFilter, counts: Array, offered: Array) -> None:
    """Take in the counts of one more step, during which each source could offer `offered` at most."""
    vehicles, demand, spread = queues.vehicles, queues.demand, queues.spread
    for e in range(len(counts)):
        own, joint, other = spread[e, 0], spread[e, 1], spread[e, 2]
        if own < 0:  # the first look. An unmetered source holds one step's arrivals.
            vehicles[e] = counts[e]
            demand[e] = min(counts[e], offered[e]) if e >= queues.cells else 0.0
            spread[e, 0] = spread[e, 2] = queues.error * counts[e] ** 2 + _COUNTING_ERROR_VEH**2
            spread[e, 1] = 0.0
            continue
        if e < queues.cells:
            own, joint, other = own + queues.drift[e] * max(vehicles[e], counts[e]) ** 2, 0.0, 0.0
        else:
            other += queues.drift[e]
            if vehicles[e] > offered[e]:
                vehicles[e] += demand[e] - offered[e]
                own, joint = own + 2 * joint + other, joint + other
            else:  # what stays behind, when the mainline is full, says little of later demand
                vehicles[e] = demand[e]
                own, joint = other + 0.1 * (counts[e] - demand[e]) ** 2, other
        total = own + queues.error * vehicles[e] ** 2 + _COUNTING_ERROR_VEH**2
        surprise = (counts[e] - vehicles[e]) / total
        vehicles[e] = max(vehicles[e] + own * surprise, 0.0)
        demand[e] = max(demand[e] + joint * surprise, 0.0)
        spread[e, 0], spread[e, 1] = own * (1 - own / total), joint * (1 - own / total)
        spread[e, 2] = other - joint**2 / total
