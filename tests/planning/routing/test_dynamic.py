from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import differential_evolution

from rampmesh.dynamics import ctm
from rampmesh.dynamics.examples import commute
from rampmesh.dynamics.examples.ladders import detour, ladder, road, seven_roads, seven_roads_congested
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Event, Link, LinkKind, Profile, Scenario
from rampmesh.errors import InputError
from rampmesh.formats.scenarios import read_scenario
from rampmesh.planning.routing import RouteSettings, route, route_static
from rampmesh.planning.routing.choices import Choices, ShareBox
from rampmesh.planning.routing.optimisers import OPTIMISERS, Minimum
from rampmesh.planning.routing.problem import build_problem
from rampmesh.studies.routing_dynamic import MODELS, scan


def shares(routing):
    return {(split.from_link, split.to_link): split.shares for split in routing.splits}


@pytest.mark.parametrize("model", ["godunov", "two-cell"])
@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_seven_roads_have_the_published_optimum(optimiser, model):
    found = shares(route(seven_roads(), RouteSettings(optimiser=optimiser, model=model)))
    assert (*found["1", "2"], *found["2", "5"]) == pytest.approx((0.5, 0), abs=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_jams_reach_the_first_road_where_the_thesis_says(model):
    problem = build_problem(seven_roads_congested(), MODELS[model])
    _, (jams,) = scan(problem, [0.1, 0.46, 0.5, 0.88, 0.96], [1.0])
    assert jams.tolist() == [True, True, False, False, True]


def test_a_ladder_leaves_its_rungs_empty():
    found = shares(route(ladder(4, horizon=12.0)))
    assert found["1", "2"] == pytest.approx([0.5], abs=1e-3)
    assert [found[pair][0] for pair in [("2", "5"), ("4", "8"), ("7", "11"), ("10", "14")]] == [0] * 4


def cubic(link, density):
    part = density / link.jam_density_veh_km
    return link.capacity_veh_h * 2.6 * part * (1 - part**2)


@pytest.mark.parametrize("model", ["godunov", "two-cell"])
@pytest.mark.parametrize(("seed", "diagram"), [(0, "trapezoid"), (1, "parabola"), (2, cubic), (3, "auto")])
def test_the_adjoint_matches_finite_differences_in_congestion(random_network, seed, diagram, model):
    scenario = random_network(seed, demand=3000.0, cycles=seed % 2)
    problem = build_problem(scenario, RouteSettings(diagram=diagram, model=model, interval_min=5))
    rng, real = np.random.default_rng(seed), problem.choices.turn >= 0
    point = rng.random(problem.given_shares().shape) * real
    point /= point.sum(axis=-1, keepdims=True)
    gradient = problem.travel_time(point)[1]
    for step in 1e-7 * rng.normal(size=(3, *point.shape)) * real:
        difference = (problem.travel_time(point + step)[0] - problem.travel_time(point - step)[0]) / 2
        assert (gradient * step).sum() == pytest.approx(difference, rel=1e-4)


def test_the_gradient_knows_the_cost_of_an_empty_road():
    problem = build_problem(seven_roads_congested(), RouteSettings())
    point, step = np.array([[[0.7, 0.3], [1.0, 0.0]]]), np.array([[[0, 0], [-1e-7, 1e-7]]])
    value, gradient = problem.travel_time(point)
    assert (gradient * step).sum() == pytest.approx(problem.travel_time(point + step)[0] - value, rel=1e-4)


def test_a_global_search_finds_nothing_better():
    settings = RouteSettings(interval_min=40, dt_s=30)
    problem = build_problem(detour(), settings)
    search = differential_evolution(
        lambda x: problem.travel_time(np.column_stack([x, 1 - x])[:, None])[0],
        [(0, 1)] * 3,
        seed=0,
        popsize=8,
        maxiter=25,
        tol=0,
        polish=False,
    )
    assert route(detour(), settings).travel_time_veh_h <= search.fun * 1.0001


def test_traffic_is_diverted_while_the_incident_lasts_and_that_helps_in_another_model():
    constant, varying = (route(detour(), RouteSettings(interval_min=m, dt_s=15)) for m in (None, 10))
    assert varying.travel_time_veh_h < constant.travel_time_veh_h < constant.given_travel_time_veh_h
    diverted = np.array(shares(varying)["approach", "side-road"])
    assert diverted[3:6].min() > 0.3
    assert diverted[[0, 1, 7, 8, 9, 10]].max() < 0.01
    assert varying.flow_veh_h["town"] == pytest.approx(varying.given_flow_veh_h["town"])

    def replayed(scenario):
        network = build_network(scenario, 15.0)
        run = ctm.simulate(network.road(scenario.start_s, 480), network.initial_vehicles)
        return run.spent.sum() * 15 / 3600

    assert replayed(varying.scenario) < 0.8 * replayed(detour())


@pytest.mark.parametrize("seed", range(4))
def test_every_exit_keeps_its_traffic(random_network, seed):
    scenario = replace(random_network(seed, cycles=seed % 2), end_s=3600.0)
    routing = route(scenario, RouteSettings(dt_s=12, max_iterations=10))
    assert routing.travel_time_veh_h < routing.given_travel_time_veh_h
    for link in scenario.links:
        if link.kind is LinkKind.OFF_RAMP:
            assert routing.flow_veh_h[link.id] == pytest.approx(routing.given_flow_veh_h[link.id], rel=1e-4)


@pytest.mark.parametrize("solve", [route, route_static])
def test_origins_do_not_swap_destinations(solve):
    """Each origin sends its traffic to the far exit; the near one would be quicker and has the same total."""
    links = [Link(id_, LinkKind.ENTRANCE, to_node=id_, capacity_veh_h=2000.0) for id_ in "ab"]
    for origin, exit_, length in (("a", "x", 1), ("a", "y", 5), ("b", "x", 5), ("b", "y", 1)):
        links.append(replace(road(origin + exit_, origin, exit_), length_km=length))
    splits = {("a", "ay"): Profile.constant(1.0), ("b", "bx"): Profile.constant(1.0)}
    scenario = Scenario("swap", tuple(links), dict.fromkeys("ab", Profile.constant(900.0)), splits, end_s=900)
    routing = solve(scenario)
    assert (routing.status, routing.flow_veh_h["ax"], routing.scenario) == ("no choice", 0, scenario)


@pytest.mark.parametrize("solve", [route, route_static])
def test_parallel_roads_that_end_at_one_node_are_a_choice(solve):
    links = (
        Link("in", LinkKind.ENTRANCE, to_node="a", capacity_veh_h=4000.0),
        *(road(f"r{size}", "a", "b", size) for size in (1, 2, 3)),
    )
    splits = {("in", "r1"): Profile.constant(1.0)}
    scenario = Scenario("three", links, {"in": Profile.constant(3000.0)}, splits, end_s=1800.0)
    # Equal marginal costs need equal loads.
    assert [s.shares[0] for s in solve(scenario).splits] == pytest.approx([1 / 6, 2 / 6, 3 / 6], abs=2e-3)
    bounded = solve(scenario, RouteSettings(bounds=(0, 0.4)))
    assert [s.shares[0] for s in bounded.splits] == pytest.approx([0.2, 0.4, 0.4], abs=2e-3)


@pytest.mark.parametrize("solve", [route, route_static])
def test_bounds_and_chosen_diverges_hold(solve):
    found = shares(solve(seven_roads(), RouteSettings(bounds=(0.1, 1), turn_bounds={("1", "3"): (0, 0.2)})))
    assert (*found["1", "3"], *found["2", "5"]) == pytest.approx((0.2, 0.1), abs=1e-5)
    only = solve(seven_roads(), RouteSettings(diverges=["J2"]))
    assert set(shares(only)) == {("2", "4"), ("2", "5")}
    assert only.scenario.splits["1", "2"] == Profile.constant(0.7)


def test_the_box_covers_bounded_shares_with_a_true_gradient():
    rng = np.random.default_rng(0)
    low, high = np.array([[0.1, 0, 0.2, 0], [0, 0.3, 0, 0]]), np.array([[0.5, 0.3, 1, 0.4], [0.6, 1, 0, 0]])
    choices = Choices(np.arange(2), np.zeros(2, int), np.array([[0, 1, 2, 3], [4, 5, -1, -1]]), low, high)
    box, weights = ShareBox(choices, high[None]), rng.normal(size=(1, 2, 4))
    for point in rng.random((20, 4)):
        found = box.shares(point)
        assert choices.allow(found)
        assert found.sum(axis=-1) == pytest.approx(1)
        assert choices.nearest(found) == pytest.approx(found)
        slopes = [((box.shares(point + step) - found) * weights).sum() / 1e-8 for step in 1e-8 * np.eye(4)]
        assert box.pull_back(point, weights) == pytest.approx(slopes, abs=1e-5)


def test_a_window_starts_from_the_traffic_before_it_and_changes_nothing_outside():
    whole = route(detour(), RouteSettings(dt_s=30))
    part = route(detour(), RouteSettings(from_s=27900.0, to_s=29700.0, dt_s=30))
    assert part.given_vehicles == pytest.approx(whole.given_vehicles[90:151])
    ratio = part.scenario.splits["approach", "side-road"].at([27000, 28000, 30000])
    assert (ratio > 0).tolist() == [False, True, False]


def test_ratios_that_vary_in_time_are_kept_if_no_constant_beats_them():
    varying = route(detour(), RouteSettings(interval_min=10, dt_s=30)).scenario
    routing = route(varying, RouteSettings(dt_s=30))
    assert (routing.status, routing.scenario) == ("unchanged", varying)


def test_a_window_too_short_to_cross_the_network_is_noted():
    assert "try a longer window" in route(ladder(4, horizon=1.0)).notes[-1]


def test_a_corridor_is_left_alone():
    routing = route(commute())
    assert (routing.status, routing.splits, routing.scenario) == ("no choice", (), commute())
    assert routing.travel_time_veh_h == routing.given_travel_time_veh_h


def test_an_overload_that_routing_cannot_prevent_is_noted():
    events = (Event(300.0, "4", capacity_veh_h=0.0), Event(300.0, "6", capacity_veh_h=1500.0))
    (note,) = route(replace(seven_roads(), events=events)).notes
    assert note.startswith(
        "at 00:05 no routing can carry the demand: 420 veh/h too many for links 4 (closed), 6"
    )


def test_a_real_corridor_has_the_travel_time_of_the_link_node_model(data):
    routing = route(read_scenario(next((data / "aurora").glob("I80E_080922*"))))
    assert routing.status == "no choice"
    assert routing.travel_time_veh_h == pytest.approx(30177.4, rel=0.03)


LOOP = (road("round", "J9", "J10"), road("back", "J10", "J9"))


@pytest.mark.parametrize("solve", [route, route_static])
@pytest.mark.parametrize(
    ("extra", "settings", "message"),
    [
        ((road("into", "J2", "J9"), *LOOP), {}, "link into: no exit can be reached .* links round, back"),
        ((road("island", "J8", None),), {}, "link island: this exit cannot be reached"),
        ((), {"diverges": ["J3"]}, "node J3: no traffic here has two ways"),
        ((), {"diverges": ["nowhere"]}, "node nowhere: there is no such node"),
        ((), {"bounds": (0.6, 1)}, "link 1: within their bounds, the shares for links 2, 3 cannot add up"),
        ((), {"turn_bounds": {("1", "9"): (0, 1)}}, "there is no link 9"),
        ((), {"turn_bounds": {("3", "6"): (0, 1)}}, "not a turn that routing chooses"),
        ((), {"to_s": 7200}, "must run forwards, and lie within the scenario's 00:00 to 00:15"),
    ],
)
def test_what_cannot_be_routed_is_refused_with_its_place(solve, extra, settings, message):
    with pytest.raises(InputError, match=message):
        solve(replace(seven_roads(), links=seven_roads().links + extra), RouteSettings(**settings))


def test_ratios_that_circle_for_ever_are_refused():
    links = (
        Link("in", LinkKind.ENTRANCE, to_node="J9", capacity_veh_h=2000.0),
        *LOOP,
        Link("off", LinkKind.OFF_RAMP, from_node="J10"),
    )
    with pytest.raises(InputError, match="link in: the split ratios lead to no exit"):
        route(Scenario("circle", links, splits={("round", "back"): Profile.constant(1.0)}))


@pytest.mark.parametrize("solve", [route, route_static])
def test_a_ring_gets_no_turn_from_ramp_to_ramp_and_a_warning(solve):
    links = (
        Link("in", LinkKind.ON_RAMP, to_node="J9", capacity_veh_h=2000.0),
        *LOOP,
        Link("off", LinkKind.OFF_RAMP, from_node="J9"),
    )
    ratios = {("in", "round"): 1.0, ("back", "round"): 0.5, ("back", "off"): 0.5}
    splits = {turn: Profile.constant(ratio) for turn, ratio in ratios.items()}
    routing = solve(Scenario("ring", links, {"in": Profile.constant(500.0)}, splits, end_s=3600.0))
    assert shares(routing) == {("back", "round"): (0,), ("back", "off"): (1,)}
    assert routing.splits[0].flow_veh_h == pytest.approx(500, rel=0.05)
    assert "circle on links round, back" in routing.notes[0]


def test_an_optimiser_that_rests_on_a_slope_has_not_converged(monkeypatch):
    def idle(objective, start, upper, iterations):
        return Minimum(start, objective(start)[0], [], True)

    assert route(detour(), RouteSettings(dt_s=30)).status == "converged"
    monkeypatch.setitem(OPTIMISERS, "l-bfgs-b", idle)
    assert route(detour(), RouteSettings(dt_s=30)).status == "stalled"
