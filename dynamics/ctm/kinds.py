"""The cell transmission models by name. They differ in their merges and in what a queue does to capacity."""

from typing import NamedTuple

import numpy as np

from ..network import Network
from ..scenario import Array
from .capacity import SETTLING_S


class Kind(NamedTuple):
    has_priorities: bool = False
    usual_drop: float | None = None  # where a link states none. None: it ignores those that are stated, too
    lasts: bool = False  # a cell breaks down at random, and stays down until its queue has gone


KINDS = {
    "linknode": Kind(),
    "priority": Kind(has_priorities=True),
    "capacity-drop": Kind(usual_drop=0.1),
    "priority-drop": Kind(has_priorities=True, usual_drop=0.0),
    "breakdown": Kind(usual_drop=0.05, lasts=True),  # the mean of 27 bottlenecks in the Twin Cities
}


class CellModel(NamedTuple):
    """One kind, on one network."""

    priority: Array  # [turn]; empty where room is shared in proportion to demand
    drop: Array  # [cell]
    settling: float = 0.0  # the share of the way that a breakdown goes in a step; 0 unless it lasts

    def differs_from(self, other: "CellModel") -> bool:
        return not (np.array_equal(self.priority, other.priority) and np.array_equal(self.drop, other.drop))


def cell_model(network: Network, name: str) -> CellModel:
    """A link's priority is its number of lanes, unless the file says otherwise."""
    kind, priority, drop = KINDS[name], np.zeros(0), np.zeros(len(network.cells))
    if kind.has_priorities:
        weights = [link.merge_priority or link.lanes for link in network.stores + network.inlets]
        priority = np.array(weights, dtype=float)[network.turn_from]
    if kind.usual_drop is not None:
        drop[:] = [kind.usual_drop if c.capacity_drop is None else c.capacity_drop for c in network.cells]
    return CellModel(priority, drop, float(-np.expm1(-network.dt_s / SETTLING_S)) if kind.lasts else 0.0)
