"""One agent's work on one horizon: the stages that the leader can order, and the plans they yield."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..dynamics.ctm import Policy, cell_model, simulate
from ..dynamics.ctm.simulate import AMPLE
from ..dynamics.futures import Futures
from ..dynamics.network import Network, Road
from ..dynamics.relaxation.diversion import Diversion, steered_turns
from ..dynamics.relaxation.programme import controls_for
from ..dynamics.scenario import Array
from .absence import hold_flows
from .controls import ControlVariables
from .exchange import Exchange, crossings_by_neighbour
from .gradient_planner import GradientPlanner, local_problem
from .no_control import NoControlExchange
from .options import AgentOptions
from .orders import (
    Check,
    Descend,
    Figures,
    Order,
    Price,
    Relax,
    SimulateNoControl,
    Try,
    TryReserve,
)
from .peer import Stage
from .policy import LawVariables
from .relaxed import RelaxedProblem, WarmStart
from .reserves import ReserveSearch

_IDLE_CONTROL = 2e-3  # a control that holds back less than this share is released


@dataclass(frozen=True)
class Outlook:
    """What a plan starts from."""

    network: Network
    time_s: float
    road: Road  # over the horizon; with `futures`, their mean
    vehicles: Array
    futures: Futures | None = None
    observation: Mapping[str, Any] = field(default_factory=dict)  # whatever else a model needs of the state
    carry_over: Mapping[str, Array] = field(default_factory=dict)  # from the last plan


@dataclass(frozen=True)
class Candidate:
    """Controls from the relaxed programme, with the stage that predicts what they lead to."""

    controls: Array
    split: Array
    prediction: Exchange


class Planner:
    """Plans come from the relaxed programme (Relax, Check), or from the model itself (Try, Descend)."""

    def __init__(
        self, outlook: Outlook, options: AgentOptions, border_in: Array, absent: Collection[str] = ()
    ) -> None:
        """`border_in` is a first guess, and all that there will be of the neighbours that are `absent`."""
        self.outlook, self.options, self._absent = outlook, options, absent
        self.road = road = outlook.road
        self.crossings = crossings_by_neighbour(outlook.network)
        name = outlook.network.scenario.name
        self._silent = {*absent, *(other for pair in options.uncoordinated if name in pair for other in pair)}
        charges = options.objective.over(outlook.network, outlook.time_s, road.steps)
        self.uncontrolled = NoControlExchange(
            road, outlook.vehicles, self.crossings, border_in, charges, options
        )
        self.candidates = [Candidate(np.full_like(road.speed, np.inf), road.split, self.uncontrolled)]
        self.relaxation: RelaxedProblem | None = None
        self.warm_start: WarmStart | None = None
        self.gradient: GradientPlanner | None = None
        self._search: ReserveSearch | None = None
        self._diversion = Diversion.of(outlook.network, options.settings.compliance)

    def carry_over(self, choice: int, elapsed: int) -> dict[str, Array]:
        """All that the plan `elapsed` steps on takes from this one. It is data, so that a run can resume."""
        if self.options.training:
            return self._by_gradients().learned(choice)
        carry_over = {}
        if self.gradient is not None:
            carry_over["variables"] = self.gradient.shifted(choice, elapsed)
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
                return self._by_gradients().trial(self._values(order.of))
            case TryReserve():
                return self._reserve_search().trial(order)
            case Descend():
                return self._by_gradients().descend(order)
            case Price():
                return self._by_gradients().price(order.choice)
        return self.uncontrolled

    def _by_gradients(self) -> GradientPlanner:
        if self.gradient is None:
            outlook, options = self.outlook, self.options
            end_s = outlook.time_s + self.road.steps * options.dt_s
            problem = local_problem(
                outlook.network, self.uncontrolled, outlook.futures, outlook.observation, options, end_s
            )
            name = outlook.network.scenario.name
            self.gradient = GradientPlanner(name, problem, self.uncontrolled, options, self._silent)
        return self.gradient

    def _reserve_search(self) -> ReserveSearch:
        if self._search is None:
            network, planner = self.outlook.network, self._by_gradients()
            drop = cell_model(network, self.options.settings.agents_model).drop
            name, rule = network.scenario.name, planner.trials[-1]
            self._search = ReserveSearch(name, planner.problem, planner.crossings, rule, drop)
        return self._search

    def _values(self, start: str) -> Array | None:
        planner = self._by_gradients()
        variables, last = planner.problem.variables, self.outlook.carry_over.get("variables")
        optimum = self.relaxation.optimum() if self.relaxation and start == "relaxed" else None
        if start == "none":
            return None
        if start == "last" and last is not None and last.shape == variables.initial.shape:
            return last
        if start == "draining" and isinstance(variables, LawVariables):
            return variables.draining(self.outlook.vehicles)
        if start == "descent" and planner.iterate is not None:
            return planner.iterate.values
        if optimum is not None and isinstance(variables, ControlVariables):
            return variables.following(optimum.vehicles, optimum.flow)
        return variables.initial

    def _relax(self, order: Relax) -> Stage:
        if self.relaxation is None:
            least_flow, charges = None, self.uncontrolled.charges
            variables = self.gradient.problem.variables if self.gradient else None
            if isinstance(variables, ControlVariables) and self.options.settings.actuators == "field":
                least_flow, charges = variables.relaxed_rules(charges, self.uncontrolled.run)
            self.relaxation = RelaxedProblem(
                self.uncontrolled, self.options, charges, least_flow, self._diversion
            )
            if self.warm_start is not None and order.warm:
                self.relaxation.start_from(self.warm_start)
            hold_flows(self.relaxation.consensus, self._silent)
        return self.relaxation.resume(order)

    def _check(self) -> Stage:
        # The closures must not hold self: the cycle would outlive the plan.
        road, vehicles, charges = self.road, self.outlook.vehicles, self.uncontrolled.charges
        controls, border_in = self.candidates[0].controls, self.uncontrolled.border_in.copy()
        if self.relaxation is not None and (optimum := self.relaxation.optimum()) is not None:
            controls = controls_for(road, optimum.vehicles, optimum.flow, _IDLE_CONTROL)
            road = road._replace(split=optimum.split)
            for rows in (rows for name, rows in self.crossings.items() if name not in self._absent):
                border_in[:, rows] = 0.0
                border_in[:, rows, 0] = np.where(rows < road.inlets, optimum.crossing[rows].T, AMPLE)
        prediction = Exchange(
            self.crossings,
            border_in,
            lambda borders: simulate(road, vehicles, Policy.fixed(controls), borders),
            lambda run: Figures(float(charges.of(run.spent, run.vehicles[-1]))),
        )
        self.candidates.append(Candidate(controls, road.split, prediction))
        return prediction

    def rehearse(self) -> None:
        """Go through every stage once, alone."""
        orders: list[Order] = [SimulateNoControl()]
        if self.options.method.solves_programme:
            orders += [Relax(1.0, 1), Check()]
        if self.options.method.problem != "relaxed":
            orders += [
                Try("none"),
                Try("last"),
                Descend(2, 1.0, 1.0, steps=1, smoothing=1.0, start=1, lead=2),
            ]
        for order in orders:
            stage = self.open(order)
            said = stage.step(self.crossings)
            if isinstance(order, SimulateNoControl | Relax | Descend):  # for the code that takes in answers
                for neighbour, payload in 2 * list(said.items()):
                    stage.absorb(neighbour, payload)
                stage.step(self.crossings)

    @property
    def solves(self) -> int:
        relaxed = self.relaxation.consensus.solves if self.relaxation else 0
        return relaxed + (self.gradient.solves if self.gradient else 0)

    @property
    def residuals(self) -> list[tuple[float, float]]:
        relaxed = self.relaxation.consensus.residuals if self.relaxation else []
        return relaxed + (self.gradient.residuals if self.gradient else [])

    def plan(self, choice: int) -> dict[str, Any]:
        """What goes to the roadside: one candidate's controls, and what they should lead to."""
        if self.options.training:  # nothing goes to the roadside
            nothing = np.zeros((0, self.road.stores))
            return {"controls": nothing, "vehicles": self.outlook.vehicles[None], "flow": nothing}
        if self.gradient is not None:
            return self.gradient.plan(choice)
        chosen = self.candidates[choice]
        run = chosen.prediction.run
        plan = {
            "controls": chosen.controls,
            "vehicles": run.vehicles,
            "flow": run.flow[:, : self.road.stores],
        }
        if not self._diversion.choices:
            return plan
        splits = self._diversion.changes(self.road.split, chosen.split)
        return plan | {"turns": steered_turns(self.outlook.network), "splits": splits}

    def prices(self) -> Array:
        """[inlet, step] the vehicle-steps that one more vehicle through each inlet costs from there on."""
        if self.options.training:
            return np.zeros((self.road.inlets, 0))
        if self.gradient is not None and (found := self.gradient.prices()) is not None:
            return found
        prices = self.uncontrolled.prices[:-1].T.copy()
        for edge in self.relaxation.consensus.edges.values() if self.relaxation else ():
            prices[edge.rows] = -edge.agreed()[1]
        return prices[: self.road.inlets]
