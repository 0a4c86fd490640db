"""The variables of a plan over many futures: the feedback law's settings, at knots some minutes apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..dynamics.actuators import Equipment, lawful, longest_queue, obeyed
from ..dynamics.ctm import Feedback, cell_model
from ..dynamics.ctm.law import BUFFER, LEAST_QUEUE, LIMIT, MARGIN, MOST_QUEUE, SETTINGS, Law, law_of, pack
from ..dynamics.ctm.limits import expected_limits
from ..dynamics.ctm.simd import Singles
from ..dynamics.descent import Adam
from ..dynamics.futures import Futures
from ..dynamics.models import ModelRun
from ..dynamics.network import Network, Road
from ..dynamics.scenario import Array
from ..dynamics.trained_law import TrainedLaw
from .orders import Descend
from .problem import Variables

_HAIR_VEH = 0.01  # a least queue at which a meter just binds, and so has a gradient
_ROOMY_VEH = 500.0  # stands in for a storage that has no limit
_SIZE_MEMORY = 5.0  # steps
_SLIGHT_GRADIENT = 0.012  # of a vehicle's price. Below it, steps shrink with the gradient.
_QUEUE_STRIDE = 2.0  # queues move further than margins


@dataclass(frozen=True)
class Shape:
    knot_s: float = 240.0  # with a variable for every minute, a plan would fit its own few futures
    demand_blocks: int = 11  # over which demand is averaged, for the queue that the wait rule allows
    # The simple rule. Both are shares of what a merge can pass in a block, and grow with the counts' error.
    buffer: float = 0.07
    margin: float = 0.0
    buffer_for_error: float = 1.4
    margin_for_error: float = 0.2
    widest: float = 0.5  # that a plan may make either of them


class LawVariables(Variables):
    """Values are [knot, setting, store], in vehicles. Between knots, only limits stay constant."""

    shape = Shape()
    misread: Singles | None = None  # [block, store, future] the counts that the law sees, over the true ones
    going_on: Singles | None = None  # likewise, the split ratios that it sees

    @classmethod
    def of(
        cls,
        network: Network,
        road: Road,
        futures: Futures,
        equipment: Equipment,
        model: str,
        error: float,
        has_history: bool,
        trained: TrainedLaw | None = None,
        is_constant: bool = False,
    ) -> "LawVariables":
        """For a law that meets these futures, of which `road` is the mean, through counts with that error."""
        kind = cell_model(network, model)
        drop = kind.drop * (not kind.settling)  # that a reserve can guard against
        # Without a reserve to keep, holding ahead of a queue is a bet on splits or luck, which history loses.
        frees = bool(drop.any()) or not has_history or is_constant
        variables = cls(network, road, equipment, drop, error, frees_queues=frees, is_constant=is_constant)
        if trained is not None:
            variables.start_from(np.array([trained.ramps.get(k.id, (np.nan,) * 4) for k in network.stores]))
            for cell, link in enumerate(network.cells):
                if link.id in trained.bottlenecks:
                    variables.reserve(cell, *trained.bottlenecks[link.id])
        variables.going_on = _splits_seen(variables.law, futures)
        variables.misread = np.ones_like(variables.going_on)
        if error:
            cells = variables.misread[:, : road.cells]
            cells += error * np.random.default_rng(0).standard_normal(cells.shape)
        return variables

    def __init__(
        self,
        network: Network,
        road: Road,
        equipment: Equipment,
        drop: Array,
        error: float,
        *,
        frees_queues: bool,
        is_constant: bool = False,
    ) -> None:
        """`road` is the expected future, and `error` that of the counts which the law will see.

        Unless `frees_queues`, every ramp may hold from nothing to its storage, and only behind a queue.
        If it `is_constant`, there is one knot.
        """
        shape, hold, cells, fitted = self.shape, equipment.hold, road.cells, equipment.fitted
        self.equipment, self.law = equipment, law_of(network, road, equipment, drop, error)
        self._road, blocks = road, np.arange(-(-road.steps // hold))
        self.knot_blocks = max(1, round(shape.knot_s / (hold * network.dt_s)))
        knots = np.arange(0, len(blocks) + self.knot_blocks - 1, self.knot_blocks)
        self._basis = np.maximum(1 - np.abs(blocks[:, None] - knots) / self.knot_blocks, 0).astype(np.float32)
        if is_constant:
            self.knot_blocks, knots, self._basis = (
                len(blocks),
                knots[:1],
                np.ones((len(blocks), 1), np.float32),
            )
        sign_blocks = (
            -(-max(self.knot_blocks, equipment.sign_hold // hold) // self.knot_blocks) * self.knot_blocks
        )
        self._sign_knot = blocks // sign_blocks * sign_blocks // self.knot_blocks
        self._sign_sums = (self._sign_knot == np.arange(len(knots))[:, None]).astype(np.float32)

        meters, signs = self.law.is_metered, np.flatnonzero(fitted[:cells])
        merges = np.unique(self.law.onward[meters])
        passing = hold * road.capacity[0, merges]
        arrivals = uniform_filter1d(road.arrivals[::hold], self.shape.demand_blocks, axis=0, mode="nearest")
        most = np.minimum([longest_queue(equipment, row[None]) for row in arrivals], _ROOMY_VEH) * meters
        self._storage = most.max(axis=0)  # under the wait rule it follows the demand; values are of the most
        self._shortfall, storage = (self._storage - most).astype(np.float32), self._storage[meters]
        self._per_vehicle = np.ones(road.stores)  # ν
        self._per_vehicle[:cells] = equipment.highest[:cells] ** 2 / np.maximum(
            road.capacity[0, :cells], 1e-6
        )
        self.initial = np.zeros((len(knots), SETTINGS, road.stores))
        self.initial[:, BUFFER, merges] = (shape.buffer + shape.buffer_for_error * error) * passing
        self.initial[:, MARGIN, merges] = (shape.margin + shape.margin_for_error * error) * passing
        self.initial[:, LEAST_QUEUE, meters], self.initial[:, MOST_QUEUE, meters] = _HAIR_VEH, storage
        self.initial[:, LIMIT] = 1 / self._per_vehicle
        self.initial[:, LIMIT, signs] *= equipment.highest[signs]
        self.lower, self.upper = self.initial.copy(), self.initial.copy()
        fragile = merges[drop[merges] > 0]
        for setting in (MARGIN, BUFFER):
            self.lower[:, setting, merges], self.upper[:, setting, merges] = np.outer(
                [-int(frees_queues), 1], shape.widest * passing
            )
            self.initial[:, setting, fragile] = -self.law.reserve[fragile] * hold * road.capacity[0, fragile]
            self.upper[:, setting, fragile] = self.initial[:, setting, fragile]
        if frees_queues:
            self.upper[:, LEAST_QUEUE, meters], self.lower[:, MOST_QUEUE, meters] = storage, 0.0
        self.lower[:, LIMIT, signs] = (equipment.lowest / self._per_vehicle)[signs]

    @property
    def keeps_reserve(self) -> bool:
        return bool(self.law.reserve.any())

    def allow_shorter_queues(self) -> None:
        """For an objective that may not want a full ramp, which no margin or buffer would relieve."""
        self.lower[:, MOST_QUEUE, self.law.is_metered] = 0.0

    def start_from(self, ramps: Array) -> None:
        """In place of the simple rule. `ramps` is [store] RampSettings, or NaN."""
        for store in np.flatnonzero(self.law.is_metered & np.isfinite(ramps[:, 0])):
            (buffer, margin, least, spare), merge, most = (
                ramps[store],
                self.law.onward[store],
                self._storage[store],
            )
            self.initial[:, BUFFER, merge], self.initial[:, MARGIN, merge] = buffer, margin
            self.initial[:, LEAST_QUEUE, store] = min(max(least, _HAIR_VEH), most)
            self.initial[:, MOST_QUEUE, store] = max(most - spare, 0.0)
        self.lower, self.upper = np.minimum(self.lower, self.initial), np.maximum(self.upper, self.initial)

    def reserve(self, cell: int, share: float, rescue_veh: float) -> None:
        reserve, rescue = self.law.reserve.copy(), self.law.rescue.copy()
        reserve[cell], rescue[cell] = share, max(rescue_veh, _HAIR_VEH)
        self.law = self.law._replace(reserve=reserve, rescue=rescue)

    def ramp_settings(self, values: Array) -> Array:
        """The reverse, at the first knot."""
        now, merge = values[0], self.law.onward
        rows = now[BUFFER, merge], now[MARGIN, merge], now[LEAST_QUEUE], self._storage - now[MOST_QUEUE]
        return np.where(self.law.is_metered[:, None], np.transpose(rows), np.nan)

    def settings(self, values: Array) -> Singles:
        """[block, setting, store]"""
        settings = _mixed(self._basis, values.astype(np.float32))
        settings[:, MOST_QUEUE] -= self._shortfall
        settings[:, LIMIT] = values[self._sign_knot, LIMIT] * self._per_vehicle
        return settings

    def policy(self, values: Array) -> Feedback:
        settings, equipment = self.settings(values), self.equipment
        if equipment.compliance < 1:
            free = equipment.highest[: equipment.cells]
            settings[:, LIMIT] = obeyed(settings[:, LIMIT], free, equipment.compliance)
        return Feedback(self.law, settings, self.misread, self.going_on)

    def gradient(self, values: Array, by_policy: Array) -> Array:
        """[knot, setting, store, future]"""
        gradient, per_vehicle = (
            _mixed(self._basis.T, by_policy),
            self.equipment.compliance * self._per_vehicle,
        )
        gradient[:, LIMIT] = _mixed(self._sign_sums, by_policy[:, LIMIT]) * per_vehicle[:, None]
        return gradient

    def start(self, values: Array, order: Descend) -> Array:
        return values if order.signs else self.rounded(values)

    def optimiser(self, order: Descend, price: float) -> tuple[Adam, Array]:
        reach = np.full((SETTINGS, 1), order.meters)
        reach[[LEAST_QUEUE, MOST_QUEUE]] *= _QUEUE_STRIDE
        reach[LIMIT] = order.signs
        return Adam(order.memory, _SIZE_MEMORY, _SLIGHT_GRADIENT * price), reach

    def commands(self, values: Array, run: ModelRun, border_in: Array) -> dict[str, Any]:
        """Signs are in its controls, and meters in its law."""
        controls = np.repeat(self.shown(values), self.law.hold, axis=0)[: len(run.flow)]
        law = self.law._replace(safe=expected_limits(self._road, self.law, border_in))
        return {"controls": controls, "law": pack(law, self.settings(values))}

    def limits(self, values: Array) -> Array:
        """[knot, store] what the signs can show: ν, and inf where blank."""
        limits = lawful(self.equipment, values[:, LIMIT] * self._per_vehicle)
        limits[:, self.equipment.cells :] = np.inf
        return limits

    def shown(self, values: Array) -> Array:
        """[block, store] likewise."""
        return self.limits(values)[self._sign_knot]

    def rounded(self, values: Array) -> Array:
        values = np.clip(values, self.lower, self.upper)
        values[:, LIMIT] = np.minimum(self.limits(values) / self._per_vehicle, self.upper[:, LIMIT])
        return values

    def draining(self, vehicles: Array) -> Array:
        """The rule, but letting the present queues go slowly: a burst can break a merge downstream."""
        values = self.initial.copy()
        values[:, LEAST_QUEUE] += np.outer(np.linspace(1, 0.5, len(values)), vehicles * self.law.is_metered)
        return values

    def shifted(self, values: Array, steps: int) -> Array:
        """For a later horizon. The last two knots are left out, since the horizon's end distorts them."""
        knots = np.arange(len(values))
        later = np.minimum(knots + steps / (self.equipment.hold * self.knot_blocks), max(len(knots) - 3, 0))
        return self.initial + _mixed(np.maximum(1 - np.abs(later[:, None] - knots), 0), values - self.initial)


def _splits_seen(law: Law, futures: Futures) -> Singles:
    """[block, store, future] as the roadside will see them: a block late, and as far as it trusts them."""
    road, expected = futures.like, np.repeat(law.going_on[..., None], len(futures), axis=-1)
    turns = np.flatnonzero(road.turn_from < road.stores)
    turns = turns[law.onward[road.turn_from[turns]] == road.turn_to[turns]]
    measured, earlier = expected.copy(), np.arange(len(expected) - 1)
    measured[1:, road.turn_from[turns]] = futures.series.split.take(earlier, 0, mode="clip")[:, turns]
    return expected + law.trust[:, None] * (measured - expected)


def _mixed(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`np.tensordot(weights, rows, 1)`, without its overhead."""
    return np.dot(weights, rows.reshape(len(rows), -1)).reshape(len(weights), *rows.shape[1:])
