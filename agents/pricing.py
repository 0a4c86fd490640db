"""Border prices for a plan on the model itself, with the meaning that the relaxed programme's duals have.

That is what the objective gives up downstream for one more vehicle across the border. In free flow it is the
derivative by the flow that is offered. Behind a queue no more gets in however much is offered, and the price
is what the region upstream would gain from room for one more. One of the two is zero, so they add up.
"""

from collections.abc import Collection, Mapping

import numpy as np

from ..dynamics.models import ModelRun
from ..dynamics.network import Indices
from ..dynamics.scenario import Array
from .exchange import mean_change
from .messages import Payload
from .orders import Figures
from .peer import Stage
from .problem import LocalProblem

_SETTLED = 0.01  # of the horizon, on average
_MOST_PASSES = 10  # each takes a price one region further, and a horizon's trip crosses fewer


class Pricing(Stage):
    """A stage. The run stays as it is, and its adjoint goes from region to region."""

    def __init__(
        self, problem: LocalProblem, crossings: Mapping[str, Indices], run: ModelRun, by_out: Array
    ) -> None:
        self._problem, self._crossings, self._run = problem, crossings, run
        self._by_in, self.by_out = np.zeros_like(by_out), by_out
        self._sent: dict[str, Array] = {}
        self._due, self.passes = True, 0

    def expects(self, neighbour: str) -> Mapping[str, tuple[int, ...]]:
        return {"prices": self.by_out[:, self._crossings[neighbour]].shape}

    def absorb(self, neighbour: str, payload: Payload) -> None:
        self.by_out[:, self._crossings[neighbour]] = payload["prices"]
        self._due = self.passes < _MOST_PASSES

    def is_due(self) -> bool:
        return self._due

    def unsettled(self) -> list[str]:
        return list(self._crossings) if self._due else []

    def step(self, partners: Collection[str]) -> dict[str, Payload]:
        self._due, self.passes, news = False, self.passes + 1, {}
        self._by_in = self._problem.marginal_costs(self._run, self.by_out)
        for neighbour in sorted(self._crossings.keys() & partners):
            prices, sent = self._by_in[:, self._crossings[neighbour]], self._sent.get(neighbour)
            if sent is None or mean_change(prices, sent) > _SETTLED * len(prices):
                self._sent[neighbour], news[neighbour] = prices, {"prices": prices}
        return news

    def figures(self) -> Figures:
        return Figures()

    def prices(self, *, tells_room: bool) -> Array:
        """[inlet, step] in vehicle-steps."""
        inlets = self._problem.road.inlets
        prices = self._by_in[:, :inlets, 0] - tells_room * self.by_out[:, :inlets, 0]
        return np.array(self._problem.mean(prices).T, float, order="C")
