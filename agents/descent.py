"""The two stages of planning on a nonlinear model: trying a policy, and improving it."""

import time
from collections.abc import Collection, Mapping
from typing import Any, Protocol

import numpy as np

from ..dynamics.network import Indices
from ..dynamics.scenario import Array
from .adjoint import Terms
from .messages import Payload
from .orders import Descend, Figures
from .peer import Stage

_SETTLED = 1e-3  # vehicles a step


class Method(Protocol):
    def solve(self, variables: Array, terms: Terms, fading: float) -> tuple[Array, Array, Any]:
        """The variables, the derivative by what was heard, and the last run. `fading` falls from 1."""


class Problem(Protocol):
    """One agent's. Its runs have the series that are `told`, [step, crossing, series]."""

    def simulate(self, variables: Array, heard: Array) -> Any: ...

    def figures(self, run: Any) -> Figures: ...

    def start(self, variables: Array, order: Descend) -> Array: ...

    def method(self, order: Descend) -> Method: ...


class Trial(Stage):
    """A stage. Neighbours exchange boundary series under a fixed policy until nothing changes."""

    def __init__(
        self, problem: Problem, crossings: Mapping[str, Indices], variables: Array, heard: Array
    ) -> None:
        self.problem, self.crossings, self.variables, self.heard = problem, crossings, variables, heard.copy()
        self.run = problem.simulate(variables, heard)
        self._told: dict[str, Array] = {}
        self._due, self._fresh = True, True

    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        return {"series": self.heard[:, self.crossings[neighbour]].shape}

    def absorb(self, neighbour: str, payload: Payload) -> None:
        self.heard[:, self.crossings[neighbour]] = payload["series"]
        self._due, self._fresh = True, False

    def is_due(self) -> bool:
        return self._due

    def unsettled(self) -> list[str]:
        return list(self.crossings) if self._due else []

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        if not self._fresh:
            self.run = self.problem.simulate(self.variables, self.heard)
        self._due, self._fresh = False, True
        news = {}
        for neighbour in self.crossings.keys() & partners:
            series, told = self.run.told[:, self.crossings[neighbour]], self._told.get(neighbour)
            if told is None or np.abs(series - told).max() > _SETTLED:
                self._told[neighbour], news[neighbour] = series, {"series": series}
        return dict(sorted(news.items()))

    def figures(self) -> Figures:
        return self.problem.figures(self.run)


class Descent(Stage):
    """A stage. Each agent solves a given number of times, with its neighbours' latest series and prices.

    A selfish agent ignores the prices.
    """

    def __init__(
        self, name: str, start: "Trial | Descent", prices: Array, order: Descend, *, selfish: bool
    ) -> None:
        self.problem: Problem = start.problem
        self.crossings: Mapping[str, Indices] = start.crossings
        self.variables: Array = self.problem.start(start.variables, order)
        self.heard: Array = start.heard.copy()
        self.prices, self.by_heard = prices, np.zeros_like(prices)
        self._run = self.problem.simulate(self.variables, self.heard)
        self._order, self._selfish = order, selfish
        self._method = self.problem.method(order)
        self._deadline = time.monotonic() + order.seconds
        self.solves, self._told_before = 0, self._run.told
        self._progress = dict.fromkeys(self.crossings, 0.0)
        self._leads = {other: order.lead or int(name < other) for other in self.crossings}

    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        shape = (len(self.heard), len(self.crossings[neighbour]), self.heard.shape[2])
        return {"series": shape, "prices": shape, "solves": (1,)}

    def absorb(self, neighbour: str, payload: Payload) -> None:
        rows = self.crossings[neighbour]
        self._take_in(self.heard, rows, payload["series"])
        self._progress[neighbour] = payload["solves"][0]
        if not self._selfish:
            self._take_in(self.prices, rows, payload["prices"])

    def is_midway(self) -> bool:
        return self.solves < self._order.solves

    def is_due(self) -> bool:
        allowed = min((self._progress[name] + lead for name, lead in self._leads.items()), default=np.inf)
        return self.solves < min(self._order.solves, allowed) and self._in_time()

    def unsettled(self) -> list[str]:
        return list(self.crossings) if self.is_due() else []

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        order = self._order
        if self.solves < order.solves and self._in_time():
            problem, before = self.problem, self._run.told
            anchor = problem.simulate(self.variables, self.heard).told if order.rho else before
            terms = Terms(self.heard, self.prices, anchor, order.rho)
            fading = 1 - self.solves / order.solves
            self.variables, self.by_heard, self._run = self._method.solve(self.variables, terms, fading)
            self.solves += 1
            self._told_before = before
        return {
            neighbour: {
                "series": self._run.told[:, rows],
                "prices": self.by_heard[:, rows],
                "solves": np.array([float(self.solves)]),
            }
            for neighbour, rows in self.crossings.items()
            if neighbour in partners
        }

    def figures(self) -> Figures:
        """The residual is the relative change that the last solve made in the boundary series."""
        change, size = np.linalg.norm(self._run.told - self._told_before), np.linalg.norm(self._told_before)
        return Figures(solves=self.solves, residual=float(change / (size + 1)))

    def _take_in(self, known: Array, rows: Indices, news: Array) -> None:
        kept = self._order.damping
        known[:, rows] = kept * known[:, rows] + (1 - kept) * news if kept else news

    def _in_time(self) -> bool:
        return time.monotonic() < self._deadline
