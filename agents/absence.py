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

_STIFFNESS = 500.0  # times price scale / flow scale: a held flow strays by a fifth of a percent at most


def guess_surroundings(road: Road, vehicles: Array) -> Surroundings:
    """The borders if they stay as this side's own counts suggest that they are now."""
    guess = Surroundings.unlimited(np.zeros((road.inlets + road.outlets, road.steps)))
    counts, capacity = vehicles[: road.cells], road.capacity[0, : road.cells]
    send = np.minimum(road.speed[0] * vehicles, road.capacity[0])
    room = np.maximum(road.wave[0] * (road.jam[0] - counts), 0.0)
    congested = room < 0.98 * capacity
    inner = (road.turn_from < road.stores) & (road.turn_to < road.cells)
    known = np.bincount(road.turn_to[inner], road.split[0, inner] * send[road.turn_from[inner]], road.cells)
    from_inlet = road.turn_from >= road.stores
    inlets_into = np.bincount(road.turn_to[from_inlet], minlength=road.cells)
    for turn, (origin, target) in enumerate(zip(road.turn_from, road.turn_to, strict=True)):
        if origin >= road.stores:
            wanted = capacity[target] if congested[target] else max(send[target] - known[target], 0.0)
            guess.offered[origin - road.stores] = wanted / inlets_into[target]
        elif target >= road.cells and origin < road.cells and congested[origin]:
            row = road.inlets + target - road.cells
            guess.limit[row] = np.maximum(guess.limit[row], 0.0) + road.split[0, turn] * room[origin]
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
