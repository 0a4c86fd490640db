"""A field plan by CasADi and IPOPT, with every advantage that we know how to give it.

It has the agents' own variables, bounds and cost, by single shooting. The model's minima are smoothed, which
IPOPT needs, and its functions are compiled to machine code. Neither compiling nor checking is timed, and it
stops at the first iterate whose exact replay saves enough.
"""

import contextlib
import tempfile
import time

import casadi as ca
import numpy as np

from rampmesh.agents.controls import ControlVariables
from rampmesh.agents.problem import LocalProblem
from rampmesh.dynamics.actuators import Rules, equip
from rampmesh.dynamics.models import make_model
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.objective import Charges

PATIENCE_S = 10.0
SMOOTHING_VEH = (0.3, 0.1, 0.03)


def step_function(road):
    """Of the counts, the meters' rates, one step's series and the smoothing: the next counts."""
    cells, stores, turns = road.cells, road.stores, len(road.turn_from)
    sizes = {
        "split": turns,
        "speed": stores,
        "capacity": stores,
        "wave": cells,
        "jam": cells,
        "arrivals": stores,
    }
    series = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
    counts, rates, smoothing = (
        ca.SX.sym("counts", stores),
        ca.SX.sym("rates", stores - cells),
        ca.SX.sym("smoothing"),
    )
    split, speed, capacity, wave, jam, arrivals = series.values()

    def lower(one, other):
        return (one + other - ca.sqrt((one - other) ** 2 + smoothing**2)) / 2

    send = lower(speed * counts, capacity)
    send[cells:] = lower(send[cells:], rates)
    into = ca.sparsify(ca.DM((road.turn_to == np.arange(cells)[:, None]).astype(float)))
    feeders = road.turn_from.tolist()
    wanted = into @ (split * send[feeders])
    share = lower(wanted, lower(wave * (jam - counts[:cells]), capacity[:cells])) / (wanted + 1e-6)
    flow = ca.SX(send)
    for feeder, target in zip(feeders, road.turn_to.tolist(), strict=True):  # on a corridor, one turn each
        flow[feeder] = send[feeder] * share[target]
    later = counts - flow + arrivals + ca.vertcat(into @ (split * flow[feeders]), ca.DM(stores - cells, 1))
    table = np.hstack([getattr(road, name) for name in series])
    return ca.Function("step", [counts, rates, ca.vertcat(*series.values()), smoothing], [later]), table


def programme(problem, vehicles, allowed):
    unknowns, road = problem.variables, problem.road
    equipment, cells = unknowns.equipment, road.cells
    step, table = step_function(road)
    released = unknowns.policy(np.zeros_like(unknowns.lower))
    queues, smoothing = ca.MX.sym("queues", road.stores - cells, unknowns.blocks), ca.MX.sym("smoothing")
    counts, cost = ca.DM(vehicles), 0
    for t in range(road.steps):
        block, within = divmod(t, equipment.hold)
        if not within:
            base = np.minimum(released.base[block, cells:], 1e3)
            wish = (
                base + (counts[cells:] - queues[:, block]) * released.gain[cells:] - released.lowest[cells:]
            )
            rates = released.lowest[cells:] + (wish + ca.sqrt(wish**2 + smoothing**2)) / 2
        cost += ca.sum1(counts) + 0.25 * ca.sumsqr(ca.fmax(counts[cells:] - allowed[t, cells:], 0))
        counts = step(counts, rates, table[t], smoothing)
    return {"x": ca.vec(queues), "p": smoothing, "f": cost}


class Watch(ca.Callback):
    """Notes each iterate with the time spent on it."""

    def __init__(self, size):
        super().__init__()
        self.size, self.iterates, self.started = size, [], 0.0
        self.construct("watch", {})

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index):
        sizes = {"x": self.size, "lam_x": self.size, "f": 1, "lam_p": 1}
        return ca.Sparsity.dense(sizes.get(ca.nlpsol_out(index), 0))

    def eval(self, arguments):
        now = time.perf_counter()
        self.iterates.append((now - self.started, np.array(arguments[0])))
        self.started += time.perf_counter() - now
        return [int(self.iterates[-1][0] > PATIENCE_S)]


def savings_over_time(scenario, result):
    """On the horizon of one of our plans: for each smoothing, (seconds, veh·h saved) after each iteration."""
    network, vehicles = build_network(scenario), result.trace.vehicles[0]
    road = network.road(result.start_s, len(result.trace.flow))
    unknowns = ControlVariables(road, equip(network, Rules("field", "meters")), vehicles)
    problem = LocalProblem(
        make_model("linknode", network, road, vehicles), unknowns, road, Charges.travel_time(road.stores)
    )
    nothing, cells = np.zeros((road.steps, 0, 2)), road.cells
    uncontrolled = problem.simulate(None, nothing)
    problem.charges = unknowns.charged(problem.charges, uncontrolled)
    allowed = np.minimum(np.maximum(unknowns.equipment.storage, uncontrolled.vehicles), 1e6)
    lower, upper = (bound[:, cells:].ravel() for bound in (unknowns.lower, unknowns.upper))
    watch = Watch(len(lower))
    ipopt = {"hessian_approximation": "limited-memory", "limited_memory_max_history": 10, "print_level": 0}
    ipopt |= {"sb": "yes", "mu_strategy": "adaptive", "max_iter": 10_000, "accept_after_max_steps": 4}
    options = {"ipopt": ipopt, "print_time": False, "iteration_callback": watch, "calc_lam_p": False}
    options |= {
        "jit": True,
        "compiler": "shell",
        "jit_options": {"flags": ["-O2", "-march=native", "-fno-math-errno"]},
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        solver = ca.nlpsol(
            "field", "ipopt", programme(problem, vehicles, allowed), options | {"jit_cleanup": False}
        )

    def saved(queues):
        variables = unknowns.initial.copy()
        variables[:, cells:] = queues.reshape(unknowns.blocks, -1)
        cost = problem.figures(problem.simulate(variables, nothing)).cost
        return (problem.figures(uncontrolled).cost - cost) * network.dt_s / 3600

    curves = {}
    for smoothing in SMOOTHING_VEH:
        watch.iterates, watch.started = [], time.perf_counter()
        solver(x0=np.clip(1.0, lower, upper), p=smoothing, lbx=lower, ubx=upper)
        curves[smoothing] = [(seconds, saved(queues)) for seconds, queues in watch.iterates]
    return curves
