"""Generating the paths that drivers choose among."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import yen

from ...errors import InputError
from ..assignment.network import RoadNetwork, Trips, require_joined
from .problem import Paths

_MAX_PATHS = 100_000  # said at once: the loading would run out of memory, after a long search


def generate_paths(network: RoadNetwork, trips: Trips, count: int = 5) -> Paths:
    """For each pair, the `count` fastest paths at free flow that visit no node twice (Yen's algorithm)."""
    if count < 1:
        raise InputError(f"each pair needs at least one path, not {count}")
    if count * len(trips.volume) > _MAX_PATHS:
        cause = (
            f"{count} paths for each of {len(trips.volume):,} pairs exceed the limit of {_MAX_PATHS:,} paths"
        )
        raise InputError(cause, trips.source)
    nodes, links = len(network.node_ids), len(network.tail)
    # Each link becomes a vertex between its ends, which keeps parallel links apart.
    middle = nodes + np.arange(links)
    half_time = np.maximum(network.free_flow_time, 1e-9) / 2  # a zero would be read as no edge
    paths: list[tuple[tuple[int, ...], ...]] = [()] * len(trips.volume)
    for origin in np.unique(trips.origin):
        usable = network.through[network.tail] | (network.tail == origin)
        starts = np.concatenate([network.tail[usable], middle]).astype(np.int32)
        ends = np.concatenate([middle[usable], network.head]).astype(np.int32)
        weights = np.concatenate([half_time[usable], half_time])
        graph = sparse.csr_array((weights, (starts, ends)), shape=(nodes + links, nodes + links))
        for pair in np.flatnonzero(trips.origin == origin):
            destination = trips.destination[pair]
            _, trees = yen(graph, origin, destination, count, return_predecessors=True)
            paths[pair] = tuple(_links(before, origin, destination, nodes) for before in trees)
    require_joined(network, trips, np.array([bool(found) for found in paths]))
    return tuple(paths)


def _links(before: np.ndarray, origin: int, node: int, nodes: int) -> tuple[int, ...]:
    links = []
    while node != origin:
        links.append(int(before[node]) - nodes)
        node = before[before[node]]
    return tuple(reversed(links))
