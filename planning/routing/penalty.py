"""The smoothed exact penalty method (Singh, algorithm 3.5.13), with sparse derivatives.

    min J(x)  subject to  h(x) = A·x − b = 0  and  0 ≤ x ≤ upper

becomes a series of problems on the box alone, min Ψ(x) = J(x) + β·Σ p(h_i(x); α), where p tends to |·| as α
grows. While ‖h‖₁ ≤ 1/α the penalty β is large enough and α rises; otherwise β rises.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

from ...dynamics.scenario import Array
from .kernels import Kernel
from .optimisers import OPTIMISERS, Minimum

_FIRST_SMOOTHING = 10.0
_MOST_STAGES = 60


@dataclass(frozen=True)
class Programme:
    cost: Callable[[Array], tuple[float, Array, Array]]  # J, its gradient, and its Hessian, a diagonal
    matrix: sparse.csr_array
    target: Array
    upper: Array  # positive and finite


@dataclass(frozen=True)
class Method:
    kernel: Kernel
    optimiser: str
    first_penalty: float
    iterations: int = 200  # for each stage
    smoothing_growth: float = 10.0
    tolerance: float = 1e-6  # on ‖h‖₁


class Stage(NamedTuple):
    smoothing: float  # α
    penalty: float  # β
    violation: float  # ‖h‖₁
    path: list[Array]  # the point after each iteration

    @property
    def iterations(self) -> int:
        return len(self.path)


@dataclass(frozen=True)
class Solution:
    point: Array
    stages: list[Stage]
    converged: bool


def least_eigenvalue(constraints: int) -> float:
    """Of A·Aᵀ on a ladder, by two steps of Lanczos' method (eq. 3.6.27)."""
    m = max(constraints, 2)
    return (3 * m - 1 - math.sqrt(9 * m**2 - 14 * m + 9)) / (2 * (m - 1))


def estimate_penalty(constraints: int, steepest_slope: float) -> float:
    """A first β near the size of the multipliers (eq. 3.6.28)."""
    return 3 * math.sqrt(max(constraints, 2)) / least_eigenvalue(constraints) * steepest_slope


def solve(programme: Programme, method: Method) -> Solution:
    point: Array = programme.upper / 2
    smoothing, penalty = _FIRST_SMOOTHING, method.first_penalty
    stages: list[Stage] = []
    while len(stages) < _MOST_STAGES:
        smoothed = Smoothed(programme, method.kernel, smoothing, penalty)
        if method.optimiser == "newton":
            minimum = _sparse_newton(smoothed, point, method.iterations)
        else:
            minimum = OPTIMISERS[method.optimiser](smoothed, point, programme.upper, method.iterations)
        violation = float(np.abs(programme.matrix @ minimum.point - programme.target).sum())
        stages.append(Stage(smoothing, penalty, violation, minimum.path))
        if violation <= method.tolerance:
            return Solution(minimum.point, stages, minimum.at_rest)
        if violation <= 1 / smoothing:
            point, smoothing = minimum.point, smoothing * method.smoothing_growth
        else:
            smoothing, penalty = _FIRST_SMOOTHING, 10 * penalty
    return Solution(minimum.point, stages, False)


def relative_gap(programme: Programme, point: Array) -> float:
    """The most that a convex J could still fall, as a part of itself: what its tangent plane allows."""
    value, gradient, _ = programme.cost(point)
    bounds = np.column_stack([np.zeros_like(point), programme.upper])
    lowest = linprog(gradient, A_eq=programme.matrix, b_eq=programme.target, bounds=bounds)
    return float(gradient @ point - lowest.fun) / value if lowest.success else math.inf


@dataclass(frozen=True)
class Smoothed:
    """Ψ for one α and β."""

    programme: Programme
    kernel: Kernel
    smoothing: float
    penalty: float

    def __call__(self, point: Array) -> tuple[float, Array]:
        matrix = self.programme.matrix
        cost, gradient, _ = self.programme.cost(point)
        value, slope = self.kernel(self.smoothing * (matrix @ point - self.programme.target))
        return cost + self.penalty / self.smoothing * value.sum(), gradient + self.penalty * (slope @ matrix)

    def stiffness(self, violation: Array) -> Array:
        """β·p′(h)/h. Near zero this is β·p″; far from it p″ vanishes and would give no step length."""
        z = np.maximum(np.abs(self.smoothing * violation), 1e-8)
        return self.penalty * self.smoothing * self.kernel(z)[1] / z


def _sparse_newton(smoothed: Smoothed, start: Array, iterations: int) -> Minimum:
    """Newton's method on Ψ, kept inside the box by a logarithmic barrier whose weight μ falls to zero.

    A barrier, unlike an active set, copes with a linear J and with a slope that is infinite at capacity. The
    Hessian J″ + Aᵀ·W·A is never formed: W grows without limit, and the augmented system stays accurate.
    """
    programme = smoothed.programme
    matrix, upper = programme.matrix, programme.upper
    point = np.clip(start, 0.01 * upper, 0.99 * upper)
    scale = float(np.abs(programme.cost(upper / 2)[1] * upper).max()) or 1.0
    barrier, least_barrier = 0.1 * scale, 1e-11 * scale
    floor_price, ceiling_price = barrier / point, barrier / (upper - point)
    couplings = sparse.block_array([[None, matrix.T], [matrix, None]], format="csc")

    def merit(x: Array) -> float:
        return smoothed(x)[0] - barrier * float(np.log(x).sum() + np.log(upper - x).sum())

    path: list[Array] = []
    for _ in range(iterations):
        _, gradient, curvature = programme.cost(point)
        slack, violation = upper - point, matrix @ point - programme.target
        diagonal = np.maximum(curvature, 0.0) + floor_price / point + ceiling_price / slack
        stiffness = smoothed.stiffness(violation)
        system = couplings + sparse.diags_array(np.concatenate([diagonal, -1 / stiffness]))
        push = barrier / point - barrier / slack - gradient
        step = splu(system.tocsc()).solve(np.concatenate([push, -violation]))[: len(point)]
        decrement = float(diagonal @ step**2 + stiffness @ (matrix @ step) ** 2)

        length, value = min(_reach(point, step), _reach(slack, -step)), merit(point)
        rounding = 1e-13 * abs(value)
        while merit(point + length * step) > value - 1e-4 * length * decrement + rounding and length > 1e-12:
            length /= 2
        floor_step = (barrier - floor_price * step) / point - floor_price
        ceiling_step = (barrier + ceiling_price * step) / slack - ceiling_price
        price_length = min(_reach(floor_price, floor_step), _reach(ceiling_price, ceiling_step))
        point = np.minimum(point + length * step, upper * (1 - 1e-15))
        floor_price = floor_price + price_length * floor_step
        ceiling_price = ceiling_price + price_length * ceiling_step
        path.append(point)
        if decrement <= barrier * len(point):  # as close to this barrier's minimum as that is to Ψ's
            if barrier <= least_barrier:
                return Minimum(point, smoothed(point)[0], path, True)
            barrier = max(barrier / 10, least_barrier)
    return Minimum(point, smoothed(point)[0], path, False)


def _reach(values: Array, step: Array) -> float:
    """The longest part of `step` that leaves `values` safely positive."""
    return 0.995 / max(float((-step / values).max()), 0.995)
