"""One agent's problem on the model itself: its gradient, and the steps that lower its Lagrangian."""

import math

import numpy as np
import pytest

from rampmesh.agents.absence import guess_borders
from rampmesh.agents.consensus import Penalty
from rampmesh.agents.method import Knowledge
from rampmesh.agents.options import AgentOptions
from rampmesh.agents.orders import Descend, Try
from rampmesh.agents.planner import Outlook, Planner
from rampmesh.agents.solvers.adjoint import AdjointSolver, DescentPoint
from rampmesh.dynamics.ctm.law import BUFFER, LEAST_QUEUE, LIMIT, MARGIN, MOST_QUEUE, pack, unpack
from rampmesh.dynamics.examples import commute
from rampmesh.dynamics.models import MODELS
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.objective import Objective
from rampmesh.dynamics.regions import split
from rampmesh.forecasters.history import History
from rampmesh.protocols import Observation
from rampmesh.settings import Settings

NOW_S, STEPS = 7.4 * 3600, 44


def middle_of_the_commute(model, *, has_futures=False):
    """With an inlet, an outlet that holds traffic up, signs that some ignore, and an objective of its own."""
    scenario, random = commute(), np.random.default_rng(2)
    cells = build_network(scenario).cells
    regions = {link.id: "abc"[(index >= 4) + (index >= 15)] for index, link in enumerate(cells)}
    network = build_network(split(scenario, regions)["b"])
    settings = Settings(actuators="field", model=model, sign_compliance=0.7)
    futures = (
        History(network, [network], settings).forecast(Observation(NOW_S, {}), 72) if has_futures else None
    )
    road = futures.expected() if futures else network.road(NOW_S, STEPS)
    critical = road.capacity[0] / road.speed[0]
    vehicles = critical * np.linspace(0.9, 1.3, road.stores) * random.uniform(0.9, 1.1, road.stores)
    vehicles[road.cells :] = 30 if futures else 110
    cell, ramp = network.cells[5].id, network.sources[0].id
    objective = Objective({cell: lambda time_s: 1 + (time_s > NOW_S + 120)}, 1.2, {ramp: 20}, 0.1, 3.0)
    known = {"knowledge": Knowledge(not has_futures), "objective": objective.checked(network)}
    options = AgentOptions(settings, network.dt_s, road.steps, **known)
    planner = Planner(
        Outlook(network, NOW_S, road, vehicles, futures), options, guess_borders(road, vehicles)
    )
    planner.open(Try("none")), planner.open(Try("last"))
    problem = planner.gradient.problem
    flows = np.zeros((road.steps, 2, 2))
    flows[:, :, 0] = random.uniform(0.75, 1.0, (road.steps, 2)) * road.capacity[0, 0]
    border_in = problem.model.borders(flows)
    border_in = (border_in * random.uniform(0.97, 1.03, border_in.shape) + 0.01).astype(border_in.dtype)
    if futures:
        border_in[:, 1, 1] = 0.0  # the next region sets no limit
    return problem, border_in, random


def lagrangian(problem, values, border_in, by_out):
    """Each future's."""
    run = problem.simulate(values, border_in)
    cost = problem.charges.in_records(problem.every).of(run.spent, run.vehicles[-1].astype(float))
    priced = (by_out.astype(float) * run.border_out).sum(axis=(0, 1, 2))
    return cost + problem.aftermath @ run.vehicles[-1] + priced


@pytest.mark.parametrize("model", MODELS)
def test_the_gradient_by_controls_and_copies_matches_finite_differences(model):
    problem, border_in, random = middle_of_the_commute(model)
    lower, upper = problem.variables.lower, problem.variables.upper
    values, by_out = random.uniform(0.9 * lower + 0.1 * upper, upper), random.normal(size=border_in.shape)
    gradients = problem.gradient(values, problem.simulate(values, border_in), border_in, by_out)
    for moved in (0, 0, 0, 1, 1, 1):
        way = [1e-6 * (index == moved) * random.normal(size=g.shape) for index, g in enumerate(gradients)]
        up, down = (lagrangian(problem, values + s * way[0], border_in + s * way[1], by_out) for s in (1, -1))
        assert np.count_nonzero(gradients[moved]) > 10
        assert np.vdot(gradients[moved], way[moved]) == pytest.approx((up - down) / 2, rel=1e-3)


@pytest.mark.parametrize("model", ["linknode", "capacity-drop"])
@pytest.mark.parametrize("moved", [MARGIN, BUFFER, LEAST_QUEUE, MOST_QUEUE, LIMIT, "copies"])
def test_each_futures_gradient_by_the_law_matches_finite_differences(model, moved):
    problem, border_in, random = middle_of_the_commute(model, has_futures=True)
    law = problem.variables
    values = law.initial.copy()
    values[:, LIMIT] = 0.1 * law.lower[:, LIMIT] + 0.9 * law.upper[:, LIMIT]
    values[:, LEAST_QUEUE] += 25 if moved == LEAST_QUEUE else 2
    values[:, MOST_QUEUE] = 32 if moved == MOST_QUEUE else 90
    values[:, MARGIN] = 15 if moved == MARGIN else 0
    values[:, BUFFER] = -99 if moved == MARGIN else -8 if (moved, model) == (BUFFER, "capacity-drop") else 3
    by_out = random.normal(300, 30, border_in.shape).astype(np.float32)
    way, news = np.zeros_like(values), np.zeros_like(border_in)
    if moved == "copies":
        news[:, :, 0] = 0.1
    else:
        way[:, moved] = (law.upper > law.lower)[:, moved] * random.uniform(0.5, 1, way[:, moved].shape)
    gradients, by_in = problem.gradient(values, problem.simulate(values, border_in), border_in, by_out)
    slopes = np.tensordot(way, gradients, 3) + (by_in * news).sum(axis=(0, 1, 2))
    up, down = (lagrangian(problem, values + s * way, border_in + s * news, by_out) for s in (0.01, -0.01))
    assert np.abs(slopes).mean() > 3
    errors = np.sort(np.abs((up - down) / 0.02 - slopes))
    assert errors[5] < 0.01 * np.abs(slopes).mean() + 1  # many futures straddle a kink


@pytest.mark.parametrize("has_futures", [False, True])
def test_solves_lower_the_augmented_lagrangian_within_the_bounds(has_futures):
    """It fails if they take no step, or go uphill."""
    problem, border_in, _ = middle_of_the_commute("linknode", has_futures=has_futures)
    variables, nothing = problem.variables, np.zeros_like(border_in)
    values = np.clip(variables.initial + 20 * has_futures, variables.lower, variables.upper)
    iterate = DescentPoint(values, border_in, nothing.copy(), nothing.copy())
    solver = AdjointSolver(problem, iterate, Descend(1, 1.0, 1.0, steps=3), tells_prices=True)
    shared, _ = solver.start()
    rho = np.repeat([[3.0], [3000.0]], 2, axis=0) * np.ones_like(shared)

    def augmented(x, values):
        cost = np.mean(lagrangian(problem, values, iterate.border_in, nothing))
        return cost + np.vdot(rho, (x - shared) ** 2) / 2 / (16 if has_futures else 1)

    before = augmented(shared, values)
    for _ in range(8):
        solution = solver.solve(Penalty(rho * shared, rho), 1.0, math.inf)
    moved = augmented(solver.start()[0], solution.variables)
    assert moved < augmented(solver.start()[0], values) - 100
    assert moved < before - 100
    assert ((variables.lower <= solution.variables) & (solution.variables <= variables.upper)).all()


@pytest.mark.parametrize(
    "damage", [{"onward": 99}, {"onward": -5}, {"capacity": np.nan}, {"settings": None}, {"jam": None}]
)
def test_the_roadside_refuses_a_law_that_it_cannot_run(damage):
    problem, *_ = middle_of_the_commute("linknode", has_futures=True)
    road, variables = problem.road, problem.variables
    packed = pack(variables.law, variables.settings(variables.initial))
    assert np.array_equal(unpack(packed, 8, road.stores)[0].order, np.arange(road.cells))
    for name, value in damage.items():
        packed[name] = packed[name][..., :3] if value is None else np.full_like(packed[name], value)
    with pytest.raises(ValueError, match="the law"):
        unpack(packed, 8, road.stores)
