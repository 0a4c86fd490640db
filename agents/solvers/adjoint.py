"""Lowering one agent's augmented Lagrangian by a few adjoint steps (Reilly and Bayen 2015, section V).

The free variables are the policy's values u, and the agent's copies h of the series that come in over its
borders. The series y(u, h) that go out follow from them. Both are shared, so the Lagrangian is

    L = cost(u, h) − ⟨z, y⟩ + ½·Σ ρ·y² − ⟨z, h⟩ + ½·Σ ρ·h²

One adjoint pass gives its gradient by u and by h. Then u takes a step of Adam. And h goes to the minimum of L
with the rest linearised: h = (z − g) / ρ, where g is the derivative by h of the first three terms. So the
price λ = ρ·h − z that the neighbour hears is −g: where all agree, each has the gradient of the whole road.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...dynamics.models import ModelRun
from ...dynamics.scenario import Array
from ..consensus import Penalty, Solution
from ..orders import Descend
from ..problem import LocalProblem

# Times the usual price. On the verge of a breakdown the slope has no bound, and throws the copies far off.
_STEEPEST = 5.0
_REFRESH_STEPS = 20  # between two looks for values that have no gradient


@dataclass
class DescentPoint:
    """Where a descent stands. Series are [step, crossing, series], and perhaps by future."""

    values: Array
    border_in: Array  # h
    by_in: Array  # g
    by_out: Array  # λ of y: what one more unit costs the neighbour


class AdjointSolver:
    """Its shared quantities are y at each crossing, and then h at each. It keeps `iterate` up to date."""

    def __init__(
        self, problem: LocalProblem, iterate: DescentPoint, order: Descend, *, tells_prices: bool
    ) -> None:
        self._problem, self.iterate, self._order, self._tells_prices = problem, iterate, order, tells_prices
        self._adam, self._reach = problem.variables.optimiser(order, problem.price_scale)
        self._solves = 0
        # The second series matters only at a diverge. For many futures it stays as it was, and is not sent.
        self._series = np.s_[:, :, : None if problem.futures is None else 1]

    def start(self) -> tuple[Array, Array]:
        """The shared quantities, and their prices."""
        now = self.iterate
        border_out = self._problem.simulate(now.values, now.border_in).border_out
        return self._shared(border_out, now.border_in), self._shared(now.by_out, -now.by_in)

    def solve(self, penalty: Penalty, accuracy: float, deadline: float) -> Solution:
        """Steps are as long as the `accuracy` is rough, from 1 down."""
        now, order, series = self.iterate, self._order, self._series
        (z_out, z_in), (rho_out, rho_in) = self._apart(penalty.z), self._apart(penalty.rho)
        now.border_in[series] = (z_in - now.by_in[series]) / rho_in
        self._solves += 1
        if self._adam.count % _REFRESH_STEPS < order.steps and self._problem.variables.can_get_stuck:
            run, gradient, _ = self._evaluate(z_out, rho_out)
            now.values = self._problem.variables.unstuck(now.values, run, gradient)
        by_in: Any = 0.0
        for _ in range(order.steps):
            run, gradient, by_copies = self._evaluate(z_out, rho_out)
            by_in = by_in + by_copies
            if self._solves > order.listening:
                self._step(gradient, accuracy)
        most = _STEEPEST * self._problem.price_scale
        now.by_in = np.clip(by_in * (self._tells_prices / order.steps), -most, most)
        shared = np.empty_like(penalty.z)
        outgoing, copies = self._apart(shared)
        outgoing[:], copies[:] = run.border_out[series], (z_in - now.by_in[series]) / rho_in
        return Solution("solved", shared, now.values, 0.0)

    def _evaluate(self, z_out: Array, rho_out: Array) -> tuple[ModelRun, Array, Array]:
        """The run, and the gradient by u and by h."""
        now, series = self.iterate, self._series
        run = self._problem.simulate(now.values, now.border_in)
        now.by_out[series] = rho_out * run.border_out[series] - z_out
        return run, *self._problem.gradient(now.values, run, now.border_in, now.by_out)

    def _step(self, gradient: Array, length: float) -> None:
        """With futures, a value moves only as far as they agree on it."""
        problem, variables, now = self._problem, self._problem.variables, self.iterate
        size = None if problem.futures is None else problem.mean(np.abs(gradient))
        direction = variables.conditioned(problem.mean(gradient), self._order)
        bounds = variables.lower, variables.upper
        now.values = self._adam.step(now.values, direction, length * self._reach, bounds, size)

    def _shared(self, outgoing: Array, incoming: Array) -> Array:
        """[shared quantity, sample]"""
        both = np.concatenate([outgoing, incoming], axis=1)[self._series].swapaxes(0, 1)
        return np.ascontiguousarray(both, float).reshape(len(both), int(np.prod(both.shape[1:])))

    def _apart(self, shared: Array) -> tuple[Array, Array]:
        """The reverse, as views."""
        steps, crossings, *rest = self.iterate.border_in[self._series].shape
        both = shared.reshape(2, crossings, steps, *rest).swapaxes(1, 2)
        return both[0], both[1]
