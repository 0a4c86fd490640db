"""General solvers on the undivided programme, each stopped as soon as its replayed plan reaches 99 %.

They get every advantage: the stopping point is found beforehand, by trial, and only set-up and solve are
timed, not building the matrices or checking the plan. `python central_solvers.py SOLVER FILE HOUR OPTIMUM`
prints one line of JSON, so that each solver's memory is measured in a process of its own.
"""

import json
import sys
import time

import numpy as np
from peak_memory import peak_memory_mb
from scipy import sparse

from rampmesh import read_scenario
from rampmesh.agents.solvers.osqp import two_sided
from rampmesh.agents.solvers.sparse import flatten
from rampmesh.dynamics.ctm import Policy, simulate
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.objective import Charges
from rampmesh.dynamics.relaxation.programme import controls_for, relax

GOAL = 0.99
PATIENCE_S = 20.0


def piqp(flat, iterations, kkt):
    import piqp

    solver = piqp.SparseSolver()
    solver.settings.kkt_solver, solver.settings.max_iter = getattr(piqp.KKTSolver, kkt), iterations
    nothing = sparse.csc_matrix((len(flat.cost),) * 2)
    solver.setup(
        nothing,
        flat.cost,
        flat.equalities,
        flat.targets,
        flat.rows,
        None,
        flat.bounds,
        flat.lower,
        flat.upper,
    )
    solver.solve()
    return solver.result.x


def clarabel(flat, iterations, method):
    import clarabel

    identity = sparse.identity(len(flat.cost), format="csr")
    below, above = np.isfinite(flat.lower), np.isfinite(flat.upper)
    matrix = sparse.vstack([flat.equalities, flat.rows, -identity[below], identity[above]], format="csc")
    bounds = np.concatenate([flat.targets, flat.bounds, -flat.lower[below], flat.upper[above]])
    cones = [
        clarabel.ZeroConeT(len(flat.targets)),
        clarabel.NonnegativeConeT(len(bounds) - len(flat.targets)),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.direct_solve_method = False, iterations, method
    settings.iterative_refinement_enable = False
    nothing = sparse.csc_matrix((len(flat.cost),) * 2)
    return np.array(clarabel.DefaultSolver(nothing, flat.cost, matrix, bounds, cones, settings).solve().x)


def highs(flat, tolerance, method):
    import highspy

    solver = highspy.Highs()
    options = {"output_flag": False, "solver": method, "run_crossover": "off", "time_limit": PATIENCE_S}
    options |= {"ipm_optimality_tolerance": tolerance, "primal_feasibility_tolerance": tolerance}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    matrix = sparse.vstack([flat.equalities, flat.rows], format="csc")
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = flat.cost, flat.lower, flat.upper
    model.row_lower_ = np.concatenate([flat.targets, np.full(len(flat.bounds), -np.inf)])
    model.row_upper_ = np.concatenate([flat.targets, flat.bounds])
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    solver.passModel(model)
    solver.run()
    return np.array(solver.getSolution().col_value)


def timed(solve, *arguments):
    started = time.perf_counter()
    solution = solve(*arguments)
    return time.perf_counter() - started, solution


def fewest_iterations(solve, flat, variant, share):
    """Bisect on the iteration limit; then the best of three runs."""
    too_few, enough = 0, 48
    while share(solve(flat, enough, variant)) < GOAL:
        if enough > 100:
            return None
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (
            (too_few, middle) if share(solve(flat, middle, variant)) >= GOAL else (middle, enough)
        )
    return min(timed(solve, flat, enough, variant)[0] for _ in range(3))


def loosest_tolerance(flat, method, share):
    for tolerance in (1e-3, 3e-4, 1e-4, 1e-5, 1e-7) if method == "ipm" else (1e-5,):
        seconds, solution = timed(highs, flat, tolerance, method)
        if share(solution) >= GOAL:
            return seconds
        if seconds >= PATIENCE_S:
            break
    return None


def osqp_until_good(flat, start, share):
    import osqp

    solver, nothing = osqp.OSQP(), sparse.csc_matrix((len(flat.cost),) * 2)
    constraints = two_sided(flat)
    spent, _ = timed(
        lambda: solver.setup(
            nothing, flat.cost, *constraints, verbose=False, max_iter=250, eps_abs=1e-9, eps_rel=1e-9
        )
    )
    solver.warm_start(x=start)
    while spent < PATIENCE_S:
        seconds, result = timed(lambda: solver.solve(raise_error=False))
        spent += seconds
        if share(result.x) >= GOAL:
            return spent
    return None


def main(name, file, hour, optimum_veh_h):
    network = build_network(read_scenario(file))
    lead = round((3600 * hour - network.scenario.start_s) / network.dt_s)
    vehicles = (
        simulate(network.road(network.scenario.start_s, lead), network.initial_vehicles).vehicles[-1].copy()
    )
    road = network.road(3600 * hour, round(1500 / network.dt_s))
    uncontrolled = simulate(road, vehicles)
    flat = flatten(relax(road, vehicles, Charges.travel_time(road.stores)))
    worst, best = uncontrolled.spent.sum(), optimum_veh_h * 3600 / network.dt_s

    def share(solution):
        flow = flat.solution("solved", solution).variables
        controls = controls_for(road, flat.staged.states(flow).T, flow.T, 2e-3)
        return (worst - simulate(road, vehicles, Policy.fixed(controls)).spent.sum()) / (worst - best)

    solver, _, variant = name.partition(":")
    if solver == "osqp":
        seconds = osqp_until_good(flat, flat.point(uncontrolled.flow.T), share)
    elif solver == "highs":
        seconds = loosest_tolerance(flat, variant, share)
    else:
        seconds = fewest_iterations({"piqp": piqp, "clarabel": clarabel}[solver], flat, variant, share)
    print(json.dumps({"seconds": seconds, "memory_mb": peak_memory_mb()}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]), float(sys.argv[4]))
