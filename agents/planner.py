"""One agent's work on one horizon: the stages that the launcher can order, and the plans they yield."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dynamics.linknode import Borders, Trajectory, crossing_flows, no_control, simulate
from ..dynamics.network import Indices, Road
from ..dynamics.relaxation import Objective, controls_for, relax
from ..dynamics.scenario import Array
from .consensus import Consensus, Edge
from .exchange import Exchange, Surroundings
from .forecast import Forecast
from .options import AgentOptions
from .peer import Stage
from .solvers import relaxed_solver

_RHO = 1.5  # times price scale / flow scale
_LEAST_FLOW_SCALE_VEH_H = 1800.0
_IDLE_CONTROL = 2e-3  # a control that holds back less than this share is released


@dataclass(frozen=True)
class Candidate:
    """Controls, with the stage that predicts what they lead to."""

    controls: Array
    prediction: Exchange


class Planner:
    """The launcher orders a stage by the name of a method here: forecast, relaxed or check."""

    def __init__(
        self,
        road: Road,
        vehicles: Array,
        crossings: Mapping[str, Indices],
        options: AgentOptions,
        offered: Array,
    ) -> None:
        self.road, self.vehicles, self.crossings, self.options = road, vehicles, crossings, options
        self.uncontrolled = Forecast(
            road,
            crossings,
            Surroundings.unlimited(offered),
            lambda borders: simulate(road, vehicles, None, borders),
            Objective.travel_time(road),
            options.closed_loop,
        )
        self.candidates = [Candidate(no_control(road), self.uncontrolled)]
        self.consensus: Consensus | None = None

    def open(self, order: Mapping[str, Any]) -> Stage:
        return {"forecast": self.forecast, "relaxed": self.relaxed, "check": self.check}[order["stage"]](
            order
        )

    def forecast(self, order: Mapping[str, Any]) -> Stage:
        return self.uncontrolled

    def relaxed(self, order: Mapping[str, Any]) -> Stage:
        """ADMM on the relaxed programme. Ordered again, it goes on to a tighter tolerance."""
        if self.consensus is None:
            self.consensus = self._start_consensus()
        self.consensus.relaxation, self.consensus.most_solves = order["relaxation"], order["most_solves"]
        self.consensus.resume(order["tolerance"], time.monotonic() + order["seconds"])
        return self.consensus

    def check(self, order: Mapping[str, Any]) -> Stage:
        """Make controls of the latest solution, and try them in the nonlinear model: one more candidate."""
        road, solution = self.road, self.consensus.solution if self.consensus else None
        controls, surroundings = no_control(road), self.uncontrolled.surroundings.copy()
        if solution is not None:
            counts = self._programme.states(solution.variables).T
            controls = controls_for(road, counts, solution.variables.T, _IDLE_CONTROL)
            surroundings = Surroundings.unlimited(solution.shared)

        def run(borders: Borders) -> Trajectory:
            return simulate(road, self.vehicles, controls, borders)

        objective = self.uncontrolled.objective
        prediction = Exchange(
            road, self.crossings, surroundings, run, lambda result: objective.of(result.vehicles)
        )
        self.candidates.append(Candidate(controls, prediction))
        return prediction

    def rehearse(self) -> None:
        """Go through every stage once, alone."""
        order = {"relaxation": 1.0, "most_solves": 1, "tolerance": 1.0, "seconds": 60.0}
        for open_stage in (self.forecast, self.relaxed, self.check):
            open_stage(order).step(self.crossings)

    def plan(self, choice: int) -> dict[str, Array]:
        """What goes to the roadside: one candidate's controls, and what they should lead to."""
        chosen = self.candidates[choice]
        trajectory = chosen.prediction.trajectory
        flow = trajectory.flow[:, : self.road.stores]
        return {"controls": chosen.controls, "vehicles": trajectory.vehicles, "flow": flow}

    def prices(self) -> Array:
        """[inlet, step] the vehicle-steps that one more vehicle through each inlet costs from there on."""
        prices = self.uncontrolled.prices[:, :-1].copy()
        for edge in self.consensus.edges.values() if self.consensus else ():
            prices[edge.rows] = (edge.heard[1] - edge.own[1]) / 2
        return prices[: self.road.inlets]

    def _start_consensus(self) -> Consensus:
        road, forecast = self.road, self.uncontrolled
        uncontrolled = forecast.trajectory
        # An incident or a faulty count can leave a cell above its jam count, where no flow is feasible.
        jam = np.maximum(road.jam, uncontrolled.vehicles[:-1, : road.cells])
        self._programme = relax(road._replace(jam=jam), self.vehicles, forecast.objective)
        guess = np.zeros((self._programme.inputs, road.steps))
        guess[: road.stores + road.inlets] = uncontrolled.flow.T
        typical_flow = float(road.capacity[:, : road.cells].mean()) or 1.0
        solver = relaxed_solver(self.options.solver, road.stores)(self._programme, guess, typical_flow)

        flows = crossing_flows(road, uncontrolled.flow).T
        prices = forecast.prices[:, :-1].copy()
        prices[: road.inlets] *= -1  # a vehicle that comes in is one that the neighbour is rid of
        least = _LEAST_FLOW_SCALE_VEH_H * self.options.dt_s / 3600
        flow_scale = np.maximum(flows.max(axis=1, keepdims=True), least)
        scale = np.array([flow_scale, np.full_like(flow_scale, road.steps)])
        rho = np.full_like(flow_scale, self.options.rho) if self.options.rho else _RHO * scale[1] / scale[0]
        edges = {
            neighbour: Edge.start(rows, flows[rows], prices[rows], scale[:, rows], rho[rows])
            for neighbour, rows in self.crossings.items()
        }
        return Consensus(solver, edges, (len(flows), road.steps), adaptive=self.options.rho is None)
