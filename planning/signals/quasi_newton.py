"""Chiou's projected quasi-Newton method and its variants."""

import numpy as np

from .objective import LocalModel, Objective

TOLERANCE = 1e-4  # a search ends when the index falls by less than this share in PATIENCE iterations
PATIENCE = 3
_LONGEST_MOVE = 0.3  # in any entry of x; the index is periodic in the offsets, so long moves are guesses
_OFFSETS_TRIED = 24


def descend(
    objective: Objective, here: LocalModel, hold_cycle: bool = False, partan: bool = False
) -> LocalModel:
    """BFGS steps within the limits, to a local optimum. With `partan`, each is followed by a step along the
    line from the iterate before last (the method of parallel tangents).
    """
    variables = objective.variables
    free = np.arange(variables.size) >= hold_cycle
    gradient, hessian = here.gradient(), _first_hessian(here)
    indices, before = [here.point.index], None
    while len(indices) <= PATIENCE or indices[-1 - PATIENCE] - indices[-1] > TOLERANCE * indices[-1]:
        start = here.point.x
        step = variables.best_step(start, gradient, hessian, free)
        found = _line_search(objective, here, gradient, step, attempts=6)
        if found is None:
            break
        here, gradient, hessian = _accept(here, found, gradient, hessian)
        if partan and before is not None:
            line = here.point.x - before
            length = min(-(gradient @ line) / (line @ hessian @ line), variables.reach(here.point.x, line))
            # The step is tried only if the quadratic model promises enough to be worth an assignment.
            if length > 0 and -length * (gradient @ line) > TOLERANCE * here.point.index:
                found = _line_search(objective, here, gradient, length * line, attempts=1)
                if found is not None:
                    here, gradient, hessian = _accept(here, found, gradient, hessian)
        before = start
        indices.append(here.point.index)
    return here


def _first_hessian(here: LocalModel) -> np.ndarray:
    """A diagonal from the curvature at fixed flows, which costs no assignment."""
    x, nudge = here.point.x, 0.01 * np.eye(len(here.point.x))
    curvature = np.abs(here.value(x + nudge) + here.value(x - nudge) - 2 * here.value(x)) / 0.01**2
    # Where the index is nearly straight, as it is in an offset half of the time, the slope sets the scale.
    return np.diag(
        np.maximum(curvature, np.abs(here.gradient()) / _LONGEST_MOVE) + 1e-6 * here.point.index + 1e-12
    )


def _line_search(
    objective: Objective, here: LocalModel, gradient: np.ndarray, step: np.ndarray, attempts: int
) -> LocalModel | None:
    """Backtrack, by parabolas, until the index falls enough."""
    slope, index = gradient @ step, here.point.index
    if not slope < -1e-9 * index:
        return None
    length = min(1.0, _LONGEST_MOVE / np.abs(step).max(), objective.variables.reach(here.point.x, step))
    for _ in range(attempts):
        rise = objective.at(here.point.x + length * step).index - index
        if rise <= 1e-4 * length * slope:
            return objective.local_model()
        length *= np.clip(-length * slope / (2 * (rise - length * slope)), 0.1, 0.5)
    return None


def _accept(
    old: LocalModel, new: LocalModel, old_gradient: np.ndarray, hessian: np.ndarray
) -> tuple[LocalModel, np.ndarray, np.ndarray]:
    """The BFGS update, with Powell's damping: the index is not convex, but the matrix must stay definite."""
    gradient, moved = new.gradient(), new.point.x - old.point.x
    expected, change = hessian @ moved, gradient - old_gradient
    curvature = moved @ expected
    if moved @ change < 0.2 * curvature:
        weight = 0.8 * curvature / (curvature - moved @ change)
        change = weight * change + (1 - weight) * expected
    hessian = hessian - np.outer(expected, expected) / curvature + np.outer(change, change) / (moved @ change)
    return new, gradient, hessian + 1e-12 * np.diag(np.diag(hessian))


def search_offsets(objective: Objective, here: LocalModel) -> LocalModel:
    """Try each signal's offset round the whole cycle on the local model, then descend from what is best."""
    x, shifts = here.point.x.copy(), np.arange(_OFFSETS_TRIED) / _OFFSETS_TRIED
    for _ in range(5):
        for offset in objective.variables.offsets:
            trials = np.tile(x, (_OFFSETS_TRIED, 1))
            trials[:, offset] += shifts
            values = here.value(trials)
            if values.min() < values[0] - 1e-9 * here.point.index:
                x = trials[values.argmin()]
    if (x == here.point.x).all():
        return here
    objective.at(x)
    found = descend(objective, objective.local_model())
    return found if found.point.index < here.point.index else here


def qnew_1(objective: Objective) -> LocalModel:
    return descend(objective, objective.local_model())


def qnew_2(objective: Objective) -> LocalModel:
    return descend(objective, qnew_1(objective), hold_cycle=True)


def qnew_3(objective: Objective) -> LocalModel:
    return search_offsets(objective, qnew_1(objective))


def qnew_4(objective: Objective) -> LocalModel:
    here = objective.local_model()
    while True:
        here = descend(objective, here)
        index = here.point.index
        here = search_offsets(objective, descend(objective, here, hold_cycle=True))
        if index - here.point.index <= 10 * TOLERANCE * index:
            return here


def qnew_p(objective: Objective) -> LocalModel:
    return descend(objective, objective.local_model(), partan=True)
