"""What one more vehicle costs on an empty road: the time that it has left to travel."""

import numpy as np

from ..kernels import kernel
from ..network import Road
from ..scenario import Array

_MOST_DENSE = 300  # stores; beyond, SciPy's sparse solver repays its import


def cost_to_exit(road: Road, weights: Array, beyond_outlets: Array) -> Array:
    """[store] the mean of the weighted steps to the exit at free speed, with the last step's splits.

    `beyond_outlets` is the same for a vehicle that crosses each outlet.
    """
    stores, cells, split = road.stores, road.cells, road.split[-1]
    own = road.turn_from < stores
    inner, outer = own & (road.turn_to < cells), own & (road.turn_to >= cells)
    known = weights / road.speed[-1]
    np.add.at(known, road.turn_from[outer], split[outer] * beyond_outlets[road.turn_to[outer] - cells])
    turns, diagonal = (road.turn_from[inner], road.turn_to[inner]), 1 + 1e-9  # a ring may have no way out
    if stores > _MOST_DENSE:
        from scipy.sparse import csc_matrix, identity
        from scipy.sparse.linalg import spsolve

        onward = csc_matrix((split[inner], turns), shape=(stores, stores))
        return np.asarray(spsolve(diagonal * identity(stores, format="csc") - onward, known))
    system = diagonal * np.eye(stores)
    np.subtract.at(system, turns, split[inner])
    return np.linalg.solve(system, known)


@kernel
def inlet_prices(road: Road, weights: Array, terminal: Array, outlet_prices: Array) -> Array:
    """[step, inlet] the vehicle-steps that a vehicle entering in each step adds to the objective.

    `terminal` is the charge on a vehicle left in each store; `outlet_prices` is like the result.
    """
    steps, stores = road.speed.shape
    prices = np.empty((steps, road.inlets))
    value = terminal.copy()
    onward = np.empty(stores + road.inlets)
    for t in range(steps - 1, -1, -1):
        onward[:] = 0.0
        for m in range(len(road.turn_from)):
            to = road.turn_to[m]
            ahead = value[to] if to < road.cells else outlet_prices[t, to - road.cells]
            onward[road.turn_from[m]] += road.split[t, m] * ahead
        for e in range(road.inlets):
            prices[t, e] = onward[stores + e]
        for e in range(stores):
            value[e] = (
                weights[min(t, len(weights) - 1), e]
                + (1 - road.speed[t, e]) * value[e]
                + road.speed[t, e] * onward[e]
            )
    return prices
