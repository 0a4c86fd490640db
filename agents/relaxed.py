"""A subnetwork's relaxed programme, set up for consensus on the flows across its borders."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..dynamics.objective import Charges
from ..dynamics.relaxation.diversion import Diversion
from ..dynamics.relaxation.programme import Statement, relax
from ..dynamics.relaxation.staged import Programme
from ..dynamics.scenario import Array
from .consensus import Consensus, Edge, LocalSolver, Penalty, Solution
from .no_control import NoControlExchange
from .options import AgentOptions
from .orders import Relax
from .solvers import relaxed_solver
from .solvers.interior import InteriorPoint

_RHO = 2.0  # times price scale / flow scale
_TIE_BREAK = 1e-3  # the weight of delay beside travel time


class Optimum(NamedTuple):
    vehicles: Array  # [step + 1, store]
    flow: Array  # [step, element]
    crossing: Array  # [crossing, step]
    split: Array  # [step, turn]


class WarmStart(NamedTuple):
    """What one plan leaves to the next.

    Prices and multipliers are not shifted: they depend more on the time left than on the clock.
    """

    flows: Array  # [crossing, step] agreed for the steps that are still to come
    prices: Array  # [crossing, step]
    inputs: Array  # [input, step still to come]
    multipliers: Array | None  # of the interior-point method


class _Unhesitating:
    """A solver that, among plans of equal travel time, takes the one with the least delay.

    With no charge at the horizon's end, it would cost nothing to stop all who cannot reach an exit in time.
    """

    def __init__(self, make: Callable[[Programme], LocalSolver], programme: Programme, speed: Array) -> None:
        self._reward, cost = _TIE_BREAK / speed, programme.cost.copy()
        cost[: len(speed)] -= self._reward
        self._solver = make(programme._replace(cost=cost))

    def solve(self, penalty: Penalty, accuracy: float, deadline: float) -> Solution:
        solution = self._solver.solve(penalty, accuracy, deadline)
        if not solution.is_usable:
            return solution
        reward = float(np.vdot(self._reward, solution.variables[: len(self._reward)]))
        return solution._replace(cost=solution.cost + reward)


class RelaxedProblem:
    def __init__(
        self,
        forecast: NoControlExchange,
        options: AgentOptions,
        charges: Charges,
        least_flow: Array | None = None,
        diversion: Diversion | None = None,
    ) -> None:
        """Flows start from the forecast with no control, and prices from the free-flow time to the exits."""
        road, uncontrolled = forecast.road, forecast.run
        self._road, self._elements = road, road.stores + road.inlets
        self._diversion = diversion = diversion or Diversion()
        # An incident or a faulty count can leave a cell above its jam count, where no flow is feasible.
        jam = np.maximum(road.jam, uncontrolled.vehicles[:-1, : road.cells])
        statement = Statement(road._replace(jam=jam), uncontrolled.vehicles[0], charges, least_flow)
        self.programme = relax(*statement, diversion)
        guess = np.zeros((self.programme.inputs, road.steps))
        guess[: self._elements] = uncontrolled.flow.T
        self._advised = slice(len(guess) - len(diversion.free_turns), None)
        guess[self._advised] = diversion.unadvised(road, uncontrolled.flow)
        typical_flow = float(road.capacity[:, : road.cells].mean()) or 1.0

        def make(programme: Programme) -> LocalSolver:
            name = options.own_solver or options.settings.solver
            return relaxed_solver(name, statement)(programme, guess, typical_flow)

        solver = (
            make(self.programme) if options.closed_loop else _Unhesitating(make, self.programme, road.speed.T)
        )

        flows, prices, flow_scale = forecast.flows(), forecast.prices[:-1].T.copy(), forecast.flow_scale()
        prices[: road.inlets] *= -1  # a vehicle that comes in is one that the neighbour is rid of
        scale = np.array([flow_scale, np.full_like(flow_scale, road.steps)])
        rho = (
            np.full_like(flow_scale, options.settings.rho)
            if options.settings.rho
            else _RHO * scale[1] / scale[0]
        )
        edges = {
            neighbour: Edge.start(rows, flows[rows], prices[rows], scale[:, rows], rho[rows])
            for neighbour, rows in forecast.crossings.items()
        }
        self.consensus = Consensus(
            solver, edges, (len(flows), road.steps), adaptive=options.settings.rho is None
        )

    def leave(self, elapsed_steps: int) -> WarmStart | None:
        """A start for a plan that many steps later."""
        if self.consensus.solution is None:
            return None
        flows, prices = np.empty((2, *self.consensus.shape))
        for edge in self.consensus.edges.values():
            flows[edge.rows], prices[edge.rows] = edge.agreed()
        inputs, solver = self.consensus.solution.variables, self.consensus.solver
        multipliers = solver.multipliers if isinstance(solver, InteriorPoint) else None
        return WarmStart(flows[:, elapsed_steps:], prices, inputs[:, elapsed_steps:], multipliers)

    def start_from(self, start: WarmStart) -> None:
        edges = dict(self.consensus.edges)
        for neighbour, edge in edges.items():
            flows = edge.own[0].copy()
            flows[:, : start.flows.shape[1]] = start.flows[edge.rows]
            edges[neighbour] = Edge.start(
                edge.rows, flows, start.prices[edge.rows], edge.scale, edge.base_rho
            )
        self.consensus.edges = edges
        if start.multipliers is not None and isinstance(self.consensus.solver, InteriorPoint):
            self.consensus.solver.start_from(start.inputs, start.multipliers)

    def resume(self, order: Relax) -> Consensus:
        self.consensus.resume(order, time.monotonic() + order.seconds)
        return self.consensus

    def optimum(self) -> Optimum | None:
        """The latest usable solution."""
        solution = self.consensus.solution
        if solution is None:
            return None
        inputs = solution.variables
        flow = inputs[: self._elements].T
        split = self._diversion.split_for(self._road, flow, inputs[self._advised])
        return Optimum(self.programme.states(inputs).T, flow, solution.shared, split)
