"""Planning beside a neighbour that does not answer.

The agent takes the neighbour to do what it last forecast. In the optimisation the flows across that border
are held at those with no control: the silent side has agreed to nothing else, and is left no worse off.
"""

from collections.abc import Collection

import numpy as np

from ..dynamics.ctm.simulate import open_borders
from ..dynamics.network import Indices, Road
from ..dynamics.scenario import Array
from .consensus import Consensus, LocalSolver, Penalty, Solution

_CAUTION = 0.9  # a plan made for more traffic than comes would starve the bottleneck
_STIFFNESS = 500.0  # times price scale / flow scale: a held flow strays by a fifth of a percent at most


def guess_borders(road: Road, vehicles: Array) -> Array:
    """The borders as this side's own counts suggest, erring towards less control.

    Inflows stay a little below what they are now. Outlets take everything: a queue before one may be of the
    agent's own making, and to plan for it would keep it there.
    """
    guess = np.repeat(open_borders(road), road.steps, axis=0)
    capacity = road.capacity[0, : road.cells]
    send = np.minimum(road.speed[0] * vehicles, road.capacity[0])
    congested = road.wave[0] * (road.jam[0] - vehicles[: road.cells]) < 0.98 * capacity
    inner = (road.turn_from < road.stores) & (road.turn_to < road.cells)
    known = np.bincount(road.turn_to[inner], road.split[0, inner] * send[road.turn_from[inner]], road.cells)
    wanted = np.where(congested, capacity, np.maximum(send[: road.cells] - known, 0.0))
    fed = road.turn_to[road.turn_from >= road.stores]
    guess[:, : road.inlets, 0] = _CAUTION * wanted[fed] / np.bincount(fed)[fed]
    return guess


def hold_flows(consensus: Consensus, absent: Collection[str]) -> None:
    """Settle all that the relaxed programme's consensus would wait for from these neighbours."""
    for neighbour in consensus.edges.keys() & absent:
        edge = consensus.edges[neighbour]
        consensus.edges = {name: other for name, other in consensus.edges.items() if name != neighbour}
        stiff = _STIFFNESS * edge.scale[1] / edge.scale[0]
        consensus.solver = _Held(consensus.solver, edge.rows, edge.own[0], stiff)


class _Held:
    """A solver whose shared values in `rows` are held at `values`."""

    def __init__(self, solver: LocalSolver, rows: Indices, values: Array, rho: Array) -> None:
        self._solver, self._rows, self._values, self._rho = solver, rows, values, rho

    def solve(self, penalty: Penalty, accuracy: float, deadline: float) -> Solution:
        penalty.z[self._rows], penalty.rho[self._rows] = self._rho * self._values, self._rho
        return self._solver.solve(penalty, accuracy, deadline)
