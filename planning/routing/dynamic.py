"""Split ratios that minimise total travel time on the LWR model, by the adjoint (Singh, 2.1 and 2.2)."""

from dataclasses import dataclass, replace
from itertools import product

import networkx as nx
import numpy as np

from ...dynamics.lwr import godunov as lwr
from ...dynamics.lwr.grid import diagrams_at
from ...dynamics.scenario import Array, Scenario
from ...errors import InputError
from .choices import ShareBox
from .destinations import reachable, turn_graph
from .optimisers import OPTIMISERS
from .problem import Problem, build_problem
from .result import NO_CHOICE, Routing, link_flows, list_splits, pooled_splits, with_splits
from .settings import RouteSettings, clock
from .static import route_steady
from .steady import find_overload, steady_flows

_WORTHWHILE = 1e-7  # a smaller part of the travel time is no reason to prefer other ratios
_RESTARTS = 5
_PROBES, _NEGLIGIBLE = (0.1, 0.01, 0.001), 1e-4  # changes of a share, and a part of the travel time
_POOLING_S = 60.0


@dataclass(frozen=True)
class Descent:
    shares: Array
    travel_time: float
    iterations: int
    at_rest: bool


def route(scenario: Scenario, settings: RouteSettings | None = None) -> Routing:
    """The best split ratios found, constant or one set for each interval.

    The problem is not convex, so the search starts from several places and the result is a local optimum. It
    is never worse than the scenario's own ratios, where those are within the bounds.
    """
    settings = settings or RouteSettings()
    if settings.model == "algebraic":
        if settings.interval_min is not None or settings.dt_s is not None:
            raise InputError("the algebraic model has no interval or step to choose")
        return route_steady(scenario, settings)
    if settings.kernel != RouteSettings.kernel:
        raise InputError("a kernel applies to static routing alone, and to the algebraic model")
    start, end = settings.window(scenario)
    problem = build_problem(scenario, settings)
    grid, choices, junctions = problem.grid, problem.choices, problem.destinations.junctions
    optimiser = settings.optimiser or "l-bfgs-b"
    settings = replace(settings, from_s=start, to_s=end, optimiser=optimiser, dt_s=grid.dt_s)

    def travel_time(run: lwr.Run) -> float:
        return float(run.vehicles[:-1].sum()) * grid.dt_s / 3600

    run = given_run = lwr.simulate(grid, problem.given)
    shares = given = problem.given_shares()
    status, iterations, routed, notes = "no choice", 0, scenario, _overload_notes(problem)
    if len(choices):
        notes += problem.destinations.caveats()
        best = _search(problem, settings)
        status, iterations = _verdict(problem, best), best.iterations
        improves = best.travel_time < travel_time(given_run) * (1 - _WORTHWHILE)
        if improves or not choices.allow(choices.read(problem.given.split)):
            shares = best.shares
            run = lwr.simulate(grid, problem.traffic(shares))
            routed = _routed_scenario(problem, shares, run, start, end)
        else:
            status = "unchanged"
            notes.append("no ratios were found that beat the given ones, which are kept")
    else:
        notes.append(NO_CHOICE)
    if len(choices) and run.vehicles[-1].sum() > run.carried[junctions.turn_to >= len(junctions.links)].sum():
        notes.append("most vehicles have not left when counting stops: try a longer window")
    if any(link.capacity_drop for link in scenario.links):
        notes.append("the LWR model has no capacity drop; that of the scenario is ignored")
    hours = (end - start) / 3600
    return Routing(
        scenario=routed,
        static=False,
        times_s=tuple(problem.interval_starts_s.tolist()),
        end_s=end,
        splits=list_splits(problem.destinations, choices, shares, given, run.carried / hours),
        travel_time_veh_h=travel_time(run),
        given_travel_time_veh_h=travel_time(given_run),
        flow_veh_h=link_flows(junctions, run.flow.sum(axis=0) / hours),
        given_flow_veh_h=link_flows(junctions, given_run.flow.sum(axis=0) / hours),
        status=status,
        iterations=iterations,
        settings=settings,
        notes=tuple(notes),
        vehicles=run.vehicles.sum(axis=1),
        given_vehicles=given_run.vehicles.sum(axis=1),
    )


def _verdict(problem: Problem, best: Descent) -> str:
    """An optimiser also rests when its steps fail. So try some both ways along the gradient."""
    if not best.at_rest:
        return "iteration limit"
    box = ShareBox(problem.choices, best.shares)
    slope = box.pull_back(box.start, problem.travel_time(best.shares)[1])
    for way, length in product((-slope, slope), _PROBES):
        way = np.where(np.where(way > 0, box.start < 1, box.start > 0), way, 0.0)  # as far as the box allows
        if way.any():
            tried = box.shares(np.clip(box.start + length * way / np.abs(way).max(), 0, 1))
            if problem.travel_time(tried)[0] < (1 - _NEGLIGIBLE) * best.travel_time:
                return "stalled"
    return "converged"


def _search(problem: Problem, settings: RouteSettings) -> Descent:
    """Constant ratios from the given, the fastest and an even split; then varying ones from the best."""
    real = problem.choices.turn >= 0
    even = (real / real.sum(axis=1, keepdims=True))[None]
    starts = [problem.given_shares(constant=True), _fastest_ways(problem, settings), even]
    descents = [descend(problem, shares, settings) for shares in _distinct(starts)]
    iterations = sum(descent.iterations for descent in descents)
    if (intervals := len(problem.interval_starts_s)) > 1:
        starts = [problem.given_shares(), np.repeat(_best(descents).shares, intervals, axis=0)]
        descents = [descend(problem, shares, settings) for shares in _distinct(starts)]
        iterations += sum(descent.iterations for descent in descents)
    return replace(_best(descents), iterations=iterations)


def _distinct(starts: list[Array]) -> list[Array]:
    return [new for n, new in enumerate(starts) if not any(np.allclose(new, old) for old in starts[:n])]


def _best(descents: list[Descent]) -> Descent:
    least = min(descent.travel_time for descent in descents)
    return next(descent for descent in descents if descent.travel_time <= least * (1 + _WORTHWHILE))


def descend(problem: Problem, shares: Array, settings: RouteSettings) -> Descent:
    """Rerun the optimiser for as long as that helps: it may stall at a kink, or in a corner of the box."""
    shares = problem.choices.nearest(shares)
    value, gradient = problem.travel_time(shares)
    iterations = 0
    for _ in range(_RESTARTS):
        box = ShareBox(problem.choices, shares)
        # A first step of the gradient's length then moves no share by more than a fifth.
        unit = max(5 * float(np.abs(box.pull_back(box.start, gradient)).max()), 1e-6 * value, 1e-12)

        def objective(point: Array, box: ShareBox = box, unit: float = unit) -> tuple[float, Array]:
            time, by_share = problem.travel_time(box.shares(point))
            return time / unit, box.pull_back(point, by_share) / unit

        optimise = OPTIMISERS[settings.optimiser or "l-bfgs-b"]
        minimum = optimise(objective, box.start, np.ones_like(box.start), settings.max_iterations)
        iterations += len(minimum.path)
        shares, before = box.shares(minimum.point), value
        value, gradient = problem.travel_time(shares)
        if not minimum.at_rest or before - value <= 10 * _WORTHWHILE * value:
            break
    return Descent(shares, value, iterations, minimum.at_rest)


def _fastest_ways(problem: Problem, settings: RouteSettings) -> Array:
    """Everyone takes the way that is quickest on empty roads."""
    destinations, choices = problem.destinations, problem.choices
    junctions = destinations.junctions
    hours = np.zeros(len(junctions.links) + len(junctions.exits))
    for index, diagrams in enumerate(diagrams_at(junctions, problem.period_times_s, settings.diagram)):
        if junctions.is_road[index]:
            speed = max(diagram.free_speed_km_h for diagram in diagrams)
            hours[index] = junctions.links[index].length_km / max(speed, 1e-6)
    shares = np.zeros((1, *choices.turn.shape))
    for group in np.unique(choices.group):
        graph = turn_graph(junctions, destinations.leads_there[:, group]).reverse()
        exits = len(junctions.links) + np.flatnonzero(destinations.group_of_exit == group)
        left = nx.multi_source_dijkstra_path_length(graph, set(exits), weight=lambda _, link, __: hours[link])
        for row in np.flatnonzero(choices.group == group):
            times = [left[junctions.turn_to[turn]] for turn in choices.turn[row] if turn >= 0]
            shares[0, row, np.argmin(times)] = 1.0
    return shares


def _overload_notes(problem: Problem) -> list[str]:
    """Queues are no error here, but the user should know of those that routing cannot prevent."""
    grid, given, destinations = problem.grid, problem.given, problem.destinations
    per_hour = 3600 / grid.dt_s
    capacities, state = np.unique(grid.curve[:, :, 0], axis=0, return_inverse=True)
    overloads = []
    for number, capacity in enumerate(capacities):  # the busiest period of each state of the roads
        period = int(np.argmax(np.where(state == number, grid.arrivals.sum(axis=1), -1.0)))
        demand = grid.arrivals[period, :, None] * given.mix[period] * per_hour
        flows = steady_flows(destinations, problem.choices, demand, given.split[period])
        if overload := find_overload(destinations, flows, capacity * per_hour):
            overloads.append((overload.excess_veh_h, problem.period_times_s[period], overload.cause))
    if not overloads:
        return []
    _, time_s, cause = max(overloads)
    return [f"at {clock(time_s)} {cause}"]


def _routed_scenario(problem: Problem, shares: Array, run: lwr.Run, start_s: float, end_s: float) -> Scenario:
    """A scenario has one ratio for all destinations: where there are several, pool them minute by minute."""
    grid, junctions = problem.grid, problem.destinations.junctions
    steps = np.arange(len(grid.period))
    pooling = problem.destinations.groups > 1
    slot = grid.period + pooling * (steps // max(round(_POOLING_S / grid.dt_s), 1))
    _, first_steps = np.unique(slot, return_index=True)
    times = start_s + first_steps * grid.dt_s
    if pooling:
        given = junctions.given_splits(times + grid.dt_s / 2)
        pooled = pooled_splits(junctions, np.add.reduceat(run.flow, first_steps), given)
        splits = np.where(_affected(problem), pooled, given)
    else:
        splits = problem.traffic(shares).split[:, :, 0]
    return with_splits(junctions, times, end_s, splits)


def _affected(problem: Problem) -> np.ndarray:
    """[turn] whether steering can change the mix of destinations at this turn."""
    junctions = problem.destinations.junctions
    graph = turn_graph(junctions, np.ones(len(junctions.ways), dtype=bool))
    return np.isin(junctions.turn_from, list(reachable(graph, np.unique(problem.choices.link))))
