"""The variables of a plan for one future, and the policy that they stand for.

A meter's variable is the queue that it should leave at the end of each block, not its rate. A rate has no
gradient while it does not bind and moves every later queue when it does; a queue is always within reach,
and the ramp's storage becomes a bound. A sign's variable is its limit, which pulls down the signs upstream
as far as the rule on drops requires. Both are scaled to vehicles.
"""

from typing import Any

import numpy as np

from ..dynamics.actuators import Equipment, lawful, longest_queue, obeyed
from ..dynamics.ctm import Policy
from ..dynamics.descent import Adam
from ..dynamics.kernels import kernel
from ..dynamics.models import ModelRun
from ..dynamics.network import Indices, Road
from ..dynamics.objective import Charges
from ..dynamics.scenario import Array
from .orders import Descend
from .problem import Variables

_OFF = 0.5  # a meter that should leave minus this share of a block's arrivals is all but off
_IDLE = 1e-3  # a control that holds back less than this share is released
_SIZE_MEMORY = 20.0  # steps
_USUAL_STORAGE, _LONGEST_MOVE = 100.0, 3.5  # a ramp that holds more vehicles moves further, up to this factor
_SLIGHT_GRADIENT = 0.01  # vehicle-steps a vehicle; below it, steps shrink with the gradient
_SLACK = 0.95  # of the lowest rates: it leaves the relaxed programme an interior
_OVERFLOW = 2.0  # there, vehicle-steps for each vehicle-step beyond storage


class ControlVariables(Variables):
    """Values are [block, store]; those of stores with no device stay at their bounds."""

    can_get_stuck = True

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
        self._obeyed_slope = self._slope * np.where(np.arange(road.stores) < cells, equipment.compliance, 1.0)
        self._offset = np.where(fitted, self._in_time / hold, np.inf)
        self._pairs = np.ascontiguousarray(equipment.successive[equipment.successive[:, 0] >= 0][::-1])
        slowest = np.minimum(lawful(equipment, equipment.lowest[None])[0, :cells], free)
        self.lower = -_OFF * arrivals.sum(axis=1)
        self.lower[:, :cells] = slowest / self._slope[:cells]
        reachable = vehicles + np.cumsum(arrivals.sum(axis=1), axis=0)
        longest = np.array([longest_queue(equipment, block) for block in arrivals])
        self.upper = np.maximum(np.minimum(longest - arrivals[:, -1], reachable), 0.0)
        self.upper[:, :cells] = free / self._slope[:cells]
        self.initial = np.hstack([self.upper[:, :cells], self.lower[:, cells:]])  # all is released

    def policy(self, values: Array) -> Policy:
        equipment = self.equipment
        base = obeyed(self._shown(values)[0], equipment.highest[: equipment.cells], equipment.compliance)
        return Policy(equipment.hold, base, self._gain, self._lowest)

    def gradient(self, values: Array, by_policy: Array) -> Array:
        return _pull_back(by_policy, self._shown(values)[1], self.equipment.km_h) * self._obeyed_slope

    def start(self, values: Array, order: Descend) -> Array:
        if order.slow:
            values = np.where(self.equipment.fitted & ~self._is_meter, self.lower, values)
        return values if order.signs else self.rounded(values)

    def optimiser(self, order: Descend, price: float) -> tuple[Adam, Array]:
        equipment = self.equipment
        meters = order.meters * np.clip(equipment.storage / _USUAL_STORAGE, 1.0, _LONGEST_MOVE)
        reach = np.where(np.arange(len(meters)) < equipment.cells, order.signs, meters) * equipment.fitted
        return Adam(order.memory, _SIZE_MEMORY, _SLIGHT_GRADIENT), reach

    def conditioned(self, gradient: Array, order: Descend) -> Array:
        """A queue's gradient is jagged in time, while good queues are not. Smoothing saves half the steps."""
        if order.smoothing:
            _smooth(gradient, self.road.cells, order.smoothing / (1 + order.smoothing))
        return gradient

    def charged(self, charges: Charges, uncontrolled: ModelRun) -> Charges:
        """A full merge can keep a queue above its storage. One that no control would have too is free."""
        if np.isinf(self.equipment.storage).all():
            return charges
        return charges._replace(allowed=np.maximum(self.equipment.storage, uncontrolled.spent))

    def relaxed_rules(self, charges: Charges, uncontrolled: ModelRun) -> tuple[Array, Charges]:
        """The meters' lowest rates and the ramps' storage, in terms that the relaxed programme can meet."""
        equipment, sources = self.equipment, slice(self.road.cells, self.road.stores)
        least_flow = np.zeros_like(uncontrolled.flow)
        least_flow[:, sources] = _SLACK * np.minimum(equipment.lowest[sources], uncontrolled.flow[:, sources])
        storage = np.where(equipment.fitted, equipment.storage, uncontrolled.vehicles.max(axis=0) + 1)
        storage[: self.road.cells] = np.inf
        storage, overflow = np.minimum(storage, charges.storage), max(_OVERFLOW, charges.overflow)
        return least_flow, charges._replace(storage=storage, overflow=overflow)

    def shifted(self, values: Array, steps: int) -> Array:
        """The last block but one fills the end."""
        later = np.arange(self.blocks) + round(steps / self.equipment.hold)
        return values[np.clip(later, 0, max(self.blocks - 2, 0))]

    def following(self, vehicles: Array, flow: Array) -> Array:
        """The values that come closest to a trajectory, with the signs left blank under field rules."""
        cells, values = self.road.cells, self.initial.copy()
        values[:, cells:] = self._left(vehicles, flow)[:, cells:]
        if self.equipment.hold == 1:
            holds = flow[:, :cells] < (1 - _IDLE) * self._unhindered(vehicles)[:, :cells]
            speeds = flow[:, :cells] / np.maximum(vehicles[:-1, :cells], 1e-12)
            values[:, :cells][holds] = (speeds / self._slope[:cells])[holds]
        return np.clip(values, self.lower, self.upper)

    def unstuck(self, values: Array, run: ModelRun, gradient: Array) -> Array:
        """Much the same policy, with each meter moved to where it just binds and so has a gradient.

        Where the merge or the ramp's capacity lets fewer through than the meter, that is at their queue.
        """
        hold, queue = self.equipment.hold, run.vehicles[self._firsts]
        at_lowest = queue + self._in_time - hold * self._lowest * (1 + _IDLE)
        left = np.where(gradient == 0, self._left(run.vehicles, run.flow), 0.0)
        reached = np.minimum(np.maximum(values, left + _IDLE), at_lowest)
        return np.clip(np.where(self._is_meter, reached, values), self.lower, self.upper)

    def rounded(self, values: Array) -> Array:
        cells, shown = self.road.cells, lawful(self.equipment, self._shown(values)[0])
        values = values.copy()
        values[:, :cells] = np.minimum(shown[:, :cells] / self._slope[:cells], self.upper[:, :cells])
        return np.clip(values, self.lower, self.upper)

    def commands(self, values: Array, run: ModelRun, border_in: Array) -> dict[str, Any]:
        """What the equipment would show, released wherever it holds nobody back."""
        steps, hold = self.road.steps, self.equipment.hold
        each_step = np.repeat(run.controls, hold, axis=0)[:steps]
        allowed = each_step.copy()
        allowed[:, : self.road.cells] *= np.maximum(run.vehicles[:-1, : self.road.cells], 1e-12)
        binds = np.logical_or.reduceat(allowed < (1 - _IDLE) * self._unhindered(run.vehicles), self._firsts)
        for before, after in self._pairs:  # a sign that only prepares drivers for the next one stays
            binds[:, before] |= binds[:, after]
        wishes = np.hstack([self._shown(values)[0][:, : self.road.cells], run.controls[:, self.road.cells :]])
        shown = lawful(self.equipment, np.where(binds, wishes, np.inf))
        return {"controls": np.repeat(shown, hold, axis=0)[:steps]}

    def _shown(self, values: Array) -> tuple[Array, Indices]:
        """The policy's base if all drivers obeyed, and [block, cell] the sign whose value sets each limit."""
        base = self._offset + self._slope * values
        return base, _pull_down(base, self._pairs, self.equipment.km_h, self.equipment.limit_drop_km_h)

    def _left(self, vehicles: Array, flow: Array) -> Array:
        return vehicles[self._lasts] - flow[self._lasts, : self.road.stores]

    def _unhindered(self, vehicles: Array) -> Array:
        return np.minimum(self.road.speed * vehicles[:-1], self.road.capacity)


@kernel
def _smooth(gradient: Array, cells: int, kept: float) -> None:
    """The sources' columns, in place: a running mean forwards in time, and one backwards."""
    for block in range(1, len(gradient)):
        for e in range(cells, gradient.shape[1]):
            gradient[block, e] += kept * (gradient[block - 1, e] - gradient[block, e])
    for block in range(len(gradient) - 2, -1, -1):
        for e in range(cells, gradient.shape[1]):
            gradient[block, e] += kept * (gradient[block + 1, e] - gradient[block, e])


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
