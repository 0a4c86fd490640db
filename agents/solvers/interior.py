"""The fast solver: a primal-dual interior-point method on the Riccati recursion, made for warm starts.

A textbook method shortens each step until no slack or multiplier turns negative. After a neighbour's
message has moved the optimum, that leaves steps of almost no length. This one lets the step overshoot,
and holds each slack and multiplier that would cross zero at a tenth of its value; the next step mends
the small infeasibility that results. A solve then takes one to three steps. That has no guarantee, so a
solve that stalls starts again with textbook steps.
"""

import time
from typing import NamedTuple

import numpy as np
from numba import njit

from ...dynamics.scenario import Array
from ...dynamics.staged import Entries, Programme
from ..consensus import Penalty, Solution
from .recursion import Factors, allocate, descend, factorise

_MARGIN = 1e-5  # added to every bound: an empty cell would leave the feasible set with no interior
_FIRST_BARRIER, _LEAST_BARRIER = 10.0, 2e-5
_VOLUME = 3400.0  # vehicles that a lane group carries in a horizon, for which barrier = accuracy
_BOLD, _CAREFUL = 6.0, 0.99  # how far a step may go, as a multiple of the way to the nearest bound
_BOLD_STEPS, _CAREFUL_STEPS = 60, 200
_CHUNK = 2_000_000  # entries of the factors to go through between looks at the clock


class _Iterate(NamedTuple):
    v: Array  # [input or state, step]; always obeys the dynamics
    slack: Array  # [row, step]
    multiplier: Array  # [row, step]


class _Newton(NamedTuple):
    """The Hessian, and the linear maps that fill it from the rows' weights and from ρ."""

    hessian: Entries
    from_weights: Entries
    from_rho: Entries
    factors: Factors


class InteriorPoint:
    def __init__(self, programme: Programme, guess: Array, flow_scale: float) -> None:
        self._programme = programme._replace(bounds=programme.bounds + _MARGIN)
        self._newton = _prepare(programme)
        self._guess = np.vstack([guess, programme.states(guess)[:, :-1]])
        self._unit = flow_scale * programme.steps / _VOLUME
        self._overshoot = 0.02 * flow_scale
        self._iterate = self._cold()
        self._steps_at_once = max(1, _CHUNK // self._newton.factors.rows.size)
        self.newton_steps = 0

    def solve(self, penalty: Penalty, accuracy: float, deadline: float) -> Solution:
        barrier = max(accuracy, _LEAST_BARRIER) * self._unit
        outcome = self._run(penalty, barrier, deadline, _BOLD, self._overshoot, _BOLD_STEPS)
        if outcome == "failed":
            self._iterate = self._cold()
            outcome = self._run(penalty, barrier, deadline, _CAREFUL, 0.0, _CAREFUL_STEPS)
        programme, (v, slack, multiplier) = self._programme, self._iterate
        if outcome == "failed":
            self._iterate = self._cold()
        shared = np.empty_like(penalty.z)
        _multiply(programme.shared, v, shared)
        cost = _objective(programme, v)
        return Solution(
            outcome, shared, v[: programme.inputs].copy(), cost, float(np.vdot(slack, multiplier))
        )

    def _cold(self) -> _Iterate:
        slack = np.empty_like(self._programme.bounds)
        _multiply(self._programme.rows, self._guess, slack)
        slack = np.maximum(self._programme.bounds - slack, 3 * self._overshoot)
        return _Iterate(self._guess.copy(), slack, _FIRST_BARRIER * self._unit / slack)

    def _run(
        self, penalty: Penalty, barrier: float, deadline: float, reach: float, overshoot: float, budget: int
    ) -> str:
        while budget > 0:
            if time.monotonic() >= deadline:
                return "time_limit"
            limit = min(budget, self._steps_at_once)
            arguments = (penalty.z, penalty.rho, barrier, reach, overshoot, limit)
            steps, error = _centre(self._programme, self._newton, self._iterate, *arguments)
            self.newton_steps += steps
            budget -= steps
            if error <= 1:
                return "solved"
            if np.isnan(error):
                break
        return "failed"


def _prepare(programme: Programme) -> _Newton:
    inputs, steps = programme.inputs, programme.steps
    factors = allocate(inputs, len(programme.initial), steps)
    width = len(factors.matrix)

    def products(matrix: Entries) -> tuple[np.ndarray, np.ndarray, Array]:
        """For each pair of entries in a row: its place in the Hessian, the row, and their product."""
        place = np.where(matrix.column < inputs, matrix.column, matrix.column - inputs + factors.first_state)
        a, b = np.nonzero(matrix.row[:, None] == matrix.row)
        kept = (place[a] <= place[b]) | (place[b] >= factors.first_state)
        a, b = a[kept], b[kept]
        return place[a] * width + place[b], matrix.row[a], matrix.value[a] * matrix.value[b]

    rows, shared = products(programme.rows), products(programme.shared)
    places = np.union1d(rows[0], shared[0])
    maps = (
        Entries(len(places), np.searchsorted(places, at), row, value) for at, row, value in (rows, shared)
    )
    hessian = Entries(width, places // width, places % width, np.zeros((len(places), steps)))
    return _Newton(hessian, next(maps), next(maps), factors)


_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "arcp", "nsz"})


@_compiled
def _add_product(row: np.ndarray, column: np.ndarray, value: Array, v: Array, total: Array) -> None:
    for m in range(len(row)):
        to, source = row[m], column[m]
        for t in range(v.shape[1]):
            total[to, t] += value[m, t] * v[source, t]


@_compiled
def _multiply(matrix: Entries, v: Array, product: Array) -> None:
    product.reshape(-1)[:] = 0.0
    _add_product(matrix.row, matrix.column, matrix.value, v, product)


@_compiled
def _objective(programme: Programme, v: Array) -> float:
    total, last, moves = 0.0, v.shape[1] - 1, programme.moves
    for i in range(len(v)):
        for t in range(last + 1):
            total += programme.cost[i, t] * v[i, t]
    for s in range(moves.height):
        total += programme.terminal[s] * (v[programme.inputs + s, last] + programme.drift[s, last])
    for m in range(len(moves.row)):
        total += programme.terminal[moves.row[m]] * moves.value[m, last] * v[moves.column[m], last]
    return total


@_compiled
def _centre(
    programme: Programme,
    newton: _Newton,
    iterate: _Iterate,
    z: Array,
    rho: Array,
    barrier: float,
    reach: float,
    overshoot: float,
    limit: int,
) -> tuple[int, float]:
    """Step towards the centre for `barrier`. Returns the steps taken, and an error that is ≤ 1 there."""
    rows, shared, hessian, v = programme.rows, programme.shared, newton.hessian, iterate.v
    by_row, row_step = np.empty_like(iterate.slack), np.empty_like(iterate.slack)
    gradient, step, price = np.empty_like(v), np.empty_like(v), np.empty_like(z)
    slack, multiplier = iterate.slack.reshape(-1), iterate.multiplier.reshape(-1)
    weight, change, bounds = by_row.reshape(-1), row_step.reshape(-1), programme.bounds.reshape(-1)
    count = len(slack)
    violation_cost = 0.4 * v.shape[1]  # a broken bound may cost a vehicle much of the horizon
    residual, inverse = np.empty(count), np.empty(count)

    _multiply(rows, v, by_row)
    mean = 0.0
    for i in range(count):
        residual[i] = weight[i] + slack[i] - bounds[i]
        mean += slack[i] * multiplier[i] / count
    taken, error = 0, np.inf
    while taken < limit and error > 1:
        taken += 1
        aim = max(barrier, 0.2 * mean)
        for i in range(count):
            inverse[i] = 1 / slack[i]
            weight[i] = multiplier[i] * inverse[i]
        _multiply(newton.from_weights, by_row, hessian.value)
        _add_product(newton.from_rho.row, newton.from_rho.column, newton.from_rho.value, rho, hessian.value)
        factorise(newton.factors, hessian, programme.moves)

        for i in range(count):
            weight[i] = (aim + multiplier[i] * residual[i]) * inverse[i]
        _multiply(shared, v, price)
        for t in range(v.shape[1]):
            for k in range(len(z)):
                price[k, t] = rho[k, t] * price[k, t] - z[k, t]
        for k in range(len(v)):
            for t in range(v.shape[1]):
                gradient[k, t] = programme.cost[k, t]
        _add_product(shared.column, shared.row, shared.value, price, gradient)
        _add_product(rows.column, rows.row, rows.value, by_row, gradient)
        descend(newton.factors, programme.moves, gradient, programme.terminal, step)
        _multiply(rows, step, row_step)

        primal = dual = 1.0
        for i in range(count):
            change[i] = -residual[i] - change[i]
            weight[i] = (aim - multiplier[i] * change[i]) * inverse[i] - multiplier[i]
        for i in range(count):
            if -change[i] * primal > reach * slack[i] + overshoot:
                primal = (reach * slack[i] + overshoot) / -change[i]
        if reach < 1:
            for i in range(count):
                if -weight[i] * dual > reach * multiplier[i]:
                    dual = reach * multiplier[i] / -weight[i]
        for k in range(len(v)):
            for t in range(v.shape[1]):
                v[k, t] += primal * step[k, t]
        floor = 0.1 if reach > 1 else 0.0
        mean = infeasibility = 0.0
        for i in range(count):
            s, m = slack[i] + primal * change[i], multiplier[i] + dual * weight[i]
            held_s, held_m = max(s, floor * slack[i]), max(m, floor * multiplier[i])
            slack[i], multiplier[i] = held_s, held_m
            residual[i] = (1 - primal) * residual[i] + held_s - s
            mean += held_s * held_m
            infeasibility += abs(residual[i]) * held_m + (held_m - m) * held_s
            infeasibility += max(residual[i] - held_s, 0.0) * violation_cost
        mean /= count
        if not np.isfinite(mean + infeasibility):
            return taken, np.nan
        error = max(mean / (3 * barrier), infeasibility / (count * barrier), 0.99 / min(primal, dual))
    return taken, error
