"""Edge-based ADMM on any graph of neighbours. It knows nothing of traffic.

Two neighbours each hold a copy x of what they share, and a price λ for it. An agent solves

    minimise  cost(x) − ⟨z, x⟩ + ½·Σ ρ·x²

and sends x and λ = ρ·x − z. The neighbour blends them in with z ← (1 − α)·z + α·(ρ·x + λ). This is the
relaxed ADMM of Bastianello et al. (arXiv 1901.09252), which converges when messages are late or lost.
With α = ½ and both ends of an edge solving together, it is Algorithm 1 of Reilly and Bayen (2015).
At the optimum the two copies are equal and the two prices cancel.

Accelerated, z runs on by Nesterov's momentum, as in the fast ADMM of Goldstein et al. (2014). Each edge
restarts its momentum by itself when its combined residual has risen, so nobody has to add up the residuals.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..dynamics.kernels import kernel
from ..dynamics.network import Indices
from ..dynamics.scenario import Array
from .messages import Payload
from .orders import Figures, Relax
from .peer import Stage

_FIRST_ACCURACY = 0.3
_TIGHTENING = 0.75  # of the accuracy, with each solve
_SHARPNESS = 0.15  # the last accuracy, over the tolerance on the residuals
_RHO_RANGE = 30.0  # how far ρ may move from its base
_ADAPTIVE_SOLVES = 60  # in as many again, ρ returns to the base that both sides share, as the proof needs
_FAILURES_TOLERATED = 3


def relaxation_for(schedule: str, *, accelerated: bool = False) -> float:
    """α. With a half, `edge` is the paper's Algorithm 1, and the accelerated method is Goldstein's."""
    return 0.5 if schedule == "edge" or accelerated else 0.85


class Penalty(NamedTuple):
    z: Array  # [shared quantity, sample]
    rho: Array


class Solution(NamedTuple):
    status: str  # solved; inexact (usable, but stopped early); time_limit or failed (not usable)
    shared: Array  # [shared quantity, sample]
    variables: Array  # whatever the owner of the problem needs
    cost: float  # without the penalty
    gap: float = 0.0  # how far the cost may be above the optimum, as far as the solver knows

    @property
    def is_usable(self) -> bool:
        return self.status in ("solved", "inexact")


class LocalSolver(Protocol):
    def solve(self, penalty: Penalty, accuracy: float, deadline: float) -> Solution:
        """`accuracy` is relative, like a residual. `deadline` is on the clock of time.monotonic."""


@dataclass
class Edge:
    """One side of an edge. Each pair is [x or λ, shared quantity, sample]."""

    rows: Indices  # which of the agent's shared quantities, in an order that both sides use
    scale: Array  # [x or λ, shared quantity, 1] typical sizes, the same on both sides
    base_rho: Array
    rho: Array
    own: Array
    heard: Array  # the neighbour's latest
    blended: Array  # z = ρ·blended[0] + blended[1]; kept in two parts so that ρ can change
    anchor: Array  # what had been heard when ρ last changed
    unanswered: bool = False
    times_heard: int = 0
    heard_since_anchor: int = 0
    momentum: "Momentum | None" = None
    primal: float = math.inf  # residual: root mean square of the copies' difference, scaled
    dual: float = math.inf  # likewise of the prices' sum

    @classmethod
    def start(cls, rows: Indices, x: Array, price: Array, scale: Array, rho: Array | float) -> "Edge":
        """From a first guess of the shared values, and of what one more unit costs the neighbour."""
        heard = np.array([x, -price])
        base, scale = np.full_like(heard[0], rho), np.ascontiguousarray(scale, float)
        return cls(rows, scale, base, base.copy(), np.array([x, price]), heard, heard.copy(), heard)

    @property
    def residual(self) -> float:
        return math.hypot(self.primal, self.dual)

    def agreed(self) -> tuple[Array, Array]:
        """The mean of the two copies, and of what both sides take one more unit to cost the neighbour."""
        return (self.own[0] + self.heard[0]) / 2, (self.own[1] - self.heard[1]) / 2

    def measure(self) -> None:
        self.primal, self.dual = _residuals(self.own, self.heard, self.scale)


@dataclass
class Momentum:
    plain: Array  # `blended`, before the momentum was added
    residual: float = math.inf
    steps: int = 0  # since the last restart

    def push(self, blended: Array, residual: float) -> None:
        self.steps = self.steps + 1 if residual < self.residual else 0
        before, self.plain, self.residual = self.plain, blended.copy(), residual
        blended += self.steps / (self.steps + 3) * (self.plain - before)


# These few lines are compiled because, as NumPy calls on short arrays, they would cost as much as a solve.
@kernel(fastmath={"reassoc"})
def _residuals(own: Array, heard: Array, scale: Array) -> tuple[float, float]:
    primal = dual = 0.0
    for k in range(own.shape[1]):
        per_flow, per_price = 1 / scale[0, k, 0], 1 / scale[1, k, 0]
        for t in range(own.shape[2]):
            primal += ((own[0, k, t] - heard[0, k, t]) * per_flow) ** 2
            dual += ((own[1, k, t] + heard[1, k, t]) * per_price) ** 2
    return math.sqrt(primal / own[0].size), math.sqrt(dual / own[0].size)


@kernel
def _adapt(rho: Array, base: Array, heard: Array, anchor: Array, scale: Array, allowed_range: float) -> None:
    """Move ρ, sample by sample, halfway towards the neighbour's curvature |Δλ| / |Δx|.

    Where the neighbour takes anything at a steady price, ρ falls and the flows move freely. Where it is
    pinned and only its price moves, ρ rises and this side gives way.
    """
    samples = rho.shape[1]
    reach = max(1, samples // 32)
    for k in range(len(rho)):
        still = (1e-4 * scale[0, k, 0]) ** 2 * (2 * reach + 1)
        for t in range(samples):
            moved = repriced = 0.0
            for near in range(max(0, t - reach), min(samples, t + reach + 1)):
                moved += (heard[0, k, near] - anchor[0, k, near]) ** 2
                repriced += (heard[1, k, near] - anchor[1, k, near]) ** 2
            factor = math.sqrt(math.sqrt((repriced / rho[k, t] ** 2 + still) / (moved + still)))
            wanted = rho[k, t] * min(max(factor, 1 / 3), 3.0)
            rho[k, t] = min(max(wanted, base[k, t] / allowed_range), base[k, t] * allowed_range)


@kernel
def _blend(blended: Array, heard: Array, relaxation: float) -> None:
    old, news = blended.reshape(-1), heard.reshape(-1)
    for at in range(len(old)):
        old[at] += relaxation * (news[at] - old[at])


@kernel
def _penalise(z: Array, every_rho: Array, rows: Indices, rho: Array, blended: Array) -> None:
    for k, row in enumerate(rows):
        for t in range(rho.shape[1]):
            z[row, t], every_rho[row, t] = rho[k, t] * blended[0, k, t] + blended[1, k, t], rho[k, t]


@kernel
def _offer(shared: Array, z: Array, rho: Array, rows: Indices) -> Array:
    """[x or λ, shared quantity, sample] on one edge."""
    own = np.empty((2, len(rows), z.shape[1]))
    for k, row in enumerate(rows):
        for t in range(z.shape[1]):
            own[0, k, t], own[1, k, t] = shared[row, t], rho[row, t] * shared[row, t] - z[row, t]
    return own


@dataclass
class Consensus(Stage):
    """One agent's part in the method, as a stage that a Peer can drive."""

    solver: LocalSolver
    edges: Mapping[str, Edge]
    shape: tuple[int, int]  # of the agent's shared quantities
    relaxation: float = 0.85
    adaptive: bool = True
    tolerance: float = 1e-3
    deadline: float = math.inf
    most_solves: int = 10_000
    accuracy: float = _FIRST_ACCURACY / _TIGHTENING
    solution: Solution | None = None  # the last usable one
    status: str = "unsolved"  # of the last solve
    solves: int = 0
    failures: int = 0
    residuals: list[tuple[float, float]] = field(default_factory=list)  # primal and dual, after each solve

    def resume(self, order: Relax, deadline: float) -> None:
        self.tolerance, self.most_solves, self.relaxation = (
            order.tolerance,
            order.most_solves,
            order.relaxation,
        )
        self.deadline = deadline
        for edge in self.edges.values():
            edge.unanswered = True
            if order.accelerated and edge.momentum is None:
                edge.momentum = Momentum(edge.blended.copy())

    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        return dict.fromkeys(("flows", "prices"), self.edges[neighbour].rho.shape)

    def absorb(self, neighbour: str, payload: Payload) -> None:
        edge = self.edges[neighbour]
        edge.heard = np.array([payload["flows"], payload["prices"]], float)
        _blend(edge.blended, edge.heard, float(self.relaxation))
        edge.unanswered = True
        edge.times_heard += 1
        edge.heard_since_anchor += 1
        edge.measure()
        if edge.momentum is not None:
            apart, unpaid = edge.own[0] - edge.heard[0], edge.own[1] + edge.heard[1]
            edge.momentum.push(edge.blended, float((edge.rho * apart**2 + unpaid**2 / edge.rho).sum()))

    def is_due(self) -> bool:
        """There is news worth a solve, or the neighbours agree and the solution itself is still rough."""
        if (
            self.solves >= self.most_solves
            or self.failures > _FAILURES_TOLERATED
            or self.status == "time_limit"
        ):
            return False
        if self.solution is None or self.status == "failed":
            return True
        if apart := self.unsettled():
            return any(self.edges[neighbour].unanswered for neighbour in apart)
        return self.accuracy > _SHARPNESS * self.tolerance or self.status == "inexact"

    def unsettled(self) -> list[str]:
        return [neighbour for neighbour, edge in self.edges.items() if edge.residual > self.tolerance]

    def answering(self) -> list[str]:
        """The neighbours worth a pause: they disagree, and have solves left. Each solve sends a message."""
        return [name for name in self.unsettled() if self.edges[name].times_heard < self.most_solves]

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        self.accuracy = self._next_accuracy()
        z, rho = np.empty(self.shape), np.empty(self.shape)
        allowed_range = _RHO_RANGE ** min(1.0, max(0.0, 2 - self.solves / _ADAPTIVE_SOLVES))
        for edge in self.edges.values():
            if self.adaptive and edge.heard_since_anchor >= 2:
                _adapt(edge.rho, edge.base_rho, edge.heard, edge.anchor, edge.scale, allowed_range)
                edge.anchor, edge.heard_since_anchor = edge.heard, 0
            _penalise(z, rho, edge.rows, edge.rho, edge.blended)
        solution = self.solver.solve(Penalty(z, rho), self.accuracy, self.deadline)
        self.solves += 1
        self.status = solution.status
        self.failures += solution.status == "failed"
        if not solution.is_usable:
            return {}
        self.solution, partners = solution, [name for name in partners if name in self.edges]
        for neighbour in partners:
            edge = self.edges[neighbour]
            edge.own, edge.unanswered = _offer(solution.shared, z, rho, edge.rows), False
            edge.measure()
        if measured := [edge for edge in self.edges.values() if edge.residual < math.inf]:
            self.residuals.append((max(e.primal for e in measured), max(e.dual for e in measured)))
        return {
            name: {"flows": self.edges[name].own[0], "prices": self.edges[name].own[1]} for name in partners
        }

    def _next_accuracy(self) -> float:
        tightening = _TIGHTENING if self.unsettled() else 0.1 if self.edges else 0.0
        return max(_SHARPNESS * self.tolerance, self.accuracy * tightening)

    def figures(self) -> Figures:
        bound = None
        if self.solution is not None:
            bound = self.solution.cost - self.solution.gap
            for edge in self.edges.values():
                x = self.solution.shared[edge.rows]
                bound += float(np.vdot(edge.own[1], x - edge.heard[0])) / 2
        residual = max((edge.residual for edge in self.edges.values()), default=0.0)
        return Figures(
            status=self.status, solves=self.solves, failures=self.failures, residual=residual, bound=bound
        )
