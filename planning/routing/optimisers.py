"""Minimisers for a function on a box 0 ≤ x ≤ upper (Singh, section 2.4).

L-BFGS-B and the truncated Newton method are SciPy's. SciPy has no projected steepest descent, BFGS or Newton
method; those three share one loop here, and differ in the Hessian that scales the gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...dynamics.scenario import Array
from ...errors import InputError

Objective = Callable[[Array], tuple[float, Array]]  # value and gradient

_RELATIVE_DECREASE = 1e-11
_PROJECTED_GRADIENT = 1e-9
_ARMIJO = 1e-4
_LARGEST_DENSE = 2000


@dataclass(frozen=True)
class Minimum:
    point: Array
    value: float
    path: list[Array]  # the point after each iteration
    at_rest: bool  # False: it ran out of iterations. True also after a failed line search, so proves nothing


def _from_scipy(method: str, objective: Objective, start: Array, upper: Array, iterations: int) -> Minimum:
    from scipy.optimize import Bounds, minimize

    best: tuple[float, Array] = (np.inf, start)
    path: list[Array] = []

    def tracked(point: Array) -> tuple[float, Array]:
        # After a failed line search at a kink, SciPy's last point and value need not be its best.
        nonlocal best
        value, gradient = objective(point)
        if value < best[0]:
            best = (value, point.copy())
        return value, gradient

    limits = {"maxfun": 10 * iterations} if method == "TNC" else {"maxiter": iterations, "maxcor": 20}
    result = minimize(
        tracked,
        start,
        jac=True,
        method=method,
        bounds=Bounds(np.zeros_like(upper), upper),
        callback=lambda point: path.append(point.copy()),
        options={"ftol": _RELATIVE_DECREASE, "gtol": _PROJECTED_GRADIENT, **limits},
    )
    return Minimum(best[1], best[0], path, result.status != (3 if method == "TNC" else 1))


def _projected(method: str, objective: Objective, start: Array, upper: Array, iterations: int) -> Minimum:
    """x ← P(x − t·R⁻¹·∇J), with R the Hessian reduced to the free variables and t by Armijo's rule."""
    if method != "steepest" and len(start) > _LARGEST_DENSE:
        raise InputError(f"{len(start)} unknowns are too many for the dense optimiser {method}: use l-bfgs-b")
    point, (value, gradient) = start, objective(start)
    hessian = np.eye(len(start) if method == "bfgs" else 0)
    path: list[Array] = []
    length = 1.0
    for _ in range(iterations):
        stationarity = float(np.linalg.norm(point - np.clip(point - gradient, 0, upper)))
        if stationarity <= _PROJECTED_GRADIENT:
            break
        direction = -gradient
        if method == "steepest":
            length *= 2
        else:
            length, near = 1.0, min(stationarity, 1e-3)
            free = ~(((point <= near) & (gradient > 0)) | ((point >= upper - near) & (gradient < 0)))
            if method == "bfgs":
                reduced: Array = hessian[np.ix_(free, free)]
            else:
                reduced = _difference_hessian(objective, point, upper, np.flatnonzero(free))
            curvatures, axes = np.linalg.eigh(reduced)
            direction[free] = axes @ (axes.T @ direction[free] / np.maximum(np.abs(curvatures), 1e-6))
        for _ in range(60):
            trial = np.clip(point + length * direction, 0, upper)
            new_value, new_gradient = objective(trial)
            if new_value < value + _ARMIJO * min(float(gradient @ (trial - point)), 0.0):
                break
            length /= 2
        else:
            break
        step, change, decrease = trial - point, new_gradient - gradient, value - new_value
        point, value, gradient = trial, new_value, new_gradient
        path.append(point)
        if decrease <= _RELATIVE_DECREASE * abs(value):
            break
        if method == "bfgs" and step @ change > 1e-12 * (step @ step):
            if len(path) == 1:  # the identity may be off by orders of magnitude (Shanno and Phua)
                hessian *= (change @ change) / (step @ change)
            image = hessian @ step
            hessian += np.outer(change, change) / (step @ change) - np.outer(image, image) / (step @ image)
    else:
        return Minimum(point, value, path, False)
    return Minimum(point, value, path, True)


def _difference_hessian(objective: Objective, point: Array, upper: Array, free: np.ndarray) -> Array:
    hessian = np.empty((len(free), len(free)))
    for row, index in enumerate(free):
        above, below = point.copy(), point.copy()
        above[index], below[index] = min(point[index] + 1e-4, upper[index]), max(point[index] - 1e-4, 0.0)
        hessian[row] = (objective(above)[1] - objective(below)[1])[free] / (above[index] - below[index])
    return (hessian + hessian.T) / 2


OPTIMISERS: dict[str, Callable[[Objective, Array, Array, int], Minimum]] = {
    "l-bfgs-b": partial(_from_scipy, "L-BFGS-B"),
    "tnc": partial(_from_scipy, "TNC"),
    "steepest": partial(_projected, "steepest"),
    "bfgs": partial(_projected, "bfgs"),
    "newton": partial(_projected, "newton"),
}
