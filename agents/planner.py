"""One agent's work on one horizon: the stages that the leader can order, and the plans they yield."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ..dynamics.futures import Futures
from ..dynamics.models.linknode import Borders, Trajectory, no_control, simulate
from ..dynamics.network import Indices, Network, Road
from ..dynamics.relaxation.diversion import Diversion, steered_turns
from ..dynamics.relaxation.programme import Objective, controls_for
from ..dynamics.scenario import Array
from .exchange import Exchange, Surroundings
from .forecast import Forecast
from .nonlinear import NonlinearPlanner
from .options import AgentOptions
from .orders import Check, Descend, Foresee, Heed, Order, Relax, Try
from .peer import Stage
from .relaxed import RelaxedProblem, WarmStart
from .robust import RobustPlanner

_IDLE_CONTROL = 2e-3  # a control that holds back less than this share is released


@dataclass(frozen=True)
class Candidate:
    """Controls, with the stage that predicts what they lead to."""

    controls: Array
    prediction: Exchange


class Planner:
    """Plans come from the relaxed programme (Foresee, Relax, Check), or from a nonlinear model (Foresee, Try,
    Descend), which needs `network`. With `futures`, of which `road` is the mean, that plans a feedback law.
    """

    def __init__(
        self,
        road: Road,
        vehicles: Array,
        crossings: Mapping[str, Indices],
        options: AgentOptions,
        offered: Array,
        network: Network | None = None,
        observation: Mapping[str, Any] | None = None,
        carry_over: Mapping[str, Array] | None = None,
        futures: Futures | None = None,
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
        self.network, self._observation, self._futures = network, observation or {}, futures
        self._diversion = Diversion.of(network, options.settings.compliance) if network else Diversion()
        self._nonlinear: NonlinearPlanner | RobustPlanner | None = None
        self._last_variables = (carry_over or {}).get("variables")

    def carry_over(self, choice: int, elapsed: int) -> dict[str, Array]:
        """All that the plan `elapsed` steps on takes from this one. It is data, so that a run can resume."""
        carry_over = {}
        if self._nonlinear is not None:
            carry_over["variables"] = self._nonlinear.shifted(choice, elapsed)
        if self.options.settings.noise and 0 < elapsed <= self.road.steps:
            carry_over["vehicles"] = self.plan(choice)["vehicles"][elapsed]
        return carry_over

    def open(self, order: Order) -> Stage:
        match order:
            case Relax():
                return self._relax(order)
            case Check():
                return self._check()
            case Try():
                return self._try(order)
            case Heed():
                assert isinstance(self._nonlinear, RobustPlanner)
                return self._nonlinear.caution()
            case Descend():
                assert self._nonlinear is not None
                return self._nonlinear.descend(order)
        return self.uncontrolled

    def _relax(self, order: Relax) -> Stage:
        if self.relaxation is None:
            forecast, least_flow, objective = self.uncontrolled, None, None
            if isinstance(self._nonlinear, NonlinearPlanner) and self.options.settings.actuators == "field":
                least_flow, objective = self._nonlinear.relaxed_rules(forecast)
            self.relaxation = RelaxedProblem(forecast, self.options, least_flow, self._diversion, objective)
            if self.warm_start is not None and order.warm:
                self.relaxation.start_from(self.warm_start)
        return self.relaxation.resume(order)

    def _check(self) -> Stage:
        # `run` must not hold self: the cycle would outlive the plan.
        road, vehicles = self.road, self.vehicles
        controls, surroundings = no_control(road), self.uncontrolled.surroundings.copy()
        if self.relaxation is not None and (optimum := self.relaxation.optimum()) is not None:
            controls = controls_for(road, optimum.vehicles, optimum.flow, _IDLE_CONTROL)
            road, surroundings = road._replace(split=optimum.split), Surroundings.unlimited(optimum.crossing)

        def run(borders: Borders) -> Trajectory:
            return simulate(road, vehicles, controls, borders)

        objective = self.uncontrolled.objective
        prediction = Exchange(
            road, self.crossings, surroundings, run, lambda result: objective.of(result.vehicles)
        )
        self.candidates.append(Candidate(controls, prediction))
        return prediction

    def _try(self, order: Try) -> Stage:
        if self._nonlinear is None:
            assert self.network is not None
            forecast, known = self.uncontrolled, (self._observation, self.options)
            if self._futures is None:
                self._nonlinear = NonlinearPlanner(self.network, forecast, self.vehicles, *known)
            else:
                self._nonlinear = RobustPlanner(self.network, forecast, self._futures, self.vehicles, *known)
        planner, variables = self._nonlinear, None
        if order.of == "last":
            variables = self._last_variables
        elif order.of == "draining" and isinstance(planner, RobustPlanner):
            variables = planner.draining()
        elif order.of == "descent" and planner.descent is not None:
            variables = planner.descent.variables
        elif order.of == "relaxed" and self.relaxation and (optimum := self.relaxation.optimum()):
            assert isinstance(planner, NonlinearPlanner)
            variables = planner.levers.following(optimum.vehicles, optimum.flow)
        return planner.trial(variables)

    def rehearse(self) -> None:
        """Go through every stage once, alone."""
        orders: list[Order] = [Foresee()]
        if self.options.method.solves_programme:
            orders += [Relax(1.0, 1), Check()]
        if self.options.method.problem != "relaxed":
            if self._futures is None and self.options.method.start != "warm":
                import_module("scipy.optimize")
            orders += [
                Try("none"),
                Try("last"),
                Descend(1, 1.0, 1.0, steps=1, smoothing=1.0, start=1, lead=1),
            ]
        for order in orders:
            stage = self.open(order)
            said = stage.step(self.crossings)
            if isinstance(order, Foresee | Relax):  # for the code that takes in answers
                for neighbour, payload in 2 * list(said.items()):
                    stage.absorb(neighbour, payload)
                stage.step(self.crossings)

    @property
    def solves(self) -> int:
        relaxed = self.relaxation.consensus.solves if self.relaxation else 0
        return relaxed + (self._nonlinear.solves if self._nonlinear else 0)

    @property
    def residuals(self) -> list[tuple[float, float]]:
        return self.relaxation.consensus.residuals if self.relaxation else []

    def plan(self, choice: int) -> dict[str, Any]:
        """What goes to the roadside: one candidate's controls, and what they should lead to."""
        if self._nonlinear is not None:
            return self._nonlinear.plan(choice)
        chosen = self.candidates[choice]
        trajectory = chosen.prediction.trajectory
        flow = trajectory.flow[:, : self.road.stores]
        plan = {"controls": chosen.controls, "vehicles": trajectory.vehicles, "flow": flow}
        if self.network is None or not self._diversion.choices:
            return plan
        splits = self._diversion.changes(self.road.split, chosen.prediction.road.split)
        return plan | {"turns": steered_turns(self.network), "splits": splits}

    def prices(self) -> Array:
        """[inlet, step] the vehicle-steps that one more vehicle through each inlet costs from there on."""
        prices = self.uncontrolled.prices[:, :-1].copy()
        for edge in self.relaxation.consensus.edges.values() if self.relaxation else ():
            prices[edge.rows] = (edge.heard[1] - edge.own[1]) / 2
        if self._nonlinear is not None and (found := self._nonlinear.prices()) is not None:
            prices = found
        return prices[: self.road.inlets]
