"""One agent's work on one horizon of the model itself: its candidates, and the descents between them."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..dynamics.actuators import Rules, equip
from ..dynamics.ctm import Cost, Trajectory, gradient
from ..dynamics.futures import Futures
from ..dynamics.models import MODELS, make_model
from ..dynamics.network import Network
from ..dynamics.objective import Objective
from ..dynamics.scenario import Array
from .controls import ControlVariables
from .descent import Descent, border_edges, penalties
from .exchange import Exchange
from .no_control import NoControlExchange
from .options import AgentOptions
from .orders import Descend
from .policy import LawVariables
from .pricing import Pricing
from .problem import LocalProblem
from .solvers.adjoint import AdjointSolver, DescentPoint

# A vehicle that a plan fails to get through lengthens the queue until that clears, long after the horizon.
_AFTERMATH_S = 2400.0


def local_problem(
    network: Network,
    uncontrolled: NoControlExchange,
    futures: Futures | None,
    observation: Mapping[str, Any],
    options: AgentOptions,
    end_s: float = 0.0,
) -> LocalProblem:
    """With futures it is over the feedback law's settings, and otherwise over meters' queues and limits."""
    settings, road, charges = options.settings, uncontrolled.road, uncontrolled.charges
    vehicles, rules = uncontrolled.run.vehicles[0], Rules.of(options.settings)
    equipment = equip(network, rules)
    variables: LawVariables | ControlVariables
    if futures is not None:
        error = options.training.error if options.training else observation.get("error", 0.0)
        known = (settings.agents_model, error, options.knowledge.has_history, options.law)
        variables = LawVariables.of(network, road, futures, equipment, *known, bool(options.training))
        if options.objective != Objective():
            variables.allow_shorter_queues()
        if not options.preset.uses_prices:
            variables.law.heeds[:] = False
    else:
        if not options.method.solves_programme:  # a variable for every step would make the descent far slower
            equipment = equipment._replace(hold=rules.hold_steps(options.dt_s))
        variables = ControlVariables(road, equipment, vehicles)
    model = make_model(settings.agents_model, network, futures or road, vehicles, observation)
    # It is never less than the usual charge: today may have a queue where no earlier day had one.
    aftermath_s = max(_AFTERMATH_S, options.law.price_s(end_s) if options.law else 0.0)
    aftermath = options.closed_loop * charges.weights[-1] * aftermath_s / options.dt_s
    can_refuse = MODELS[settings.agents_model].is_first_order and not options.preset.uses_prices
    return LocalProblem(model, variables, road, charges, futures, aftermath, can_refuse)


class GradientPlanner:
    """Candidates are values of the problem's variables, simulated by all agents. The first is none."""

    def __init__(
        self,
        name: str,
        problem: LocalProblem,
        uncontrolled: NoControlExchange,
        options: AgentOptions,
        absent: Collection[str] = (),
    ) -> None:
        self._name, self.problem, self._uncontrolled, self._options = name, problem, uncontrolled, options
        self.crossings, self._absent = uncontrolled.crossings if options.preset.uses_flows else {}, absent
        self.values: list[Array | None] = []
        self.trials: list[Exchange] = []
        self.residuals: list[tuple[float, float]] = []  # of all its descents
        self._earlier_solves = 0
        self.iterate: DescentPoint | None = None  # of the last descent
        self._descent: Descent | None = None
        self._pricing: Pricing | None = None

    @property
    def solves(self) -> int:
        return self._earlier_solves + (self._descent.solves if self._descent else 0)

    def trial(self, values: Array | None) -> Exchange:
        """One more candidate."""
        problem = self.problem
        if self.trials:
            border_in = (self.iterate or self.trials[0]).border_in
            problem.charges = problem.variables.charged(problem.charges, self.trials[0].run)
        else:
            border_in = problem.model.borders(self._uncontrolled.border_in)
        values = None if values is None else problem.variables.rounded(values)
        self.values.append(values)
        simulate = partial(problem.simulate, values)
        self.trials.append(Exchange(self.crossings, border_in, simulate, problem.figures))
        return self.trials[-1]

    def descend(self, order: Descend) -> Descent:
        """From the candidate that the order names as its `start`, or from where the last descent ended."""
        problem, options, last = self.problem, self._options, self.iterate
        problem.charges = problem.variables.charged(problem.charges, self.trials[0].run)
        if order.start is not None or last is None:
            values, border_in = self._values(order.start or 0), self.trials[order.start or 0].border_in
        else:
            values, border_in = last.values, last.border_in
        prices = (last.by_in, last.by_out) if last else self._free_flow_prices()
        self.iterate = DescentPoint(problem.variables.start(values, order), border_in.copy(), *prices)
        solver = AdjointSolver(problem, self.iterate, order, tells_prices=options.preset.uses_prices)
        flow_scale, crossings = self._uncontrolled.flow_scale(), self._uncontrolled.crossings
        scale = np.array([flow_scale, np.full_like(flow_scale, problem.price_scale)])
        rho = penalties(scale, order, options)
        edges, shape = border_edges(solver, crossings, problem.road.inlets, scale, rho)
        self._earlier_solves = self.solves
        silent = [name for name in crossings if name in self._absent or name not in self.crossings]
        self._descent = Descent(self._name, solver, edges, shape, order, silent)
        self._descent.residuals = self.residuals
        return self._descent

    def price(self, choice: int) -> Pricing:
        _, by_out = self._free_flow_prices()
        self._pricing = Pricing(self.problem, self.crossings, self.trials[choice].run, by_out)
        return self._pricing

    def prices(self) -> Array | None:
        """[inlet, step], if there was time to find them."""
        if self._pricing is None or not self._pricing.passes:
            return None
        return self._pricing.prices(tells_room=MODELS[self._options.settings.agents_model].is_first_order)

    def plan(self, choice: int) -> dict[str, Any]:
        """Its part of a Plan. Predictions are means over the futures."""
        problem, values, run = self.problem, self.values[choice], self.trials[choice].run
        border_in = self.trials[choice].border_in
        if problem.every > 1:
            run = problem.simulate(values, border_in, every=1)
        flow = problem.mean(run.flow[:, : problem.road.stores])
        plan = {"controls": np.full(flow.shape, np.inf), "vehicles": problem.mean(run.vehicles), "flow": flow}
        return plan if values is None else plan | problem.variables.commands(values, run, border_in)

    def learned(self, choice: int) -> dict[str, Array]:
        """By training: [store] RampSettings, [cell] Reserve, and [block, store] what a vehicle costs."""
        problem, run = self.problem, self.trials[choice].run
        assert isinstance(problem.variables, LawVariables) and isinstance(run, Trajectory)
        by_out = self._free_flow_prices()[1] if self._pricing is None else self._pricing.by_out
        cost = Cost(
            problem.charges.in_records(problem.every).slopes(run.spent), 0.0, problem.charges.terminal, by_out
        )
        by_road = gradient(run, cost, road=True).road
        assert by_road is not None
        # A breakdown that one vehicle sets off gives a huge slope on one day, which says little of the next.
        prices = np.median(by_road.arrivals, axis=-1) / problem.every
        prices /= max(float(np.median(problem.charges.weights[-1, : problem.road.cells])), 1e-9)
        law = problem.variables.law
        return {
            "ramps": problem.variables.ramp_settings(self._values(choice)),
            "bottlenecks": np.array([law.reserve, law.rescue], float).T * (choice > 0),
            "prices": prices.astype(float),
        }

    def shifted(self, choice: int, steps: int) -> Array:
        return self.problem.variables.shifted(self._values(choice), steps)

    def _values(self, candidate: int) -> Array:
        values = self.values[candidate]
        return self.problem.variables.initial if values is None else values

    def _free_flow_prices(self) -> tuple[Array, Array]:
        """Of what comes in and of what goes out. The first series of every model is the flow."""
        inlets, (by_in, by_out) = self.problem.road.inlets, np.zeros_like([self.trials[0].border_in] * 2)
        if self._options.preset.uses_prices:
            prices = self._uncontrolled.prices[:-1]
            prices = prices if self.problem.futures is None else prices[..., None]
            by_in[:, :inlets, 0], by_out[:, inlets:, 0] = prices[:, :inlets], prices[:, inlets:]
        return by_in, by_out
