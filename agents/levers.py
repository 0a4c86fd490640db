"""The variables over which an agent descends, and the policy that they stand for.

A meter's variable is the queue that it should leave at the end of each block, not its rate. A rate has no
gradient while it does not bind and moves every later queue when it does; a queue is always within reach,
and the ramp's storage becomes a bound. A sign's variable is its limit, which pulls down the signs upstream
as far as the rule on drops requires. Both are scaled to vehicles.
"""

import numpy as np

from ..dynamics.actuators import Equipment, lawful
from ..dynamics.kernels import kernel
from ..dynamics.models import Policy, Run
from ..dynamics.network import Indices, Road
from ..dynamics.scenario import Array

_OFF = 0.5  # a meter that should leave minus this share of a block's arrivals is all but off
_IDLE = 1e-3  # a control that holds back less than this share is released


class Levers:
    """Variables are [block, store]; those of stores with no device stay at their bounds."""

    def __init__(self, road: Road, equipment: Equipment, vehicles: Array) -> None:
        self.road, self.equipment = road, equipment
        hold, cells, fitted = equipment.hold, road.cells, equipment.fitted
        self.blocks = -(-road.steps // hold)
        self._firsts = np.arange(self.blocks) * hold
        self._lasts = np.minimum(self._firsts + hold, road.steps) - 1
        padded = road.arrivals[np.minimum(np.arange(self.blocks * hold), road.steps - 1)]
        arrivals = padded.reshape(self.blocks, hold, -1)
        self._in_time = arrivals[:, :-1].sum(axis=1)  # what arrives in the last step cannot leave yet
        self._is_meter = fitted & (np.arange(road.stores) >= cells)
        self._gain = self._is_meter / hold
        self._lowest = np.where(self._is_meter, equipment.lowest, 0.0)

        free = equipment.highest[:cells]
        self._slope = np.full(road.stores, -1 / hold)  # of the policy's base, by the variable
        self._slope[:cells] = free**2 / np.maximum(road.capacity[:, :cells].max(axis=0), 1e-6)
        self._offset = np.where(fitted, self._in_time / hold, np.inf)
        self._pairs = np.ascontiguousarray(equipment.successive[equipment.successive[:, 0] >= 0][::-1])
        slowest = np.minimum(lawful(equipment, equipment.lowest[None])[0, :cells], free)
        self.lower = -_OFF * arrivals.sum(axis=1)
        self.lower[:, :cells] = slowest / self._slope[:cells]
        reachable = vehicles + np.cumsum(arrivals.sum(axis=1), axis=0)
        self.upper = np.maximum(np.minimum(equipment.storage - arrivals[:, -1], reachable), 0.0)
        self.upper[:, :cells] = free / self._slope[:cells]

    def released(self) -> Array:
        variables = self.upper.copy()
        variables[:, self.road.cells :] = self.lower[:, self.road.cells :]
        return variables

    def slowed(self, variables: Array) -> Array:
        is_sign = self.equipment.fitted & ~self._is_meter
        return np.where(is_sign, self.lower, variables)

    def policy(self, variables: Array) -> tuple[Policy, Indices]:
        """With it, [block, cell] the sign whose variable sets each limit."""
        equipment = self.equipment
        base = self._offset + self._slope * variables
        setters = _pull_down(base, self._pairs, equipment.km_h, equipment.limit_drop_km_h)
        return Policy(equipment.hold, base, self._gain, self._lowest), setters

    def gradient(self, by_base: Array, setters: Indices) -> Array:
        return _pull_back(by_base, setters, self.equipment.km_h) * self._slope

    def following(self, vehicles: Array, flow: Array) -> Array:
        """The variables that come closest to a trajectory, with the signs left blank under field rules."""
        cells, variables = self.road.cells, self.released()
        variables[:, cells:] = self._left(vehicles, flow)[:, cells:]
        if self.equipment.hold == 1:
            holds = flow[:, :cells] < (1 - _IDLE) * self._unhindered(vehicles)[:, :cells]
            speeds = flow[:, :cells] / np.maximum(vehicles[:-1, :cells], 1e-12)
            variables[:, :cells][holds] = (speeds / self._slope[:cells])[holds]
        return np.clip(variables, self.lower, self.upper)

    def within_reach(self, variables: Array, run: Run, gradient: Array) -> Array:
        """Much the same policy, with each meter moved to where it just binds and so has a gradient.

        Where the merge or the ramp's capacity lets fewer through than the meter, that is at their queue.
        """
        hold, queue = self.equipment.hold, run.vehicles[self._firsts]
        at_lowest = queue + self._in_time - hold * self._lowest * (1 + _IDLE)
        left = np.where(gradient == 0, self._left(run.vehicles, run.flow), 0.0)
        reached = np.minimum(np.maximum(variables, left + _IDLE), at_lowest)
        return np.clip(np.where(self._is_meter, reached, variables), self.lower, self.upper)

    def rounded(self, variables: Array) -> Array:
        """With limits that the signs can show."""
        cells, shown = self.road.cells, lawful(self.equipment, self.policy(variables)[0].base)
        variables = variables.copy()
        variables[:, :cells] = np.minimum(shown[:, :cells] / self._slope[:cells], self.upper[:, :cells])
        return variables

    def controls(self, run: Run) -> Array:
        """[step, store] what the equipment would show, released wherever it holds nobody back."""
        steps, hold = self.road.steps, self.equipment.hold
        each_step = np.repeat(run.controls, hold, axis=0)[:steps]
        allowed = each_step.copy()
        allowed[:, : self.road.cells] *= np.maximum(run.vehicles[:-1, : self.road.cells], 1e-12)
        binds = np.logical_or.reduceat(allowed < (1 - _IDLE) * self._unhindered(run.vehicles), self._firsts)
        for before, after in self._pairs:  # a sign that only prepares drivers for the next one stays
            binds[:, before] |= binds[:, after]
        shown = lawful(self.equipment, np.where(binds, run.controls, np.inf))
        return np.repeat(shown, hold, axis=0)[:steps]

    def _left(self, vehicles: Array, flow: Array) -> Array:
        return vehicles[self._lasts] - flow[self._lasts, : self.road.stores]

    def _unhindered(self, vehicles: Array) -> Array:
        return np.minimum(self.road.speed * vehicles[:-1], self.road.capacity)


@kernel
def _pull_down(base: Array, pairs: Indices, km_h: Array, drop_km_h: float) -> Indices:
    setters = np.empty((len(base), len(km_h)), dtype=np.int64)
    for block in range(len(base)):
        for cell in range(len(km_h)):
            setters[block, cell] = cell
        moved = True
        while moved:
            moved = False
            for before, after in pairs:
                most = (base[block, after] * km_h[after] + drop_km_h) / km_h[before]
                if most < base[block, before] - 1e-12:
                    base[block, before], setters[block, before], moved = most, setters[block, after], True
    return setters


@kernel
def _pull_back(by_base: Array, setters: Indices, km_h: Array) -> Array:
    result = by_base.copy()
    for block in range(len(by_base)):
        for cell in range(len(km_h)):
            setter = setters[block, cell]
            if setter != cell:
                result[block, setter] += by_base[block, cell] * km_h[setter] / km_h[cell]
                result[block, cell] -= by_base[block, cell]
    return result
