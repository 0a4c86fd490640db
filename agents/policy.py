"""The variables of a plan over many futures: the feedback law's settings, at knots some minutes apart."""

from dataclasses import dataclass

import numpy as np

from ..dynamics.actuators import Equipment, lawful, longest_queue
from ..dynamics.feedback import BUFFER, LEAST_QUEUE, LIMIT, MARGIN, MOST_QUEUE, SETTINGS, law_of
from ..dynamics.lanes import Singles
from ..dynamics.network import Network, Road
from ..dynamics.scenario import Array

_HAIR_VEH = 0.01  # a least queue at which a meter just binds, and so has a gradient
_ROOMY_VEH = 500.0  # stands in for a storage that has no limit


@dataclass(frozen=True)
class Shape:
    knot_s: float = 240.0  # with a variable for every minute, a plan would fit its own few futures
    # The simple rule. Both are shares of what a merge can pass in a block, and grow with the counts' error.
    buffer: float = 0.07
    margin: float = 0.0
    buffer_for_error: float = 1.4
    margin_for_error: float = 0.2
    widest: float = 0.5  # that a plan may make either of them


class Policy:
    """Variables are [knot, setting, store], in vehicles. Between knots, only limits stay constant."""

    shape = Shape()

    def __init__(
        self,
        network: Network,
        road: Road,
        equipment: Equipment,
        drop: Array,
        error: float,
        *,
        frees_queues: bool,
    ) -> None:
        """`road` is the expected future, and `error` that of the counts which the law will see.

        Unless `frees_queues`, every ramp may hold from nothing to its storage, and only behind a queue.
        """
        shape, hold, cells, fitted = self.shape, equipment.hold, road.cells, equipment.fitted
        self.equipment, self.law = equipment, law_of(network, road, equipment, drop, error)
        blocks = np.arange(-(-road.steps // hold))
        self.knot_blocks = max(1, round(shape.knot_s / (hold * network.dt_s)))
        knots = np.arange(0, len(blocks) + self.knot_blocks - 1, self.knot_blocks)
        self._basis = np.maximum(1 - np.abs(blocks[:, None] - knots) / self.knot_blocks, 0).astype(np.float32)
        sign_blocks = (
            -(-max(self.knot_blocks, equipment.sign_hold // hold) // self.knot_blocks) * self.knot_blocks
        )
        self._sign_knot = blocks // sign_blocks * sign_blocks // self.knot_blocks
        self._sign_sums = (self._sign_knot == np.arange(len(knots))[:, None]).astype(np.float32)

        meters, signs = self.law.is_metered, np.flatnonzero(fitted[:cells])
        merges = np.unique(self.law.onward[meters])
        passing = hold * road.capacity[0, merges]
        storage = np.minimum(longest_queue(equipment, road.arrivals.mean(axis=0)[None], 1), _ROOMY_VEH)[
            meters
        ]
        self._per_vehicle = np.ones(road.stores)  # ν
        self._per_vehicle[:cells] = equipment.highest[:cells] ** 2 / np.maximum(
            road.capacity[0, :cells], 1e-6
        )
        self.rule = np.zeros((len(knots), SETTINGS, road.stores))
        self.rule[:, BUFFER, merges] = (shape.buffer + shape.buffer_for_error * error) * passing
        self.rule[:, MARGIN, merges] = (shape.margin + shape.margin_for_error * error) * passing
        self.rule[:, LEAST_QUEUE, meters], self.rule[:, MOST_QUEUE, meters] = _HAIR_VEH, storage
        self.rule[:, LIMIT] = 1 / self._per_vehicle
        self.rule[:, LIMIT, signs] *= equipment.highest[signs]
        self.lower, self.upper = self.rule.copy(), self.rule.copy()
        fragile = merges[drop[merges] > 0]
        for setting in (MARGIN, BUFFER):
            self.lower[:, setting, merges], self.upper[:, setting, merges] = np.outer(
                [-int(frees_queues), 1], shape.widest * passing
            )
            self.rule[:, setting, fragile] = -self.law.reserve[fragile] * hold * road.capacity[0, fragile]
            self.upper[:, setting, fragile] = self.rule[:, setting, fragile]
        if frees_queues:
            self.upper[:, LEAST_QUEUE, meters], self.lower[:, MOST_QUEUE, meters] = storage, 0.0
        self.lower[:, LIMIT, signs] = (equipment.lowest / self._per_vehicle)[signs]

    def settings(self, variables: Array) -> Singles:
        """[block, setting, store]"""
        settings = _mixed(self._basis, variables.astype(np.float32))
        settings[:, LIMIT] = variables[self._sign_knot, LIMIT] * self._per_vehicle
        return settings

    def gradients(self, by_settings: Singles) -> Singles:
        """[knot, setting, store, future]"""
        gradients = _mixed(self._basis.T, by_settings)
        gradients[:, LIMIT] = _mixed(self._sign_sums, by_settings[:, LIMIT]) * self._per_vehicle[:, None]
        return gradients

    def limits(self, variables: Array) -> Array:
        """[knot, store] what the signs can show: ν, and inf where blank."""
        limits = lawful(self.equipment, variables[:, LIMIT] * self._per_vehicle)
        limits[:, self.equipment.cells :] = np.inf
        return limits

    def shown(self, variables: Array) -> Array:
        """[block, store] likewise."""
        return self.limits(variables)[self._sign_knot]

    def rounded(self, variables: Array) -> Array:
        variables = np.clip(variables, self.lower, self.upper)
        variables[:, LIMIT] = np.minimum(self.limits(variables) / self._per_vehicle, self.upper[:, LIMIT])
        return variables

    def draining(self, vehicles: Array) -> Array:
        """The rule, but letting the present queues go slowly: a burst can break a merge downstream."""
        variables = self.rule.copy()
        variables[:, LEAST_QUEUE] += np.outer(
            np.linspace(1, 0.5, len(variables)), vehicles * self.law.is_metered
        )
        return variables

    def shifted(self, variables: Array, steps: int) -> Array:
        """For a later horizon. The last two knots are left out, since the horizon's end distorts them."""
        knots = np.arange(len(variables))
        later = np.minimum(knots + steps / (self.equipment.hold * self.knot_blocks), max(len(knots) - 3, 0))
        return self.rule + _mixed(np.maximum(1 - np.abs(later[:, None] - knots), 0), variables - self.rule)


def _mixed(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`np.tensordot(weights, rows, 1)`, without its overhead."""
    return np.dot(weights, rows.reshape(len(rows), -1)).reshape(len(weights), *rows.shape[1:])
