"""How the feedback law looks across a border, at the cells beyond it that can break down.

An inlet's second border series is the most that its cell welcomes, or 0 if that is all that it could pass.
Derivatives do not follow it.
"""

import numpy as np

from ..network import Road
from ..scenario import Array
from .frames import Graph, Now
from .law import NO_LIMIT, Law
from .simd import Row, Singles, compiled, higher, lower, where

_LEAST = 1e-3  # vehicles a step


@compiled
def tell_limits(graph: Graph, law: Law, block: int, welcome: Row, border_out: Row) -> None:
    for m in range(graph.first_turn[graph.stores], graph.turns):
        j, at = graph.target[m], 2 * (graph.source[m] - graph.stores) + 1
        if j < graph.cells:
            border_out[at] = where(welcome[j] < law.capacity[block, j], higher(welcome[j], _LEAST), 0.0)


@compiled
def hear_limits(graph: Graph, now: Now, law: Law, border_in: Row, bound: Row) -> None:
    """Fills in the most that each cell may carry."""
    for e in range(graph.cells):
        bound[e] = NO_LIMIT
        for m in range(graph.first_turn[e], graph.first_turn[e + 1] if law.heeds[e] else 0):
            if graph.target[m] >= graph.cells:
                limit = border_in[2 * (graph.elements - graph.stores + graph.target[m] - graph.cells) + 1]
                bound[e] = lower(bound[e], where(limit > 0.0, limit / higher(now.split[m], _LEAST), NO_LIMIT))


def expected_limits(road: Road, law: Law, border_in: Array) -> Singles:
    """[block, store] the same, in the median future."""
    bound, told = law.safe.copy(), border_in[:: law.hold, road.inlets :, 1]
    for m in np.flatnonzero((road.turn_to >= road.cells) & (road.turn_from < road.cells)):
        limits, e = told[:, road.turn_to[m] - road.cells], road.turn_from[m]
        if law.heeds[e] and limits.any():
            limit = np.quantile(np.where(limits > 0, limits, np.inf), 0.5, axis=-1, method="lower")
            bound[:, e] = np.minimum(bound[:, e], limit / np.maximum(road.split[:: law.hold, m], _LEAST))
    return bound
