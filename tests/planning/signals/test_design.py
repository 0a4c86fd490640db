from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from rampmesh.errors import InputError
from rampmesh.formats.planning.inputs import locate, read_network_and_trips
from rampmesh.formats.planning.signal_design import read_design
from rampmesh.planning.assignment import RoadNetwork, Trips
from rampmesh.planning.signals import Design, Signal, SignalProblem, SignalSettings, design_signals
from rampmesh.planning.signals.objective import LocalModel, Objective
from rampmesh.planning.signals.problem import default_stages
from rampmesh.planning.signals.search import METHODS
from rampmesh.planning.signals.variables import Variables
from rampmesh.studies.signal_cases import GRIDS, grid, sioux_falls

QUASI_NEWTON = [method for method in METHODS if method.startswith("qnew")]


@pytest.fixture(scope="module")
def town():
    return read_design(locate("town") / "design.toml", *read_network_and_trips("town"))[0]


def street(main=600.0, side=300.0, **settings):
    """0 → 1 → 2 → 3, with signals at 1 and 2 that side streets from 4 and 5 also use. Links take 20 s."""
    tail, head, one = np.array([0, 1, 2, 4, 5]), np.array([1, 2, 3, 1, 2]), np.ones(5)
    points = np.array([(0, 0), (1, 0), (2, 0), (3, 0), (1, 1), (2, 1)], float)
    roads = RoadNetwork(
        *(tuple("012345"), {}, np.ones(6, bool), tuple("abcde"), tail, head),
        *(900 * one, one, one / 3, 0 * one, 0 * one, 0 * one),
        coordinates=points,
    )
    trips = Trips(np.array([0, 4, 5]), np.array([3, 1, 2]), np.array([main, side, side]))
    signals = Signal(1, ((0,), (3,))), Signal(2, ((1,), (4,)))
    return SignalProblem(roads, trips, signals, settings=SignalSettings(**settings))


def plan(offset_s=0.0):
    return Design(80, np.array([0, offset_s]), (np.array([40.0, 30.0]),) * 2, np.array([]))


@pytest.mark.parametrize("flow", [300.0, 700.0, 1400.0])
def test_delay_at_a_lone_signal_is_the_highway_capacity_manuals(flow):
    x = flow / 900
    uniform = 0.5 * 80 * 0.5**2 / (1 - 0.5 * min(1, x))
    overflow = 225 * (x - 1 + np.sqrt((x - 1) ** 2 + 8 * 0.5 * x / (900 * 0.25)))
    cost = design_signals(street(flow), plan(), method="none").best.cost[0]
    assert 60 * cost - 20 == pytest.approx(uniform + overflow, rel=0.005)


def test_arrivals_on_green_match_robertsons_recurrence():
    tick, travel_s = 0.02, 20
    time = np.arange(0, 800, tick) + tick / 2
    leaving = 1 + 0.7 * np.sinc(0.5) * np.cos(2 * np.pi * (time - 20) / 80)
    lag, smoothing = round(0.8 * travel_s / tick), 1 / (1 + 0.35 * 0.8 * travel_s / tick)
    arriving = np.zeros(len(time))
    for step in range(lag, len(time)):
        arriving[step] = smoothing * leaving[step - lag] + (1 - smoothing) * arriving[step - 1]
    last = time > 720
    for offset_s in (0, 20, 45, 70):
        share = arriving[last & ((time - offset_s) % 80 < 40)].sum() / arriving[last].sum()
        assert design_signals(street(), plan(offset_s), method="none").best.on_green[1] == pytest.approx(
            share, abs=1e-3
        )


def test_a_green_wave_is_found_from_the_worst_offset():
    design = design_signals(street(), plan(60)).best.design
    middles = design.offset_s + np.array([green[0] for green in design.green_s]) / 2
    assert (middles[1] - middles[0]) % design.cycle_s == pytest.approx(21, abs=2)
    assert all(main > side for main, side in design.green_s)


def check_gradient(problem, start):
    objective = Objective(problem, 1e-14, 1000)
    x = objective.variables.vector(start)
    x[objective.variables.offsets] = np.random.default_rng(0).random(len(problem.signals))
    objective.at(x)
    model = objective.local_model()
    nudges = 1e-5 * np.eye(len(x))
    expected = np.array([objective.at(x + e).index - objective.at(x - e).index for e in nudges]) / 2e-5
    assert model.gradient() == pytest.approx(expected, rel=1e-3, abs=1e-6 * np.abs(expected).max())
    assert replace(model, rerouting=0 * model.rerouting).gradient() != pytest.approx(expected, rel=0.05)


def test_gradient_matches_solving_again(town):
    check_gradient(town, town.even_design(70, 200))


def test_gradient_matches_solving_again_on_sioux_falls(data):
    problem = sioux_falls(data)
    check_gradient(problem, problem.even_design(75, 6500))


def test_projected_step_matches_a_general_solver(town):
    variables, rng = Variables(town), np.random.default_rng(1)
    x = variables.vector(town.even_design(120))
    for _ in range(5):
        root, gradient = rng.normal(size=(len(x), len(x))), 5 * rng.normal(size=len(x))
        hessian = root @ root.T + np.eye(len(x))
        expected = minimize(
            lambda d, g=gradient, h=hessian: (g @ d + d @ h @ d / 2, g + h @ d),
            0 * x,
            jac=True,
            constraints=LinearConstraint(variables.rows, ub=variables.bounds - variables.rows @ x),
            tol=1e-12,
        ).x
        assert variables.best_step(x, gradient, hessian, np.ones(len(x), bool)) == pytest.approx(
            expected, abs=1e-5
        )


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize("cycle", [(30, 100), (70, 70)])
def test_every_design_tried_keeps_the_limits(town, monkeypatch, method, cycle):
    four_stages = Signal(4, tuple((link,) for stage in town.signals[1].stages for link in stage))
    settings = SignalSettings(min_green_s=9, clearance_s=4, min_cycle_s=cycle[0], max_cycle_s=cycle[1])
    problem = replace(town, signals=(town.signals[0], four_stages, town.signals[2]), settings=settings)
    tried, solve = [], Objective.at
    monkeypatch.setattr(Objective, "at", lambda self, x: tried.append(x) or solve(self, x))
    result = design_signals(problem, method=method, max_assignments=70)
    assert result.best.index < 0.95 * result.start.index
    assert result.best.index == result.indices.min()
    variables = Variables(problem)
    for x in tried:
        cycle_s = 100 / x[0]
        start, green = (part * cycle_s for part in variables.stages(x))
        assert cycle[0] - 1e-6 <= cycle_s <= cycle[1] + 1e-6
        assert green.min() >= 9 - 1e-6
        assert (np.abs(x[variables.expansions] - 0.5) <= 0.5 + 1e-8).all()
        for own in np.split(np.arange(8), [2, 6]):
            assert (np.roll(start[own], -1) - start[own] - green[own]) % cycle_s == pytest.approx(4)


@pytest.mark.parametrize("left_out", ["signals", "expansions"])
def test_several_starts_match_the_baselines_with_signals_or_expansions_alone(town, left_out):
    problem = replace(town, **{left_out: ()})
    baseline = min(design_signals(problem, method=m, max_assignments=100).best.index for m in ("sab", "ga"))
    assert design_signals(problem, starts=5).best.index <= 1.001 * baseline


@pytest.mark.parametrize("method", ["qnew-1", "qnew-p", "mix"])
def test_a_limit_on_saturation_gives_the_optimum_of_a_general_solver(method):
    problem = street(1000.0, 150.0, min_cycle_s=80, max_cycle_s=80, platoon_share=0, stop_penalty_s=300)
    assert design_signals(problem, method=method).best.highest_saturation > 0.85
    limited = replace(problem, settings=replace(problem.settings, max_saturation=0.8))
    result = design_signals(limited, method=method)

    def index(main_s):
        design = replace(plan(), green_s=(np.array([main_s[0], 70 - main_s[0]]),) * 2)
        return design_signals(problem, design, method="none").best.index

    # With these flows and 1,800 veh/h of green, the limit is a bound on each green.
    expected = minimize(index, [58.0], bounds=[(80 * 1000 / 1800 / 0.8, 70 - 80 * 150 / 1800 / 0.8)])
    assert result.status == "converged"
    assert result.best.highest_saturation <= 0.8
    assert result.best.index == pytest.approx(expected.fun, rel=0.005)


@pytest.mark.parametrize("method", ["qnew-4", "sab", "ga"])
def test_demand_beyond_any_timing_is_called_oversaturated(method):
    result = design_signals(street(1500.0, 600.0, max_saturation=1.0), method=method)
    assert result.status == "oversaturated"
    least = 2100 / 1800 * 180 / 170  # with the longest cycle, and greens in proportion to the flows
    assert least <= result.best.highest_saturation + 1e-9 < 1.05 * least


def test_a_search_that_sticks_at_a_kink_still_comes_within_capacity(data):
    problem = sioux_falls(data, 0.45)
    problem = replace(problem, settings=replace(problem.settings, max_saturation=1.0))
    result = design_signals(problem, problem.even_design(75, 6500), method="qnew-1")
    assert result.best.highest_saturation <= 1


def test_the_printed_update_stops_short_and_restarts_make_up_for_it(data):
    problem = sioux_falls(data)
    ours, once, restarted = (
        design_signals(problem, problem.even_design(75, 6500), method=method, as_printed=printed).best.index
        for method, printed in (("qnew-1", False), ("qnew-1", True), ("qnew-4", True))
    )
    assert ours < restarted < 0.99 * once


def test_impossible_limits_and_starts_are_refused(town):
    with pytest.raises(InputError, match="need a cycle of 70 s"):
        street(min_green_s=30, max_cycle_s=60)
    with pytest.raises(InputError, match="node 1: its greens and clearances take 80 s"):
        design_signals(street(), replace(plan(), cycle_s=90))


def test_default_stages_pair_opposite_approaches(town):
    stages = default_stages(town.network, town.signals[1].node)
    assert set(map(frozenset, stages)) == set(map(frozenset, town.signals[1].stages))
    assert len(default_stages(replace(town.network, coordinates=None), town.signals[1].node)) == 4


def test_quasi_newton_agrees_across_starts_and_beats_the_baselines_on_sioux_falls(data):
    problem, indices = sioux_falls(data), []
    for start in (problem.even_design(75, 6500), problem.even_design(135, 12500)):
        ours = [design_signals(problem, start, method=method) for method in QUASI_NEWTON]
        indices += [result.best.index for result in ours]
        for baseline in (
            design_signals(problem, start, method=m, max_assignments=300) for m in ("sab", "ga")
        ):
            assert max(result.best.index for result in ours) <= baseline.best.index
            assert max(len(result.indices) for result in ours) < len(baseline.indices)
    assert max(indices) < 1.02 * min(indices)


def test_the_largest_grid_has_the_published_size_and_can_be_improved():
    problem = grid(45, *GRIDS[45])
    assert (len(problem.network.node_ids), len(problem.network.tail)) == (2025, 3960)
    result = design_signals(problem, gap=1e-7, max_assignments=3)
    assert result.status == "assignment limit"
    assert result.best.index < result.start.index


def test_a_search_whose_gradient_points_uphill_has_not_converged(town, monkeypatch):
    assert design_signals(town).status == "converged"
    gradient = LocalModel.gradient
    monkeypatch.setattr(LocalModel, "gradient", lambda model: -gradient(model))
    assert design_signals(town, method="qnew-1").status == "stalled"
