"""Every solver against the CVXPY statement, on whole networks and on parts with a penalty."""

import math
import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

from rampmesh.agents.consensus import Penalty
from rampmesh.agents.solvers import interior, relaxed_solver
from rampmesh.agents.solvers.reference import local_problem
from rampmesh.dynamics.ctm import Policy, simulate
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.objective import Charges
from rampmesh.dynamics.regions import split
from rampmesh.dynamics.relaxation.programme import Statement, controls_for, relax

SOLVERS = ["riccati", "piqp", "osqp", "cvxpy"]


@cache
def problem(name):
    scenario = EXAMPLES["twelve-mile" if name == "chain" else "interchange"]()
    if name == "part":
        cells = build_network(scenario).cells
        scenario = split(scenario, {link.id: link.id[0] for link in cells})["n"]
    network = build_network(scenario)
    road = network.road(7.6 * 3600, 30)
    random = np.random.default_rng(1)
    vehicles = random.uniform(0, 10, road.stores)
    vehicles[: road.cells] = random.uniform(0.1, 0.6, road.cells) * road.jam[0]
    objective = Charges.travel_time(road.stores)
    if name == "storage":
        storage = np.where(np.arange(road.stores) > road.cells, 12.0, np.inf)
        objective = Charges(
            random.uniform(0.5, 2, road.speed.shape), random.uniform(0, 30, road.stores), storage, 3.0
        )
    shape = (road.inlets + road.outlets, road.steps)
    rho = random.uniform(1, 5, shape)
    penalty = Penalty(rho * random.uniform(5, 20, shape), rho)
    reference = local_problem(Statement(road, vehicles, objective), penalty)
    reference.solve(solver="CLARABEL", canon_backend="SCIPY")
    return road, vehicles, objective, penalty, reference


def make(solver, name):
    road, vehicles, objective, *_ = problem(name)
    programme, kind = (
        relax(road, vehicles, objective),
        relaxed_solver(solver, Statement(road, vehicles, objective)),
    )
    return kind(programme, np.zeros((programme.inputs, road.steps)), 25.0)


def value(solution, penalty):
    return solution.cost + (penalty.rho * solution.shared**2 / 2 - penalty.z * solution.shared).sum()


@pytest.mark.parametrize("name", ["chain", "graph", "storage", "part"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_solvers_agree_with_the_reference(solver, name):
    *_, penalty, reference = problem(name)
    solver = make(solver, name)
    for _ in range(20):  # a first-order solver takes several calls
        solution = solver.solve(penalty, 1e-4, math.inf)
        if solution.status != "inexact":
            break
    assert solution.status in ("solved", "inexact")
    assert value(solution, penalty) == pytest.approx(reference.value, rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_that_is_used_again_follows_the_new_penalty(solver):
    *_, penalty, reference = problem("part")
    solver = make(solver, "part")
    solver.solve(Penalty(penalty.z[::-1] * 3, penalty.rho * 2), 1e-4, math.inf)
    assert value(solver.solve(penalty, 1e-4, math.inf), penalty) == pytest.approx(reference.value, rel=1e-4)


@pytest.mark.parametrize("earlier", ["chain", "graph", "storage"])
def test_a_start_from_another_problem_reaches_the_same_optimum(earlier):
    before = make("riccati", earlier)
    inputs = before.solve(problem(earlier)[3], 1e-4, math.inf).variables
    *_, penalty, reference = problem("graph")
    solver = make("riccati", "graph")
    solver.start_from(3 * inputs[:, 12:], before.multipliers)
    assert value(solver.solve(penalty, 1e-4, math.inf), penalty) == pytest.approx(reference.value, rel=1e-4)


@pytest.mark.parametrize("name", ["chain", "graph"])
def test_the_relaxed_optimum_replays_exactly(name):
    road, vehicles, *_, reference = problem(name)
    counts, flow = (reference.var_dict[variable].value for variable in ("vehicles", "flow"))
    replay = simulate(road, vehicles, Policy.fixed(controls_for(road, counts, flow)))
    assert replay.vehicles == pytest.approx(counts, abs=1e-3)
    assert replay.spent.sum() == pytest.approx(reference.value, rel=1e-7)
    assert replay.spent.sum() < 0.999 * simulate(road, vehicles).spent.sum()


def test_textbook_steps_take_over_when_long_ones_stall(monkeypatch):
    monkeypatch.setattr(interior, "_BOLD_STEPS", 1)
    *_, penalty, reference = problem("part")
    solution = make("riccati", "part").solve(penalty, 1e-4, math.inf)
    assert solution.status == "solved"
    assert value(solution, penalty) == pytest.approx(reference.value, rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_infeasible_problem_is_never_called_solved(solver):
    road, vehicles, objective, penalty, _ = problem("chain")
    statement = Statement(road, vehicles, objective, 2 * road.capacity)
    programme = relax(*statement)
    solver = relaxed_solver(solver, statement)(programme, np.zeros((programme.inputs, road.steps)), 25.0)
    assert solver.solve(penalty, 1e-3, math.inf).status == "failed"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_with_no_time_says_so(solver):
    assert make(solver, "graph").solve(problem("graph")[3], 1e-6, -math.inf).status == "time_limit"


def test_the_compiled_solver_stays_within_its_arrays(tmp_path):
    """Sizes on either side of each multiple of four and eight, with every access checked."""
    script = """
import math
import numpy as np
from rampmesh.agents.consensus import Penalty
from rampmesh.agents.solvers.interior import InteriorPoint
from rampmesh.agents.solvers.piqp import Piqp
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.regions import split
from rampmesh.dynamics.objective import Charges
from rampmesh.dynamics.relaxation.programme import relax

for name in ("twelve-mile", "interchange"):
    whole = EXAMPLES[name]()
    cells = build_network(whole).cells
    for cut in range(1, min(len(cells), 12)):
        for part in split(whole, {link.id: "ab"[i < cut] for i, link in enumerate(cells)}).values():
            road = build_network(part).road(27000.0, 2 * cut - 1)
            objective = Charges.travel_time(road.stores)._replace(terminal=np.arange(road.stores))
            programme = relax(road, np.full(road.stores, 20.0), objective)
            shape = (road.inlets + road.outlets, road.steps)
            penalty, values = Penalty(np.full(shape, 40.0), np.full(shape, 3.0)), []
            for kind in (InteriorPoint, Piqp):
                solver = kind(programme, np.zeros((programme.inputs, road.steps)), 25.0)
                solution = solver.solve(penalty, 1e-7, math.inf)
                values.append(solution.cost + (1.5 * solution.shared**2 - 40 * solution.shared).sum())
            print(abs(values[0] - values[1]) / solution.cost)
"""
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    differences = [float(line) for line in run.stdout.split()]
    assert len(differences) > 30 and max(differences) < 1e-4
