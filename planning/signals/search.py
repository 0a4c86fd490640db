"""Running a design method, and what it returns."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np

from ...display import Shown
from ...errors import InputError
from . import baselines
from .genes import decode, encode
from .objective import Objective, OutOfAssignments, Point
from .problem import Design, SignalProblem
from .quasi_newton import VARIANTS
from .saturation import within_saturation
from .steps import Bfgs, PrintedUpdate

_BASELINES = {"mix": baselines.mixed_search, "sab": baselines.sensitivity_based}
METHODS = (*VARIANTS, *_BASELINES, "ga", "none")
_PROBES, _NEGLIGIBLE = (1.0, 0.3, 0.1), 1e-3  # parts of a step, and of the index


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A design with its equilibrium. Rates are in veh·h an hour; link arrays in the order of the network."""

    design: Design
    index: float
    delay: float
    detour: float
    stops_per_h: float
    investment: float
    travel_time: float
    relative_gap: float
    flow: np.ndarray
    cost: np.ndarray
    capacity: np.ndarray  # at a signal, saturation flow × green share
    on_green: np.ndarray  # the share that arrives on green; NaN where there is no signal

    @property
    def highest_saturation(self) -> float:
        """The largest flow / capacity at any approach."""
        approaches = np.isfinite(self.on_green)
        return float(np.max(self.flow[approaches] / self.capacity[approaches], initial=0.0))

    @property
    def overloaded(self) -> list[int]:
        """The approaches whose flow exceeds their capacity, the worst first."""
        links = np.flatnonzero(np.isfinite(self.on_green) & (self.flow > self.capacity))
        return links[np.argsort(self.capacity[links] / self.flow[links])].tolist()


@dataclass(frozen=True, eq=False)
class SignalResult(Shown):
    problem: SignalProblem
    method: str
    status: str  # converged, stalled, assignment limit, oversaturated or, for the method none, evaluated
    start: Evaluation
    best: Evaluation
    indices: np.ndarray  # of every design that was assigned, in order
    seconds: float
    best_indices: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the best design up to each
    as_printed: bool = False

    def __post_init__(self) -> None:
        if not len(self.best_indices):
            vars(self).update(best_indices=np.minimum.accumulate(self.indices))


def design_signals(
    problem: SignalProblem,
    start: Design | None = None,
    *,
    method: str = "qnew-4",
    gap: float = 1e-9,
    max_assignments: int = 2000,
    starts: int = 1,
    seed: int = 0,
    as_printed: bool = False,
    progress: Callable[[int, float], None] | None = None,
) -> SignalResult:
    """Choose cycle, greens, offsets and expansions. `progress` gets a count and the best index.

    The methods find local optima. With `starts` above 1, they are run again from random designs.
    `as_printed` gives the qnew methods the paper's own update and projection.
    """
    if method not in METHODS:
        raise InputError(f"the method must be one of {', '.join(METHODS)}, not {method!r}")
    if not 0 < gap < 1:
        raise InputError(f"the gap must lie between 0 and 1, not {gap:g}")
    if max_assignments < 1:
        raise InputError(f"the limit on assignments must be at least 1, not {max_assignments}")
    if starts < 1 or (starts > 1 and method not in (*VARIANTS, "mix")):
        raise InputError(f"{starts} starts: there must be one or, for the qnew methods and mix, more")
    if as_printed and method not in VARIANTS:
        raise InputError(f"only the qnew methods have a printed form, not {method}")
    if seed < 0:
        raise InputError(f"the seed must be zero or more, not {seed}")
    started = time.perf_counter()
    start = start or problem.even_design()
    problem.check(start)
    objective = Objective(problem, gap, max_assignments, progress)
    first, status = objective.at(objective.variables.vector(start)), "assignment limit"
    with suppress(OutOfAssignments):
        if method == "ga":
            baselines.genetic(objective, problem, seed)
        elif method != "none":
            rule = PrintedUpdate if as_printed else Bfgs
            search = _BASELINES.get(method) or partial(VARIANTS[method], rule=rule)
            within_saturation(objective, search, problem.settings.max_saturation)
            for genes in np.random.default_rng(seed).random((starts - 1, len(encode(problem, start)))):
                objective.at(objective.variables.vector(decode(problem, genes)))
                within_saturation(objective, search, problem.settings.max_saturation)
        status = "evaluated" if method == "none" else "converged"
    seconds = time.perf_counter() - started
    if status == "converged" and objective.best.excess:
        status = "oversaturated"
    elif status == "converged" and _is_on_a_slope(problem, gap, objective.best):
        status = "stalled"
    return SignalResult(
        problem=problem,
        method=method,
        status=status,
        start=_evaluation(problem, objective, first),
        best=_evaluation(problem, objective, objective.best),
        indices=np.array(objective.history),
        seconds=seconds,
        best_indices=np.array(objective.bests),
        as_printed=as_printed,
    )


def _is_on_a_slope(problem: SignalProblem, gap: float, best: Point) -> bool:
    """A search also ends when its steps fail. So try some along the gradient, both ways in case that errs.

    These assignments are no part of the search, and do not count.
    """
    objective = Objective(problem, gap, 1 + 2 * len(_PROBES), None)
    objective.at(best.x)
    step = Bfgs(objective.local_model()).step(np.ones(len(best.x), dtype=bool))
    for way, length in product((step, -step), _PROBES):
        if length := length * min(1.0, objective.variables.reach(best.x, way)):
            tried = objective.at(best.x + length * way)
            if not tried.excess and tried.index < (1 - _NEGLIGIBLE) * best.index:
                return True
    return False


def _evaluation(problem: SignalProblem, objective: Objective, point: Point) -> Evaluation:
    network, model = problem.network, objective.model
    design, effects = objective.variables.design(point.x), model.effects(point.x, point.flow[model.links])
    capacity, on_green = network.capacity.astype(float), np.full(len(point.flow), np.nan)
    capacity[[expansion.link for expansion in problem.expansions]] += design.added_veh_h
    approaches = model.links[: model.approaches]
    capacity[approaches], on_green[approaches] = effects.capacity[: model.approaches], effects.on_green
    return Evaluation(
        design=design,
        index=point.index,
        delay=point.delay,
        detour=point.detour,
        stops_per_h=point.stops,
        investment=point.investment,
        travel_time=float(point.flow @ (point.cost - network.charge)) * network.time_unit_s / 3600,
        relative_gap=point.gap,
        flow=point.flow,
        cost=point.cost,
        capacity=capacity,
        on_green=on_green,
    )
