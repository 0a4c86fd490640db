"""One agent's problem on a nonlinear model, with gradients by the discrete adjoint.

With y(u) what the agent tells its neighbours under its controls u, it minimises the augmented Lagrangian

    cost(u) + ⟨λ, y(u)⟩ + ρ/2·‖y(u) − ȳ‖²          within the bounds of u

while what it has heard stays fixed. ȳ is what it last told. The multipliers λ come from the neighbours'
adjoints: they are the derivatives of a neighbour's own Lagrangian by what it hears. Where all agree, each
agent's gradient is therefore that of the whole network's cost.
"""

from typing import NamedTuple

import numpy as np

from ..dynamics.kernels import kernel
from ..dynamics.models import Model, Run
from ..dynamics.scenario import Array
from .levers import Levers
from .orders import Descend, Figures

_OVERFLOW = 0.25  # vehicle-steps for each squared vehicle beyond storage, in each step
_SIZE_MEMORY = 0.95
_REFRESH_STEPS = 20  # between two looks for meters that have no gradient
_USUAL_STORAGE, _LONGEST_MOVE = 100.0, 3.5  # a ramp that holds more vehicles moves further, up to this factor
_SLIGHT_GRADIENT = 0.01  # vehicle-steps a vehicle; below it, steps shrink with the gradient


class Terms(NamedTuple):
    """What the neighbours add to the problem. Series are [step, crossing, series]."""

    heard: Array
    prices: Array  # λ
    anchor: Array  # ȳ
    rho: float


class Evaluation(NamedTuple):
    lagrangian: float
    gradient: Array  # [block, store]
    by_heard: Array
    run: Run


class AdjointProblem:
    def __init__(self, model: Model, levers: Levers, terminal: Array, surcharge: float = 0.0) -> None:
        """Each vehicle that is left in a store at the end is charged `terminal` and `surcharge` steps."""
        self.model, self.levers, self.surcharge = model, levers, surcharge
        self._terminal = terminal + surcharge
        self._allowed = np.full((levers.road.steps + 1, levers.road.stores), np.inf)

    def limit_queues(self, uncontrolled: Run) -> None:
        """Charge for queues beyond storage from now on, but not for those that no control would have too."""
        self._allowed = np.maximum(self.levers.equipment.storage, uncontrolled.vehicles)

    def simulate(self, variables: Array, heard: Array) -> Run:
        return self.model.forward(self.levers.policy(variables)[0], heard)

    def cost(self, run: Run) -> float:
        """Travel time in vehicle-steps, with the charges for leftovers and for queues beyond storage."""
        return _cost(run.vehicles, self._allowed, self._terminal)[0]

    def figures(self, run: Run) -> Figures:
        road = self.levers.road
        at_free_speed = run.flow[:, : road.stores] / np.maximum(road.speed, 1e-12)
        delay = float(np.abs(run.vehicles[:-1] - at_free_speed).sum())
        return Figures(self.cost(run), self.surcharge * float(run.vehicles[-1].sum()), delay)

    def start(self, variables: Array, order: Descend) -> Array:
        variables = self.levers.slowed(variables) if order.slow else variables
        return variables if order.signs else self.levers.rounded(variables)

    def method(self, order: Descend) -> "Momentum | QuasiNewton":
        return (Momentum if order.method == "momentum" else QuasiNewton)(self, order)

    def reach(self, order: Descend) -> Array:
        """[store] about how far a variable may move in one step."""
        equipment = self.levers.equipment
        meters = order.meters * np.clip(equipment.storage / _USUAL_STORAGE, 1.0, _LONGEST_MOVE)
        return np.where(np.arange(len(meters)) < equipment.cells, order.signs, meters) * equipment.fitted

    def evaluate(self, variables: Array, terms: Terms) -> Evaluation:
        policy, setters = self.levers.policy(variables)
        run = self.model.forward(policy, terms.heard)
        cost, by_vehicles = _cost(run.vehicles, self._allowed, self._terminal)
        change = run.told - terms.anchor
        by_told = terms.prices + terms.rho * change if terms.rho else terms.prices
        by_base, by_heard = self.model.backward(policy, terms.heard, run, by_vehicles, by_told)
        lagrangian = cost + float(np.vdot(terms.prices, change) + np.vdot(by_told, change)) / 2
        return Evaluation(lagrangian, self.levers.gradient(by_base, setters), by_heard, run)


@kernel(fastmath={"reassoc"})
def _cost(vehicles: Array, allowed: Array, terminal: Array) -> tuple[float, Array]:
    """With its derivative by the counts."""
    cost, by_vehicles = 0.0, np.empty_like(vehicles)
    counts, most, slopes = vehicles.reshape(-1), allowed.reshape(-1), by_vehicles.reshape(-1)
    for at in range(vehicles.size - len(terminal)):
        beyond = max(counts[at] - most[at], 0.0)
        cost += counts[at] + _OVERFLOW * beyond * beyond
        slopes[at] = 1 + 2 * _OVERFLOW * beyond
    for e in range(len(terminal)):
        cost += terminal[e] * vehicles[-1, e]
        by_vehicles[-1, e] = terminal[e]
    return cost, by_vehicles


class SelfishProblem(AdjointProblem):
    """For an agent that hears no prices, on a cell transmission model.

    Counting its own vehicles alone, it would do best to turn traffic away. So it is charged for each vehicle
    that it refuses, as if that waited at the border until the horizon's end.
    """

    def evaluate(self, variables: Array, terms: Terms) -> Evaluation:
        road, prices = self.levers.road, np.zeros_like(terms.prices)
        told = self.simulate(variables, terms.heard).told
        refused = np.maximum(terms.heard - told, 0.0)[:, : road.inlets, 0]
        wait = np.arange(road.steps)[::-1, None] + self._terminal.max()
        prices[:, : road.inlets, 0] = -wait * (refused > 0)
        evaluation = super().evaluate(variables, Terms(terms.heard, prices, told, 0.0))
        return evaluation._replace(lagrangian=evaluation.lagrangian + float((wait * refused).sum()))


class Momentum:
    """Projected steps of Adam (Kingma and Ba 2015).

    The model is full of kinks, and the best plans lie on them. A line search stops at the first kink;
    averaged gradients slide along it. A queue's gradient is also jagged in time, while good queues are not,
    so smoothing it saves about half the steps.
    """

    def __init__(self, problem: AdjointProblem, order: Descend) -> None:
        self._problem, self._memory, self._steps, self._count = problem, order.memory, order.steps, 0
        self._reach = problem.reach(order)
        self._cells, self._kept = problem.levers.road.cells, order.smoothing / (1 + order.smoothing)
        self._moments = np.zeros((2, *problem.levers.lower.shape))

    def solve(self, variables: Array, terms: Terms, fading: float) -> tuple[Array, Array, Run]:
        levers, by_heard = self._problem.levers, np.zeros_like(terms.heard)
        reach, steps = self._reach * fading, self._steps
        if self._count % _REFRESH_STEPS < steps:
            now = self._problem.evaluate(variables, terms)
            variables = levers.within_reach(variables, now.run, now.gradient)
        for _ in range(steps):
            evaluation = self._problem.evaluate(variables, terms)
            by_heard += evaluation.by_heard
            self._count += 1
            if self._kept:
                _smooth(evaluation.gradient, self._cells, self._kept)
            state = (self._moments, self._count, self._memory)
            variables = _stepped(variables, evaluation.gradient, reach, levers.lower, levers.upper, *state)
        return variables, by_heard / steps, evaluation.run


@kernel
def _smooth(gradient: Array, cells: int, kept: float) -> None:
    """The sources' columns, in place: a running mean forwards in time, and one backwards."""
    for block in range(1, len(gradient)):
        for e in range(cells, gradient.shape[1]):
            gradient[block, e] += kept * (gradient[block - 1, e] - gradient[block, e])
    for block in range(len(gradient) - 2, -1, -1):
        for e in range(cells, gradient.shape[1]):
            gradient[block, e] += kept * (gradient[block + 1, e] - gradient[block, e])


@kernel(error_model="numpy")
def _stepped(
    variables: Array,
    gradient: Array,
    reach: Array,
    lower: Array,
    upper: Array,
    moments: Array,
    count: int,
    memory: float,
) -> Array:
    """It brings `moments`, the gradient's running mean and square, up to date."""
    moved, unbiased = np.empty_like(variables), 1 - _SIZE_MEMORY**count
    for block in range(len(variables)):
        for e in range(len(reach)):
            slope, mean, square = gradient[block, e], moments[0, block, e], moments[1, block, e]
            moments[0, block, e] = mean = mean + (slope - mean) / memory
            moments[1, block, e] = square = square + (1 - _SIZE_MEMORY) * (slope * slope - square)
            step = reach[e] * mean / (np.sqrt(square / unbiased) + _SLIGHT_GRADIENT)
            moved[block, e] = min(max(variables[block, e] - step, lower[block, e]), upper[block, e])
    return moved


class QuasiNewton:
    """SciPy's L-BFGS-B, which takes over close to a minimum and never makes the Lagrangian worse."""

    def __init__(self, problem: AdjointProblem, order: Descend) -> None:
        self._problem, self._memory, self._steps = problem, round(order.memory), order.steps
        self._is_free = problem.reach(order) > 0

    def solve(self, variables: Array, terms: Terms, fading: float) -> tuple[Array, Array, Run]:
        from scipy.optimize import Bounds, minimize

        problem, steps, free = self._problem, self._steps, np.broadcast_to(self._is_free, variables.shape)
        best, least = variables, problem.evaluate(variables, terms)

        def objective(values: Array) -> tuple[float, Array]:
            nonlocal best, least
            trial = variables.copy()
            trial[free] = values
            evaluation = problem.evaluate(trial, terms)
            if evaluation.lagrangian < least.lagrangian:
                best, least = trial, evaluation
            return evaluation.lagrangian, evaluation.gradient[free]

        if least.gradient[free].any():
            bounds = Bounds(problem.levers.lower[free], problem.levers.upper[free])
            options = {"maxfun": steps, "maxiter": steps, "maxls": 6, "maxcor": self._memory, "ftol": 1e-10}
            minimize(objective, variables[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return best, least.by_heard, least.run
