"""What a Cabinet does for meters, compiled, for a batch of rehearsed days. Units are vehicles and steps."""

from typing import NamedTuple

import numpy as np

from ..dynamics.actuators import Equipment, Rules, equip
from ..dynamics.ctm.simd import BATCH, Singles
from ..dynamics.estimation.queue_filter import QueueFilter, make_queue_filter, observe
from ..dynamics.kernels import kernel
from ..dynamics.network import Indices
from ..dynamics.overrides import least_rates
from ..dynamics.scenario import Array
from .brief import Brief
from .view import ARRIVALS, FLOW, SHOWN, VEHICLES

_COUNTS = 3  # in the errors, after the three series of the loops
_TRICKLE = 0.05


class Sensed(NamedTuple):
    """Arrays are [block, ..., store, future]."""

    speed: Singles
    arrivals: Singles
    errors: Singles  # factors on what is read
    counted: (
        Array  # [step, ramp · future] the arrivals that the wait rule counts, from a wait before the start
    )


class Cabinets(NamedTuple):
    """The ramps of all futures are the sources of one filter, each ramp's BATCH in a row."""

    sensed: Sensed
    steps: int  # in a block
    ramps: Indices
    meters: Equipment
    capacity: Array
    gauges: QueueFilter
    offered: Array
    waits: Array  # steps; `meters` has them only while a meter is wanted, since the wait rule is slow
    weights: Array  # these four are the objective's: see Charges.on_delay
    least_weights: Array
    storage: Array
    overflow: float
    vehicles: Array  # these three are a View's
    demand: Array
    loops: Array
    delay: Array  # [future]
    queues: Array  # [block, ramp, future]


def metered(equipment: Equipment) -> Indices:
    return equipment.cells + np.flatnonzero(equipment.fitted[equipment.cells :])


def counted_arrivals(equipment: Equipment, arrivals: Singles, steps: int) -> Array:
    """From those of each block of so many steps."""
    wait = int(equipment.wait[np.isfinite(equipment.wait)].max(initial=0))
    blocks = arrivals[:, metered(equipment)].reshape(len(arrivals), -1).astype(float)
    return np.repeat(blocks, [wait + steps] + [steps] * (len(blocks) - 1), axis=0)


def make_cabinets(brief: Brief, sensed: Sensed, steps: int) -> Cabinets:
    network, stores = brief.network, len(brief.network.stores)
    own, gauges = equip(network, Rules.of(brief.settings)), make_queue_filter(network, brief.settings.noise)
    each = np.repeat(ramps := metered(own), BATCH)
    arrays = {name: getattr(own, name)[each] for name in ("lowest", "highest", "storage", "wait")}
    capacity = np.array([link.capacity_veh_h for link in network.stores])[each] * network.dt_s / 3600
    charges = brief.objective.over(network, brief.start_s, brief.steps)
    return Cabinets(
        sensed,
        steps,
        ramps,
        own._replace(cells=0, **arrays),
        capacity,
        QueueFilter(0, gauges.error, *(array[each] for array in gauges[2:])),
        capacity.copy(),
        own.wait[each],
        charges.weights,
        charges.weights.min(axis=0),
        charges.storage,
        float(charges.overflow),
        np.zeros((BATCH, stores)),
        np.zeros((BATCH, stores)),
        np.zeros((BATCH, 4, stores)),
        np.zeros(BATCH),
        np.zeros((len(sensed.errors), len(ramps), BATCH)),
    )


@kernel
def look(cabinets: Cabinets, block: int, true: Singles) -> None:
    """Take in the counts of some steps, [step, store, future]."""
    ramps, gauges, errors = cabinets.ramps, cabinets.gauges, cabinets.sensed.errors[block, _COUNTS]
    vehicles, demand, counts = cabinets.vehicles, cabinets.demand, np.empty(len(cabinets.offered))
    for step in range(len(true)):
        for k, e in enumerate(ramps):
            for f in range(BATCH):
                counts[k * BATCH + f] = true[step, e, f] * errors[e, f]
        observe(gauges, counts, cabinets.offered)
    queues, demands, last = gauges.vehicles, gauges.demand, true[-1]
    for f in range(BATCH):
        for e in range(len(errors)):
            vehicles[f, e] = last[e, f] * errors[e, f]
        for k, e in enumerate(ramps):
            vehicles[f, e], demand[f, e] = queues[k * BATCH + f], demands[k * BATCH + f]


@kernel(error_model="numpy")
def show(cabinets: Cabinets, block: int, wishes: Array, controls: Singles) -> bool:
    """Set the meters' `controls`, [store, future]. Returns whether any other store has a wish."""
    ramps, meters, loops, offered = cabinets.ramps, cabinets.meters, cabinets.loops, cabinets.offered
    lowest, highest, capacity, queues = (
        meters.lowest,
        meters.highest,
        cabinets.capacity,
        cabinets.gauges.vehicles,
    )
    admitted, others = np.ones(len(offered)), np.isfinite(wishes).sum()
    for at in range(len(offered) if block else 0):
        e, f = ramps[at // BATCH], at % BATCH
        offer = min(offered[at], queues[at], loops[f, VEHICLES, e])
        admitted[at] = min((loops[f, FLOW, e] + _TRICKLE) / (offer + _TRICKLE), 1.0)
    counted, wait, waits = cabinets.sensed.counted, meters.wait, cabinets.waits
    for at in range(len(offered)):
        wait[at] = waits[at] if wishes[at % BATCH, ramps[at // BATCH]] <= highest[at] else np.inf
    now = len(counted) - (len(cabinets.queues) - block) * cabinets.steps
    least = least_rates(meters, cabinets.gauges, counted[:now], capacity, admitted)
    for at in range(len(offered)):
        e, f = ramps[at // BATCH], at % BATCH
        rate = max(wishes[f, e], least[at], lowest[at])
        rate = rate if rate <= highest[at] else np.inf
        controls[e, f], offered[at] = rate, min(rate, capacity[at])
        others -= np.isfinite(wishes[f, e])
    return others > 0


@kernel(error_model="numpy")
def account(cabinets: Cabinets, block: int, true: Singles, flow: Singles, controls: Singles) -> None:
    """Take in a block that has been run: `true` has the counts at its start and after each step."""
    sensed, loops, delay, steps = cabinets.sensed, cabinets.loops, cabinets.delay, len(true) - 1
    speed, arrivals, errors = sensed.speed[block], sensed.arrivals[block], sensed.errors[block]
    weights, least = (
        cabinets.weights[min(block * cabinets.steps, len(cabinets.weights) - 1)],
        cabinets.least_weights,
    )
    storage, overflow, queues = cabinets.storage, cabinets.overflow, cabinets.queues[block]
    spent, left = np.zeros(speed.shape), np.zeros(speed.shape)
    for step in range(steps):
        for e in range(len(speed)):
            for f in range(BATCH):
                spent[e, f] += true[step, e, f]
                left[e, f] += flow[step, e, f]
    for e in range(len(speed)):
        for f in range(BATCH):
            beyond = max(spent[e, f] - steps * storage[e], 0.0)
            delay[f] += weights[e] * spent[e, f] - least[e] * left[e, f] / speed[e, f] + overflow * beyond
            loops[f, FLOW, e] = left[e, f] / steps * errors[FLOW, e, f]
            loops[f, VEHICLES, e] = spent[e, f] / steps * errors[VEHICLES, e, f]
            loops[f, ARRIVALS, e], loops[f, SHOWN, e] = (
                arrivals[e, f] * errors[ARRIVALS, e, f],
                controls[e, f],
            )
    for k, e in enumerate(cabinets.ramps):
        for f in range(BATCH):
            queues[k, f] = true[steps, e, f]
    look(cabinets, block, true[1:])
