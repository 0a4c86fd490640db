"""How equilibrium flows answer a small change in link costs (Patriksson, 2004)."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import cg

from .equilibrium import Equilibrium

_DENSE_LIMIT = 3000  # cycles


def flow_response(equilibrium: Equilibrium) -> Callable[[np.ndarray], np.ndarray]:
    """The linear map from a change dc in link costs, at fixed flows, to the change dq in equilibrium flows.

    Flow can only move between routes in use: dq = Z·v, where each column of Z is a pair of alternative
    segments. Their costs stay equal, Zᵀ·(H·dq + dc) = 0, with H the slopes of the link costs. So
    dq = −Z·(ZᵀHZ)⁺·Zᵀ·dc. The map is symmetric, so one solve gives a whole gradient.
    """
    cycles = _cycles(equilibrium)
    if not cycles.shape[1]:
        return np.zeros_like
    curvature = cycles.T @ sparse.diags_array(equilibrium.loads.slope) @ cycles
    # Cycles need not be independent. A small ridge picks one v; dq is the same for all of them.
    diagonal = curvature.diagonal()
    ridge = 1e-10 * diagonal + 1e-14 * (diagonal.max() or 1.0)
    curvature = curvature + sparse.diags_array(ridge)
    if cycles.shape[1] <= _DENSE_LIMIT:
        factor = linalg.cho_factor(curvature.toarray())
        return lambda change: -(cycles @ linalg.cho_solve(factor, cycles.T @ change))
    scaling = sparse.diags_array(1 / (diagonal + ridge))
    return lambda change: -(cycles @ cg(curvature, cycles.T @ change, rtol=1e-8, M=scaling)[0])


def _cycles(equilibrium: Equilibrium) -> sparse.csc_array:
    """For each bush, the cycles that its used links close over a tree of used links: +1 out, −1 back."""
    graph, bushes = equilibrium.graph, equilibrium.bushes
    tail, head = graph.tail.tolist(), graph.head.tolist()
    found: dict[tuple[tuple[int, ...], ...], None] = {}
    for bush, origin in enumerate(equilibrium.demand.origin.tolist()):
        flow = bushes.flow[bush, : bushes.core[bush]]
        used = bushes.links[bush, : len(flow)][flow > 1e-11 * flow.max(initial=0)]
        way_in, depth = {}, {origin: 0}
        for link in used.tolist():
            if tail[link] not in depth:
                continue
            if head[link] not in depth:
                way_in[head[link]], depth[head[link]] = link, depth[tail[link]] + 1
                continue
            sides: tuple[list[int], list[int]] = [link], []
            ends = [tail[link], head[link]]
            while ends[0] != ends[1]:
                deeper = depth[ends[1]] > depth[ends[0]]
                sides[deeper].append(way_in[ends[deeper]])
                ends[deeper] = tail[sides[deeper][-1]]
            found[tuple(sorted(map(tuple, sides)))] = None
    rows = [link for out, back in found for link in out + back]
    signs = [sign for out, back in found for sign in [1.0] * len(out) + [-1.0] * len(back)]
    starts = np.cumsum([0] + [len(out) + len(back) for out, back in found])
    return sparse.csc_array((signs, np.array(rows, int), starts), shape=(len(tail), len(found)))
