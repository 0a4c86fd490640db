"""The link-node model with each min replaced by inequalities (Reilly and Bayen 2015, eqs 30–32).

    0 ≤ f_e ≤ min(ν_e·n_e, F_e)                   for every cell and source
    Σ_e β_ej·f_e ≤ min(w_j·(N_j − n_j), F_j)      for every cell

Any flows that obey these can be produced by meters and speed limits: `controls_for` says how.
"""

from typing import NamedTuple

import numpy as np

from ..network import Road
from ..objective import Charges
from ..scenario import Array
from .diversion import Diversion
from .staged import Block, Programme, entries


class Statement(NamedTuple):
    """The first arguments of `relax`."""

    road: Road
    vehicles: Array
    charges: Charges
    least_flow: Array | None = None


def relax(
    road: Road,
    vehicles: Array,
    charges: Charges,
    least_flow: Array | None = None,
    diversion: Diversion | None = None,
) -> Programme:
    """The programme for one horizon.

    Its inputs are the flows out of all elements, then the vehicles beyond storage in each store that has
    a limit, then the flows that `diversion` advises. Its shared quantities are the flows through the inlets,
    then through the outlets.
    `least_flow`, [step, element], takes the place of the 0 below f.
    """
    steps, cells, stores = road.steps, road.cells, road.stores
    elements = stores + road.inlets
    limited = np.flatnonzero(np.isfinite(charges.storage))
    diversion, first_advised = diversion or Diversion(), elements + len(limited)
    inputs = first_advised + len(diversion.free_turns)
    cell, store, every_input = np.arange(cells), np.arange(stores), np.arange(inputs)
    source, target, weight = diversion.turning(road, first_advised)
    inner = target < cells
    feeder, fed, split = source[inner], target[inner], weight[inner]

    floor = np.zeros((inputs, steps))
    if least_flow is not None:
        floor[:elements] = least_flow.T
    excess = np.arange(len(limited))
    inequalities: list[tuple[list[Block], Array]] = [  # terms ≤ right-hand side
        ([(every_input, every_input, -1.0)], -floor),
        ([(store, store, 1.0), (store, inputs + store, -road.speed.T)], np.zeros((stores, steps))),
        ([(store, store, 1.0)], road.capacity.T),
        ([(fed, feeder, split), (cell, inputs + cell, road.wave.T)], (road.wave * road.jam).T),
        ([(fed, feeder, split)], road.capacity.T[:cells]),
        (
            [(excess, inputs + limited, 1.0), (excess, elements + excess, -1.0)],
            np.repeat(charges.storage[limited, None], steps, axis=1),
        ),
        (diversion.rows(road, first_advised), np.zeros((len(diversion.choices), steps))),
    ]
    starts = np.cumsum([0] + [len(bound) for _, bound in inequalities])
    rows = [
        (start + row, column, value)
        for start, (terms, _) in zip(starts, inequalities, strict=False)
        for row, column, value in terms
    ]
    cost = np.zeros((inputs + stores, steps))
    cost[elements:first_advised] = charges.overflow
    cost[inputs:] = charges.weights.T
    inlet = np.arange(road.inlets)
    leaving = (road.inlets + target[~inner] - cells, source[~inner], weight[~inner])
    return Programme(
        inputs=inputs,
        initial=np.array(vehicles, dtype=float),
        moves=entries(stores, steps, [(store, store, -1.0), (fed, feeder, split)]),
        drift=np.ascontiguousarray(road.arrivals.T),
        rows=entries(int(starts[-1]), steps, rows),
        bounds=np.ascontiguousarray(np.vstack([bound for _, bound in inequalities])),
        cost=cost,
        terminal=np.array(charges.terminal, dtype=float),
        shared=entries(road.inlets + road.outlets, steps, [(inlet, stores + inlet, 1.0), leaving]),
    )


def controls_for(road: Road, vehicles: Array, flow: Array, slack: float = 0.0) -> Array:
    """The controls under which the model follows a solution: c = r at a source, ν = f / n in a cell.

    `vehicles` and `flow` are by step, like a trajectory's. A control is released where it would hold back
    no more than the share `slack` of what the element sends anyway.
    """
    held = np.maximum(vehicles[:-1], 0.0)
    planned = np.maximum(flow[:, : road.stores], 0.0)
    controls = planned.copy()
    controls[:, : road.cells] /= np.maximum(held[:, : road.cells], 1e-12)
    free = np.minimum(road.speed * held, road.capacity)
    return np.where(planned >= (1 - slack) * free - 1e-9, np.inf, controls)
