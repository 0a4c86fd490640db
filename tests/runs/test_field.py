"""Runs under field rules and noise, with the agents in this process."""

import csv
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from msgspec import structs

import rampmesh
from rampmesh.agents.stages import gradient
from rampmesh.dynamics.scenario import LinkKind
from rampmesh.reports.publish import save
from rampmesh.studies.corridors import delay_saved_pct, in_one_process

HOUR = 3600


@cache
def run(name="commute", from_h=7.0, to_h=8.5, **settings):
    settings = {"actuators": "field", "agents": 3, "schedule": "sync"} | settings
    return in_one_process(rampmesh.read_scenario(name), from_h * HOUR, to_h and to_h * HOUR, **settings)


def plan(**settings):
    return run(from_h=7.25, to_h=None, **settings)


def saving(result):
    return result.no_control.total_travel_time_veh_h - result.total_travel_time_veh_h


def audit(result, folder):
    """Check controls.csv of a corridor against the default field rules. Returns the kinds that it holds."""
    save(result, folder, with_report=False)
    links, changes = result.scenario.link, defaultdict(list)
    signs = [link for link in result.links if link.kind is LinkKind.MAINLINE]
    with (folder / "controls.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            changes[float(row["time_s"])].append(row)
    shown, since = {}, {}
    for time_s, rows in sorted(changes.items()):
        for row in rows:
            link, value = links[row["element"]], float(row["value"] or "inf")
            assert time_s - since.get(link.id, -np.inf) >= 60 - 1e-6
            shown[link.id], since[link.id] = value, time_s
            if row["kind"] == "rate_veh_h":
                assert link.kind is LinkKind.ON_RAMP
                assert value >= 240 * link.lanes - 1e-6
            elif row["value"]:
                assert value >= 50 - 1e-6
                assert value == pytest.approx(round(value, -1))
        for before, after in pairwise(signs):
            assert before.to_node == after.from_node
            approach = min(shown.get(before.id, np.inf), before.free_speed_km_h)
            assert shown.get(after.id, np.inf) >= approach - 20 - 1e-6
    for link, queue in zip(result.links, result.trace.vehicles.max(axis=0), strict=True):
        assert link.kind is not LinkKind.ON_RAMP or queue <= 1.15 * 50 * link.lanes
    return {row["kind"] for rows in changes.values() for row in rows if row["value"]}


@pytest.mark.parametrize("noise", [0, 0.4])
@pytest.mark.parametrize("controller", ["admm", "central", "isolated", "exchange", "alinea", "hero"])
def test_every_controller_obeys_the_field_rules(controller, noise, tmp_path):
    window = {"to_h": 7.75} if noise and controller in ("admm", "isolated", "exchange") else {}
    assert "rate_veh_h" in audit(run(controller=controller, noise=noise, **window), tmp_path)


@pytest.mark.parametrize(("devices", "kind"), [("meters", "rate_veh_h"), ("limits", "speed_km_h")])
def test_meters_alone_or_limits_alone(devices, kind, tmp_path):
    result = run(controller="central", devices=devices, plant="capacity-drop")
    assert audit(result, tmp_path) == {kind}
    assert saving(result) > 1


@pytest.mark.study
def test_agents_beat_tuned_alinea_on_a_real_corridor(data, tmp_path):
    file = data / "aurora" / "I80E_080922.xml"
    agents, central, alinea = (
        run(file, 14, 20, controller=name, agents=5, schedule="async")
        for name in ("admm", "central", "alinea")
    )
    assert delay_saved_pct(alinea) >= 9.2  # what a separately written one saves
    assert saving(agents) >= max(1.25 * saving(alinea), 0.9 * saving(central))
    assert audit(agents, tmp_path) == {"rate_veh_h", "speed_km_h"}


@pytest.mark.parametrize("actuators", ["field", "ideal"])
@pytest.mark.parametrize("name", ["commute", "incident"])
def test_heavy_noise_leaves_most_of_the_saving(name, actuators):
    exact, noisy = (run(name, controller="central", actuators=actuators, noise=noise) for noise in (0, 0.4))
    assert saving(noisy) > 0.7 * saving(exact) > 0


def test_noise_follows_the_seed_and_leaves_the_plant_alone():
    first, other = (run(controller="central", noise=0.4, seed=seed) for seed in (0, 1))
    again = run.__wrapped__(controller="central", noise=0.4, seed=1)
    assert np.array_equal(again.controls, other.controls, equal_nan=True)
    assert first.delay_veh_h != other.delay_veh_h
    assert first.no_control == other.no_control == run(controller="none").totals


def test_an_incident_is_not_foreseen():
    before = {"from_h": 6.75, "to_h": None, "controller": "central"}
    calm, crash = (run(name, **before) for name in ("commute", "incident"))
    assert crash.updates[0].predicted_veh_h == calm.updates[0].predicted_veh_h
    assert crash.no_control.delay_veh_h > calm.no_control.delay_veh_h + 5


def test_the_more_agents_tell_each_other_the_more_they_save():
    silent, talking, priced = (saving(run(controller=c, noise=0)) for c in ("isolated", "exchange", "admm"))
    assert 0 < silent < talking < priced


def test_alinea_is_not_tuned_to_fill_a_ramp_that_a_jam_will_block():
    result = run("interchange", 7, 9, controller="alinea")
    assert saving(result) > 0
    for link, queue in zip(result.links, result.trace.vehicles.max(axis=0), strict=True):
        assert link.kind is not LinkKind.ON_RAMP or queue <= 1.15 * 50 * link.lanes


@pytest.mark.parametrize("schedule", ["async", "edge", "sync"])
def test_adjoint_agents_come_close_to_the_optimum_of_the_linear_programme(schedule):
    optimum = plan(controller="central", actuators="ideal")
    result = plan(solver="adjoint", actuators="ideal", schedule=schedule)
    assert result.updates[0].status == "converged"
    assert 0.9 * saving(optimum) < saving(result) < 1.001 * saving(optimum)


@pytest.mark.parametrize(("model", "gain"), [("priority", 1.0), ("capacity-drop", 1.5)])
def test_the_relaxed_start_pays_with_ideal_actuators(model, gain):
    cold, warm = (plan(plant=model, actuators="ideal", solver=solver) for solver in ("adjoint", "auto"))
    assert saving(warm) > gain * saving(cold) > 0


def test_a_field_run_saves_about_as_much_in_far_fewer_solves():
    warm, thorough = run(), run(solver="adjoint")
    assert saving(warm) > 0.95 * saving(thorough) > 0
    assert 2 * max(update.iterations for update in warm.updates) < thorough.updates[1].iterations


def test_a_plan_has_converged_only_once_a_round_changes_next_to_nothing(monkeypatch):
    (update,) = plan().updates
    *earlier, last = (update.predicted_no_control_veh_h - check["cost_veh_h"] for check in update.history)
    assert update.status == "converged"
    assert last == pytest.approx(max(earlier), rel=0.003)
    assert update.residual <= 0.008
    tuning = gradient.TUNING
    meters, signs = (
        tuple(structs.replace(d, solves=2) for d in each) for each in (tuning.meters, tuning.signs)
    )
    monkeypatch.setattr(gradient, "TUNING", tuning._replace(most_rounds=1, meters=meters, signs=signs))
    assert run.__wrapped__(from_h=7.25, to_h=None).updates[0].status == "iteration_limit"


@pytest.mark.parametrize("solver", ["adjoint", "riccati"])
def test_a_ramp_that_cannot_but_overflow_makes_no_plan_infeasible(solver):
    scenario = rampmesh.read_scenario("commute")
    narrow = tuple(
        replace(link, capacity_veh_h=600) if link.id == "on-1" else link for link in scenario.links
    )
    result = in_one_process(replace(scenario, links=narrow), 7.5 * HOUR, actuators="field", solver=solver)
    assert result.trace.vehicles[0, [link.id for link in result.links].index("on-1")] > 100
    assert result.updates[0].status == "converged"
    assert saving(result) > 0


def test_free_flow_needs_no_solves():
    (update,) = run(from_h=6.5, to_h=None, horizon=10).updates
    assert (update.status, update.iterations, update.applied) == ("skipped", 0, False)
