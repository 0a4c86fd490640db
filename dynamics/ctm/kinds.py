"""The cell transmission models by name. They differ in their merges and in what a queue does to capacity."""

from typing import NamedTuple

import numpy as np

from ..network import Network, Road
from ..scenario import Array
from .capacity import SETTLING_S, factors_of_the_day, thresholds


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
USUAL_SPREAD = 0.03  # of capacity between days; the discharge of I-405N and I-210 varies by 3 to 4 %


class CellModel(NamedTuple):
    """One kind, on one network."""

    priority: Array  # [turn]; empty where room is shared in proportion to demand
    drop: Array  # [cell]
    settling: float = 0.0  # the share of the way that a breakdown goes in a step; 0 unless it lasts


def cell_model(network: Network, name: str) -> CellModel:
    """A link's priority is its number of lanes, unless the file says otherwise."""
    kind, priority, drop = KINDS[name], np.zeros(0), np.zeros(len(network.cells))
    if kind.has_priorities:
        weights = [link.merge_priority or link.lanes for link in network.stores + network.inlets]
        priority = np.array(weights, dtype=float)[network.turn_from]
    if kind.usual_drop is not None:
        drop[:] = [kind.usual_drop if c.capacity_drop is None else c.capacity_drop for c in network.cells]
    return CellModel(priority, drop, float(-np.expm1(-network.dt_s / SETTLING_S)) if kind.lasts else 0.0)


def by_chance(road: Road, network: Network, model: CellModel, start_s: float, seed: int) -> Road:
    """The road from `start_s` on the day of that seed: its capacities, and the loads that break them down."""
    if not model.settling:
        return road
    ids, factors = [cell.id for cell in network.cells], np.ones(road.stores)
    spread = np.array([USUAL_SPREAD if c.capacity_spread is None else c.capacity_spread for c in network.cells])
    if spread.any():
        factors[: road.cells] = factors_of_the_day(ids, spread, seed)
    times_s = start_s + (np.arange(road.steps) + 0.5) * network.dt_s
    return road._replace(
        capacity=road.capacity * factors,
        jam=road.jam * factors[: road.cells],
        threshold=thresholds(ids, model.drop, times_s, seed),
    )
