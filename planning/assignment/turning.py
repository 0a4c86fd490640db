"""How much traffic turns from each link to the next, at user equilibrium."""

from collections import defaultdict

import numpy as np

from .costs import cost_table
from .equilibrium import Equilibrium
from .network import RoadNetwork, Trips

_MOST_ITERATIONS = 200


def turning_flows(
    network: RoadNetwork, trips: Trips, gap: float
) -> tuple[np.ndarray, dict[tuple[int, int], float]]:
    """The flow on each link, and by (link, next link).

    An equilibrium leaves turns open. Here one origin's drivers leave a node alike, however they came to it.
    """
    table = cost_table(network)
    equilibrium = Equilibrium(network, trips, table)
    for _ in zip(range(_MOST_ITERATIONS), equilibrium.iterate(table, gap), strict=False):
        pass
    leaving = defaultdict(list)
    for link, node in enumerate(network.tail.tolist()):
        leaving[node].append(link)
    pairs = [(link, after) for link, node in enumerate(network.head.tolist()) for after in leaving[node]]
    before, after = np.array(pairs, dtype=int).reshape(-1, 2).T
    loads, turns, bushes = np.zeros(len(network.tail)), np.zeros(len(pairs)), equilibrium.bushes
    for links, flows, size in zip(bushes.links, bushes.flow, bushes.size, strict=True):
        flow = np.bincount(links[:size], flows[:size], len(loads))
        arriving = np.bincount(network.head, flow, len(network.node_ids))[network.head[before]]
        turns += flow[before] * flow[after] / np.where(arriving > 0, arriving, 1.0)
        loads += flow
    return loads, dict(zip(pairs, turns.tolist(), strict=True))
