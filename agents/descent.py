"""ADMM with adjoint steps for its solves: the same Consensus, for a fixed number of solves.

Each side's ρ is about its neighbour's curvature, as in consensus.py, but here that is known beforehand. A
series that goes out can hardly be moved by its sender, so the copy at the other end gets a stiff ρ. The cost
of that copy is linear between two kinks, so the sender gets a soft one. `--rho` gives both the same.
"""

import math
import time
from collections.abc import Collection, Mapping

import numpy as np

from ..dynamics.network import Indices
from ..dynamics.scenario import Array
from .consensus import Consensus, Edge
from .messages import Payload
from .options import AgentOptions
from .orders import Descend, Figures
from .solvers.adjoint import AdjointSolver

_SOFT, _STIFF = 0.05, 100.0  # ρ of a series that goes out, and of a copy; times price scale / flow scale


def penalties(scale: Array, order: Descend, options: AgentOptions) -> Array:
    """[y or h, crossing, 1] ρ. `scale` is [x or λ, crossing, 1]."""
    if not options.preset.uses_prices:  # each copy is what the neighbour sent, and nothing has a price
        return np.multiply.outer([0.0, 1.0], np.ones_like(scale[0]))
    if options.settings.rho:
        return np.full_like(scale, options.settings.rho)
    return np.multiply.outer([_SOFT, order.stiffness * _STIFF], scale[1] / scale[0])


def border_edges(
    solver: AdjointSolver, crossings: Mapping[str, Indices], inlets: int, scale: Array, rho: Array
) -> tuple[dict[str, Edge], tuple[int, int]]:
    """With the shape of what is shared."""
    (x, prices), count = solver.start(), scale.shape[1]
    scale, rho, edges = np.concatenate([scale, scale], axis=1), np.concatenate(rho), {}
    for neighbour, own in crossings.items():
        # On both sides, each crossing's series that goes downstream comes before the one that goes upstream.
        rows = np.array([(k + count, k) if k < inlets else (k, k + count) for k in own]).ravel()
        edges[neighbour] = Edge.start(rows, x[rows], prices[rows], scale[:, rows], rho[rows])
    return edges, (x.shape[0], x.shape[1])


class Descent(Consensus):
    """A stage. It ends when each edge has had the ordered number of exchanges, in steps that fade to nothing.

    Neighbours that solve at once answer news that is twice as old, so they take turns unless `order.lead`
    lets one run ahead.
    """

    def __init__(
        self,
        name: str,
        solver: AdjointSolver,
        edges: Mapping[str, Edge],
        shape: tuple[int, int],
        order: Descend,
        absent: Collection[str] = (),
    ) -> None:
        """What an `absent` neighbour shares stays as it started."""
        deadline = time.monotonic() + order.seconds
        super().__init__(solver, edges, shape, order.relaxation, False, 0.0, deadline, order.solves)
        self._sent = {other: 0 for other in edges if other not in absent}
        self._progress = dict.fromkeys(self._sent, 0.0)  # how many the neighbour has sent
        self._leads = {other: order.lead or int(name < other) for other in self._sent}
        self._precision = solver.iterate.border_in.dtype

    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        return {**super().expects(neighbour), "solves": (1,)}

    def absorb(self, neighbour: str, payload: Payload) -> None:
        super().absorb(neighbour, payload)
        self._progress[neighbour] = payload["solves"][0]

    def is_midway(self) -> bool:
        return min(self._sent.values(), default=self.solves) < self.most_solves

    def is_due(self) -> bool:
        has_turn = all(sent < self._progress[name] + self._leads[name] for name, sent in self._sent.items())
        return has_turn and self.is_midway() and time.monotonic() < self.deadline

    def unsettled(self) -> list[str]:
        return [name for name, sent in self._sent.items() if sent < self.most_solves and self.is_due()]

    def answering(self) -> list[str]:
        return []

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        payloads = super().step([name for name in partners if name in self._sent])
        for name, payload in payloads.items():
            self._sent[name] += 1
            payloads[name] = {key: series.astype(self._precision) for key, series in payload.items()}
            payloads[name]["solves"] = np.array([float(self._sent[name])])
        return payloads

    def figures(self) -> Figures:
        """The residual is the primal one. Prices jump at the model's kinks, so the dual one stays."""
        residuals = (edge.primal for edge in self.edges.values() if edge.primal < math.inf)
        return Figures(solves=self.solves, residual=max(residuals, default=0.0))

    def _next_accuracy(self) -> float:
        done = sum(self._sent.values()) / len(self._sent) if self._sent else self.solves
        return max(1 - done / self.most_solves, 0.0)
