"""The local problem in CVXPY, written from the equations: `--solver cvxpy`, and the test of the others."""

import time
import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np

from ...dynamics.relaxation.programme import Statement
from ...dynamics.relaxation.staged import Programme
from ...dynamics.scenario import Array
from ..consensus import Penalty, Solution

_STATUS = dict.fromkeys((cp.OPTIMAL, cp.OPTIMAL_INACCURATE), "solved")


def local_problem(
    statement: Statement, penalty: Penalty | None = None, tolls: Array | None = None
) -> cp.Problem:
    """The relaxed link-node model of one subnetwork, with its variables named `vehicles` and `flow`.

    With `penalty`, the objective gains −⟨z, x⟩ + ½·Σ ρ·x², where x are the flows across its borders.
    `tolls`, [step, element], are charged on the flows.
    """
    road, initial, charges, least_flow = statement
    steps, cells, stores = road.steps, road.cells, road.stores
    vehicles = cp.Variable((steps + 1, stores), name="vehicles")
    flow = cp.Variable((steps, stores + road.inlets), name="flow", nonneg=True)
    now, outflow = vehicles[:-1], flow[:, :stores]
    turning = cp.multiply(road.split, flow[:, road.turn_from])
    inflow = turning @ (road.turn_to[:, None] == np.arange(cells + road.outlets))
    entering = inflow[:, :cells]

    constraints = [
        vehicles[0] == initial,
        vehicles[1:] == now - outflow + entering @ np.eye(cells, stores) + road.arrivals,
        outflow <= cp.multiply(road.speed, now),
        outflow <= road.capacity,
        entering <= cp.multiply(road.wave, road.jam - now[:, :cells]),
        entering <= road.capacity[:, :cells],
    ]
    if least_flow is not None:
        constraints.append(flow >= least_flow)
    cost = (
        cp.sum(cp.multiply(np.broadcast_to(charges.weights, now.shape), now))
        + charges.terminal @ vehicles[-1]
    )
    if tolls is not None:
        cost += cp.sum(cp.multiply(tolls, flow))
    for store in np.flatnonzero(np.isfinite(charges.storage)):
        cost += charges.overflow * cp.sum(cp.pos(now[:, store] - charges.storage[store]))
    if penalty is not None:
        crossing = [flow[:, stores + inlet] for inlet in range(road.inlets)]
        crossing += [inflow[:, cells + outlet] for outlet in range(road.outlets)]
        for x, z, rho in zip(crossing, penalty.z, penalty.rho, strict=True):
            cost += -z @ x + rho @ cp.square(x) / 2
    return cp.Problem(cp.Minimize(cost), constraints)


class Cvxpy:
    """It states the problem anew for each solve, and hands it to Clarabel. It is slow, and easy to read."""

    def __init__(self, statement: Statement, programme: Programme, guess: Array, flow_scale: float) -> None:
        self._statement, self._programme, self._guess = statement, programme, guess

    def solve(self, penalty: Penalty, accuracy: float, deadline: float) -> Solution:
        (road, _, charges, _), programme, inputs = self._statement, self._programme, self._guess
        status = "time_limit"
        if (seconds := deadline - time.monotonic()) > 0:
            problem = local_problem(self._statement, penalty, programme.cost[: road.stores + road.inlets].T)
            with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):  # the status tells
                problem.solve(solver="CLARABEL", canon_backend="SCIPY", time_limit=min(seconds, 1e9))
            status = _STATUS.get(problem.status, "failed" if time.monotonic() < deadline else "time_limit")
        if status == "solved":
            vehicles, flow = (np.asarray(problem.var_dict[name].value) for name in ("vehicles", "flow"))
            beyond = np.maximum(vehicles[:-1] - charges.storage, 0.0)[:, np.isfinite(charges.storage)]
            inputs = np.vstack([flow.T, beyond.T])
        return Solution(status, programme.shared.times(inputs), inputs, programme.objective(inputs))
