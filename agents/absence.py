"""Planning beside a neighbour that does not answer.

The agent takes the neighbour to do what it last forecast. In the optimisation the flows across that border
are held at those with no control: the silent side has agreed to nothing else, and is left no worse off.
"""

from collections.abc import Collection, Mapping

import numpy as np

from ..dynamics.network import Indices, Road
from ..dynamics.scenario import Array
from .consensus import Consensus, LocalSolver, Penalty, Solution
from .descent import Descent
from .exchange import Exchange, Surroundings
from .peer import Stage

_CAUTION = 0.9  # a plan made for more traffic than comes would starve the bottleneck
_STIFFNESS = 500.0  # times price scale / flow scale: a held flow strays by a fifth of a percent at most


def guess_surroundings(road: Road, vehicles: Array) -> Surroundings:
    """The borders as this side's own counts suggest, erring towards less control.

    Inflows stay a little below what they are now. Outlets take everything: a queue before one may be of the
    agent's own making, and to plan for it would keep it there.
    """
    guess = Surroundings.unlimited(np.zeros((road.inlets + road.outlets, road.steps)))
    capacity = road.capacity[0, : road.cells]
    send = np.minimum(road.speed[0] * vehicles, road.capacity[0])
    congested = road.wave[0] * (road.jam[0] - vehicles[: road.cells]) < 0.98 * capacity
    inner = (road.turn_from < road.stores) & (road.turn_to < road.cells)
    known = np.bincount(road.turn_to[inner], road.split[0, inner] * send[road.turn_from[inner]], road.cells)
    wanted = np.where(congested, capacity, np.maximum(send[: road.cells] - known, 0.0))
    fed = road.turn_to[road.turn_from >= road.stores]
    guess.offered[: road.inlets] = _CAUTION * (wanted[fed] / np.bincount(fed)[fed])[:, None]
    return guess


def expected_surroundings(guess: Surroundings, said: Surroundings, steps_left: Array) -> Surroundings:
    """What was `said`, for the steps that it has left at each crossing, and the guess from there on."""
    holds = np.arange(guess.offered.shape[1]) < steps_left[:, None]
    return Surroundings(
        np.where(holds, said.offered, guess.offered), np.where(holds, said.limit, guess.limit)
    )


def stand_in(
    stage: Stage, absent: Collection[str], crossings: Mapping[str, Indices], expected: Surroundings
) -> None:
    """Settle everything that the stage would wait for from these neighbours."""
    for neighbour in absent:
        rows = crossings[neighbour]
        if isinstance(stage, Exchange):
            payload = {name: np.zeros(shape) for name, shape in stage.expects(neighbour).items()}
            stage.absorb(
                neighbour, payload | {"offered": expected.offered[rows], "limit": expected.limit[rows]}
            )
        elif isinstance(stage, Consensus) and neighbour in stage.edges:
            edge = stage.edges[neighbour]
            stage.edges = {name: other for name, other in stage.edges.items() if name != neighbour}
            stage.solver = _Held(stage.solver, rows, edge.own[0], _STIFFNESS * edge.scale[1] / edge.scale[0])
        elif isinstance(stage, Descent) and neighbour in stage.crossings:
            # It keeps the series that it took from the forecast, and must only be told not to wait.
            series = {"series": stage.heard[:, rows], "prices": stage.prices[:, rows]}
            stage.absorb(neighbour, series | {"solves": np.array([np.inf])})


class _Held:
    """A solver whose shared values in `rows` are held at `values`."""

    def __init__(self, solver: LocalSolver, rows: Indices, values: Array, rho: Array) -> None:
        self._solver, self._rows, self._values, self._rho = solver, rows, values, rho

    def solve(self, penalty: Penalty, accuracy: float, deadline: float) -> Solution:
        penalty.z[self._rows], penalty.rho[self._rows] = self._rho * self._values, self._rho
        return self._solver.solve(penalty, accuracy, deadline)
