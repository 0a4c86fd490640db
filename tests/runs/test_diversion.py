"""Split ratios as the agents' third control."""

import csv

import numpy as np
import pytest

import rampmesh
from rampmesh.dynamics.ctm import Policy, simulate
from rampmesh.dynamics.examples.builder import Builder
from rampmesh.dynamics.network import build_network
from rampmesh.dynamics.scenario import Profile


def run(scenario, **settings):
    return rampmesh.run(scenario, in_one_process=True, **settings)


def saving(result):
    return result.no_control.total_travel_time_veh_h - result.total_travel_time_veh_h


def three_ways(joined=True):
    """All traffic takes a narrow road, beside two that nobody uses."""
    road = Builder()
    road.mainline("before", "a", "fork", 1, 3)
    for name, length_km in (("narrow", 1), ("left", 1.5), ("right", 2)):
        road.mainline(name, "fork", "join" if joined else None, length_km, 1)
        road.turn("before", name, float(name == "narrow"))
    if joined:
        road.mainline("after", "join", None, 1, 3)
    road.entrance("in", "a", 3, Profile.constant(5000))
    return road.scenario("three ways", 7, 7.5, dt_s=30)


@pytest.mark.parametrize("cuts", [{"agents": 3}, {"cuts": "freeway-1,bypass-1,onward-1"}])
def test_routing_beats_meters_and_limits_alone_and_keeps_the_central_saving(cuts):
    scenario = rampmesh.read_scenario("diversion")
    routed = run(scenario, divert="approach-6", **cuts)
    assert saving(routed) > 2 * saving(run(scenario, **cuts)) > 0
    assert saving(routed) > 0.99 * saving(run(scenario, divert="approach-6", controller="central"))
    assert np.nanmax(routed.splits["approach-6", "bypass-1"]) <= 0.7 * 0.05 + 0.3 + 1e-9


@pytest.mark.parametrize("solver", ["riccati", "piqp"])
@pytest.mark.parametrize("compliance", [0.4, 1.0])
def test_the_relaxed_optimum_replays_and_only_those_who_comply_turn(solver, compliance):
    settings = {"divert": "before", "compliance": compliance, "controller": "central", "solver": solver}
    result = rampmesh.plan(three_ways(), at="07:10", **settings)
    assert result.total_travel_time_veh_h == pytest.approx(result.updates[0].bound_veh_h, rel=1e-3)
    ratios = np.array([result.splits["before", way] for way in ("narrow", "left", "right")])
    ratios = ratios[:, ~np.isnan(ratios[0])]
    assert ratios.sum(axis=0) == pytest.approx(1)
    assert ratios[0].min() >= 1 - compliance - 1e-9
    assert ratios[1].max() > 0.3


def test_the_files_replay_to_the_reported_travel_time(tmp_path):
    scenario = rampmesh.read_scenario("diversion")
    result = rampmesh.run(scenario, divert="approach-6", controller="central", out=tmp_path, report=False)
    read = rampmesh.read_result(tmp_path)
    np.testing.assert_equal(read.splits, result.splits)
    network = build_network(scenario)
    road = network.road(scenario.start_s, len(read.controls))
    split, ids = road.split.copy(), [link.id for link in network.stores]
    turn = {(ids[a], ids[b]): m for m, (a, b) in enumerate(zip(road.turn_from, road.turn_to, strict=True))}
    with (tmp_path / "split_controls.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            step, m = (
                round((float(row["time_s"]) - scenario.start_s) / 15),
                turn[row["from_link"], row["to_link"]],
            )
            split[step:, m] = float(row["split_ratio"]) if row["split_ratio"] else road.split[step:, m]
    units = np.array([link.length_km for link in network.cells] + [1.0] * len(network.sources)) * 240
    controls = np.where(np.isnan(read.controls), np.inf, read.controls / units)
    replay = simulate(road._replace(split=split), network.initial_vehicles, Policy.fixed(controls))
    assert replay.spent.sum() / 240 == pytest.approx(result.total_travel_time_veh_h, rel=1e-8)

    rampmesh.run(scenario, controller="none", out=tmp_path, report=False)
    assert not (tmp_path / "split_controls.csv").exists()


def test_exits_that_diverted_drivers_would_change_are_named():
    result = rampmesh.plan("detour", at="07:30", divert="approach", cell_km=1, controller="central")
    assert "(town)" in result.scenario.notes[-1]
    assert np.nanmax(result.splits["approach#3", "side-road#1"]) == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize(
    ("scenario", "settings", "cause"),
    [
        (three_ways(), {"divert": "after"}, "these do: before"),
        (three_ways(joined=False), {"divert": "before"}, "never join again"),
        (three_ways(), {"divert": "before", "actuators": "field"}, "ideal actuators"),
        (three_ways(), {"divert": "before", "compliance": 30}, "30 % is 0.3"),
    ],
)
def test_what_cannot_be_steered_is_refused(scenario, settings, cause):
    with pytest.raises(rampmesh.InputError, match=cause):
        rampmesh.run(scenario, **settings)
