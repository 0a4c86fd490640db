"""Choosing the subnetworks: balanced by work, with few cuts, and those away from bottlenecks."""

import math
from collections.abc import Sequence
from itertools import pairwise

import networkx as nx
import numpy as np

from ..dynamics.ctm import simulate
from ..dynamics.network import Network
from ..errors import InputError
from ..settings import Settings

_STORES_AN_AGENT = 20  # a solve grows with the cube of this, and the solves needed with the cuts
_MOST_DEFAULT_AGENTS = 64  # each is a process of about 200 MB
_BOTTLENECK_WEIGHT = 8  # a cut at a link that always runs at capacity counts as this many more
_JUNCTION_WEIGHT = 12  # likewise, for each ramp at a cut
_CUT_COST = 0.04  # of an ordinary cut in a chain, as a share of one agent's work


def default_agents(network: Network) -> int:
    return min(
        len(network.cells), _MOST_DEFAULT_AGENTS, max(2, round(len(network.stores) / _STORES_AN_AGENT))
    )


def partition(
    network: Network,
    agents: int,
    start_s: float,
    steps: int,
    settings: Settings,
    *,
    whole_junctions: bool = False,
) -> dict[str, str]:
    """The region of each mainline link, for a run over that window. Regions are r1, r2, … from upstream.

    `even` and `random` are for comparison: equal numbers of cells, and cuts drawn by the seed.
    `whole_junctions` is for agents that measure their splits and meter by feedback: both need the two sides.
    """
    cells = len(network.cells)
    if agents > cells:
        cause = f"{agents} agents need as many cells, and there are {cells}; use fewer, or --cell-km"
        raise InputError(cause, network.scenario.file or network.scenario.name, "--agents")
    if agents == 1:
        return {link.id: "r1" for link in network.cells}
    graph = _cell_graph(network)
    order = _upstream_first(graph)
    if settings.partition != "balanced":
        firsts = np.arange(1, agents) * cells // agents
        if settings.partition == "random":
            firsts = np.sort(
                np.random.default_rng(settings.seed).choice(np.arange(1, cells), agents - 1, False)
            )
        return _named(network, order, _runs(order, firsts.tolist()))
    _weigh_cuts(graph, network, start_s, steps)
    if whole_junctions:
        _spare_junctions(graph, network)
    is_chain = graph.number_of_edges() == cells - 1 and nx.is_path(graph, order)
    return _named(network, order, _cut_chain(graph, order, agents) if is_chain else _cut_graph(graph, agents))


def partition_at(network: Network, links: Sequence[str]) -> dict[str, str]:
    """The regions that remain when the network is cut at the upstream end of each of these links."""
    file = network.scenario.file or network.scenario.name
    index = {link.id: cell for cell, link in enumerate(network.cells)}
    graph = _cell_graph(network)
    order = _upstream_first(graph)
    cut = []
    for link in links:
        if link not in index:
            raise InputError(f"there is no mainline link {link!r}", file, "--cuts")
        cut += graph.in_edges(index[link])
    graph.remove_edges_from(cut)
    label = {
        cell: number for number, part in enumerate(nx.weakly_connected_components(graph)) for cell in part
    }
    for upstream, cell in cut:
        if label[upstream] == label[cell]:
            cause = f"a cut at {network.cells[cell].id!r} divides nothing: cut the parallel road too"
            raise InputError(cause, file, "--cuts")
    return _named(network, order, label)


def _cell_graph(network: Network) -> nx.DiGraph:
    """Cells weigh one, plus one for each source that feeds them."""
    cells = len(network.cells)
    graph = nx.DiGraph()
    graph.add_nodes_from(range(cells), work=1)
    for origin, target in zip(network.turn_from.tolist(), network.turn_to.tolist(), strict=True):
        if target >= cells or origin == target:
            continue
        if origin < cells:
            graph.add_edge(origin, target)
        else:
            graph.nodes[target]["work"] += 1
    return graph


def _weigh_cuts(graph: nx.DiGraph, network: Network, start_s: float, steps: int) -> None:
    """Prices are hardest to agree on where the flow is pinned at a capacity."""
    lead = min(round((start_s - network.scenario.start_s) / network.dt_s), round(3600 / network.dt_s))
    road = network.road(start_s - lead * network.dt_s, lead + steps)
    flow = simulate(road, network.initial_vehicles).flow[lead:, : road.cells]
    saturated = (flow >= 0.98 * road.capacity[lead:, : road.cells]).mean(axis=0)
    for origin, target, attributes in graph.edges(data=True):
        attributes["weight"] = 1 + _BOTTLENECK_WEIGHT * max(saturated[origin], saturated[target])


def _spare_junctions(graph: nx.DiGraph, network: Network) -> None:
    """A cut at a ramp is the worst, and one that leaves a merge only one cell to look at is next."""
    has_exit = [len(network.scenario.turns[link.id]) > 1 for link in network.cells]
    for origin, target, attributes in graph.edges(data=True):
        is_near = any(graph.nodes[cell]["work"] > 1 for cell in graph.successors(target))
        at_ramps = has_exit[origin] + (graph.nodes[target]["work"] > 1)
        attributes["weight"] += _JUNCTION_WEIGHT * (at_ramps + 0.2 * is_near)


def _upstream_first(graph: nx.DiGraph) -> list[int]:
    groups = nx.condensation(graph)  # a ring road has no upstream end
    depth_first = reversed(list(nx.dfs_postorder_nodes(groups)))  # keeps each branch together
    return [cell for group in depth_first for cell in sorted(groups.nodes[group]["members"])]


def _cut_chain(graph: nx.DiGraph, order: list[int], agents: int) -> dict[int, int]:
    """Exactly, by dynamic programming over where each part ends."""
    work = np.cumsum([0] + [graph.nodes[cell]["work"] for cell in order])
    share = (work[None, :] - work[:, None]) * agents / work[-1]
    cost = np.where(share > 0, share**2, np.inf)  # [first, end] of a part
    cost[1:-1] += np.array([_CUT_COST * graph.edges[edge]["weight"] for edge in pairwise(order)])[:, None]
    best, choices = cost[0], []
    for _ in range(agents - 1):
        total = best[:, None] + cost
        choices.append(total.argmin(axis=0))
        best = total.min(axis=0)
    firsts = [len(order)]
    for choice in reversed(choices):
        firsts.insert(0, choice[firsts[0]])
    return _runs(order, firsts)


def _runs(order: list[int], firsts: list[int]) -> dict[int, int]:
    """Labels for consecutive runs of cells, which start at these positions."""
    return dict(
        zip(order, np.searchsorted(firsts, np.arange(len(order)), side="right").tolist(), strict=True)
    )


def _cut_graph(graph: nx.DiGraph, agents: int) -> dict[int, int]:
    import pymetis

    plain = graph.to_undirected()
    label: Sequence[int] = [0] * len(plain)
    if plain.number_of_edges():
        _, label = pymetis.part_graph(
            agents,
            pymetis.CSRAdjacency(
                np.cumsum([0] + [plain.degree[cell] for cell in plain]).tolist(),
                [other for cell in plain for other in plain[cell]],
            ),
            vweights=[plain.nodes[cell]["work"] for cell in plain],
            eweights=[math.ceil(4 * edge["weight"]) for cell in plain for edge in plain[cell].values()],
            recursive=True,
            options=pymetis.Options(seed=1, ncuts=8),
        )
    parts = [[cell for cell in _upstream_first(graph) if label[cell] == number] for number in set(label)]
    while len(parts) < agents:  # METIS leaves parts empty when they would be small
        largest = max(parts, key=len)
        parts.append(largest[len(largest) // 2 :])
        del largest[len(largest) // 2 :]
    return {cell: number for number, part in enumerate(parts) for cell in part}


def _named(network: Network, order: list[int], label: dict[int, int]) -> dict[str, str]:
    names: dict[int, str] = {}
    return {network.cells[cell].id: names.setdefault(label[cell], f"r{len(names) + 1}") for cell in order}
