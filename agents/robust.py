"""One agent's work on one horizon with many futures: the mean cost of a feedback policy, and its descent.

It has the stages of nonlinear.py. Each future has boundary series and prices of its own, and all regions
draw the same futures, so each one is a simulation of the whole road that nobody holds.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..dynamics.actuators import Rules, equip
from ..dynamics.feedback import LEAST_QUEUE, LIMIT, MOST_QUEUE, SETTINGS, Law, pack
from ..dynamics.futures import Futures
from ..dynamics.lanes import LANES, Singles
from ..dynamics.models.side_by_side import Stretch, backward, forward
from ..dynamics.models.transmission import AMPLE, merging
from ..dynamics.network import Network
from ..dynamics.scenario import Array
from .adjoint import Terms
from .caution import Caution
from .descent import Trial
from .forecast import Forecast
from .options import AgentOptions
from .orders import Descend, Figures
from .policy import Policy
from .search import Search

_SIZE_MEMORY = 0.8
# Of the charge for a vehicle left at the end. Below it, steps shrink with the gradient.
_SLIGHT_GRADIENT = 0.02
_QUEUE_STRIDE = 2.0  # queues move further than margins


class Run(NamedTuple):
    told: Singles  # [step, crossing, future]
    rates: Singles  # [block, store, future]
    spent: Singles  # [store, future] vehicle-steps
    queued: Singles  # [store, future] those of them spent waiting for room
    left: Singles  # [store, future] vehicles at the end


class RobustProblem:
    def __init__(self, stretch: Stretch, policy: Policy, surcharge: float, *, selfish: bool) -> None:
        self.stretch, self.policy, self._surcharge, self._selfish = stretch, policy, surcharge, selfish
        self.vehicles = np.empty((stretch.steps + 1, *stretch.initial.shape), np.float32)  # of the last run
        self._unmetered = policy.law._replace(is_metered=np.zeros_like(policy.law.is_metered))
        self.released = policy.rule.copy()  # known by its identity

    def simulate(self, variables: Array, heard: Array, flows: Singles | None = None) -> Run:
        law = self._unmetered if variables is self.released else self.policy.law
        return self._run(law, self.policy.settings(variables), heard, flows)

    def _run(self, law: Law, settings: Singles, heard: Array, flows: Singles | None = None) -> Run:
        flows = self.vehicles[:0] if flows is None else flows
        series = forward(self.stretch, law, settings, heard, self.vehicles, flows)
        return Run._make((*series, self.vehicles[-1].copy()))

    def figures(self, run: Run) -> Figures:
        left = run.left.mean(axis=1, dtype=float)
        cost = run.spent.sum(dtype=float) / LANES + self.stretch.terminal @ left
        return Figures(float(cost), self._surcharge * float(left.sum()), float(run.queued.sum()) / LANES)

    def gradients(self, variables: Array, terms: Terms) -> tuple[Singles, Singles, Run]:
        """Each future's, by the variables and by what was heard."""
        law, settings = self.policy.law, self.policy.settings(variables)
        run, prices, inlets = self._run(law, settings, terms.heard), terms.prices, self.stretch.inlets
        if self._selfish:  # it is charged for those that it turns away, as in adjoint.py
            wait = np.arange(len(prices))[::-1, None, None] + self.stretch.terminal.max()
            prices = np.zeros_like(prices)
            prices[:, :inlets] = -wait * (terms.heard > run.told)[:, :inlets]
        known = (law, settings, terms.heard, self.vehicles, run.rates)
        by_settings, by_heard = backward(self.stretch, *known, prices)
        return self.policy.gradients(by_settings), by_heard, run

    def start(self, variables: Array, order: Descend) -> Array:
        return variables if order.signs else self.policy.rounded(variables)

    def method(self, order: Descend) -> "Concord":
        return Concord(self, order)


class Concord:
    """Adam, with each step scaled by the size of the futures' own gradients, not by that of their mean.

    So a variable moves as far as the futures agree on it, and stays with the simple rule where they do not.
    """

    def __init__(self, problem: RobustProblem, order: Descend) -> None:
        self._problem, self._order, self._count = problem, order, 0
        self._mean, self._square = np.zeros((2, *problem.policy.rule.shape))
        self._reach = np.full((SETTINGS, 1), order.meters)
        self._reach[[LEAST_QUEUE, MOST_QUEUE]] *= _QUEUE_STRIDE
        self._reach[LIMIT] = order.signs
        self._slight = _SLIGHT_GRADIENT * max(problem.stretch.terminal.mean(), problem.stretch.steps)

    def solve(self, variables: Array, terms: Terms, fading: float) -> tuple[Array, Any, Run]:
        policy, order = self._problem.policy, self._order
        gradients, by_heard, run = self._problem.gradients(variables, terms)
        self._count += 1
        if (moves := self._count - order.listening) > 0:
            self._mean += (gradients.mean(axis=-1) - self._mean) / min(order.memory, moves)
            self._square += (1 - _SIZE_MEMORY) * (np.abs(gradients).mean(axis=-1) ** 2 - self._square)
            size = np.sqrt(self._square / (1 - _SIZE_MEMORY**moves)) + self._slight
            variables = np.clip(
                variables - fading * self._reach * self._mean / size, policy.lower, policy.upper
            )
        return variables, by_heard, run


class RobustPlanner(Search):
    def __init__(
        self,
        network: Network,
        forecast: Forecast,
        futures: Futures,
        vehicles: Array,
        observation: Mapping[str, Any],
        options: AgentOptions,
    ) -> None:
        super().__init__(network.scenario.name, forecast, vehicles, options)
        road, settings, error = forecast.road, options.settings, observation.get("error", 0.0)
        self._road = road
        drop = merging(network, settings.agents_model).drop
        # Where no merge can break down, holding ahead of a queue is a bet on splits, which history loses.
        frees = bool(drop.any()) or not options.knowledge.has_history
        self.policy = Policy(
            network, road, equip(network, Rules.of(settings)), drop, error, frees_queues=frees
        )
        misread = np.ones(futures.series.arrivals.shape, np.float32)
        if error:
            misread[:, : road.cells] += error * np.random.default_rng(0).standard_normal(
                misread[:, : road.cells].shape
            )
        stretch = Stretch(
            steps=road.steps,
            cells=road.cells,
            inlets=road.inlets,
            first_turn=np.searchsorted(road.turn_from, np.arange(road.stores + road.inlets + 1)),
            turn_to=road.turn_to,
            last=np.unique(road.turn_from[road.turn_to >= road.cells]),
            drop=drop.astype(np.float32),
            series=futures.series,
            misread=misread,
            going_on=_splits_seen(self.policy.law, futures),
            initial=_in_each_future(vehicles),
            terminal=(self._terminal + self._surcharge).astype(np.float32),
        )
        self._problem = RobustProblem(stretch, self.policy, self._surcharge, selfish=self._selfish)
        self._heard = _in_each_future(np.hstack([self._offered, np.minimum(self._admitted, AMPLE)]))
        self._prices = np.zeros_like(self._heard)
        if not self._selfish:
            self._prices[:, road.inlets :] = forecast.prices[road.inlets :, :-1].T[:, :, None]

    def trial(self, variables: Array | None) -> Trial:
        """One more candidate. None is no control if it comes first, and otherwise the simple rule."""
        before = self.descent or (self.trials[-1] if self.trials else None)
        if before is None:
            variables = self._problem.released
        else:
            variables = self.policy.rounded(self.policy.rule if variables is None else variables)
        self.trials.append(
            Trial(self._problem, self._crossings, variables, before.heard if before else self._heard)
        )
        return self.trials[-1]

    def caution(self) -> Caution:
        policy, vehicles = self.policy, self._problem.stretch.initial[:, 0].astype(float)
        return Caution(self._road, self._crossings, policy.law, policy.settings(policy.rule), vehicles)

    def draining(self) -> Array:
        return self.policy.draining(self._problem.stretch.initial[:, 0].astype(float))

    def plan(self, choice: int) -> dict[str, Any]:
        """Signs are in its controls, and meters in its law. Predictions are means over the futures."""
        trial, problem, policy = self.trials[choice], self._problem, self.policy
        flows = np.empty_like(problem.vehicles[1:])
        problem.simulate(trial.variables, trial.heard, flows)
        mean = np.full(LANES, 1 / LANES, np.float32)
        return {
            "controls": np.repeat(policy.shown(trial.variables), policy.law.hold, axis=0)[: len(flows)],
            "vehicles": (problem.vehicles @ mean).astype(float),
            "flow": (flows @ mean).astype(float),
            "law": pack(policy.law, policy.settings(trial.variables)) if choice else None,
        }

    def shifted(self, choice: int, steps: int) -> Array:
        return self.policy.shifted(self.trials[choice].variables, steps)

    def prices(self) -> Array | None:
        return None if self.descent is None else self.descent.by_heard.mean(axis=2, dtype=float).T


def _splits_seen(law: Law, futures: Futures) -> Singles:
    """[block, store, future] as the roadside will see them: a block late, and as far as it trusts them."""
    road, expected = futures.like, _in_each_future(law.going_on)
    turns = np.flatnonzero(road.turn_from < road.stores)
    turns = turns[law.onward[road.turn_from[turns]] == road.turn_to[turns]]
    measured = expected.copy()
    measured[1:, road.turn_from[turns]] = futures.series.split[:-1, turns]
    return expected + law.trust[:, None] * (measured - expected)


def _in_each_future(values: Array | Singles) -> Any:
    return np.repeat(values.astype(np.float32)[..., None], LANES, axis=-1)
