"""One agent's work on one horizon: the stages that the launcher can order, and the plans they yield."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..dynamics.linknode import Borders, Trajectory, no_control, simulate
from ..dynamics.network import Indices, Road
from ..dynamics.relaxation import Objective, controls_for
from ..dynamics.scenario import Array
from .exchange import Exchange, Surroundings
from .forecast import Forecast
from .options import AgentOptions
from .peer import Stage
from .relaxed import RelaxedProblem, WarmStart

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
        self.relaxation: RelaxedProblem | None = None
        self.warm_start: WarmStart | None = None

    def open(self, order: Mapping[str, Any]) -> Stage:
        return {"forecast": self.forecast, "relaxed": self.relaxed, "check": self.check}[order["stage"]](
            order
        )

    def forecast(self, order: Mapping[str, Any]) -> Stage:
        return self.uncontrolled

    def relaxed(self, order: Mapping[str, Any]) -> Stage:
        """ADMM on the relaxed programme. Ordered again, it goes on to a tighter tolerance."""
        if self.relaxation is None:
            self.relaxation = RelaxedProblem(self.uncontrolled, self.options)
            if self.warm_start is not None and order.get("warm"):
                self.relaxation.start_from(self.warm_start)
        return self.relaxation.resume(order)

    def check(self, order: Mapping[str, Any]) -> Stage:
        """Make controls of the latest solution, and try them in the nonlinear model: one more candidate."""
        road = self.road
        controls, surroundings = no_control(road), self.uncontrolled.surroundings.copy()
        if self.relaxation is not None and (optimum := self.relaxation.optimum()) is not None:
            controls = controls_for(road, optimum.vehicles, optimum.flow, _IDLE_CONTROL)
            surroundings = Surroundings.unlimited(optimum.crossing)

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
        for edge in self.relaxation.consensus.edges.values() if self.relaxation else ():
            prices[edge.rows] = (edge.heard[1] - edge.own[1]) / 2
        return prices[: self.road.inlets]
