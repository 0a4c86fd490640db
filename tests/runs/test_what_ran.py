"""A result names the method and the candidate, and a setting that cannot apply is not passed over."""

from functools import cache

import numpy as np
import pytest

import rampmesh
from rampmesh.dynamics.descent import Adam
from rampmesh.forecasters.history import History

DAYS = {"history": ["commute-monday", "commute-tuesday"]}
QUICK = {"from_": "07:20", "to": "07:50", "agents": 3, "schedule": "sync", "in_one_process": True}


def run(**settings):
    return rampmesh.run("commute-wednesday", **QUICK | settings)


def test_the_rule_alone_takes_no_step_and_saves_delay():
    result = run(controller="rule", **DAYS)
    assert {(u.method, u.chosen, u.iterations, u.status) for u in result.updates} == {
        ("rule", "rule", 0, "completed")
    }
    assert result.delay_veh_h < result.no_control.delay_veh_h
    assert run(controller="rule").settings["actuators"] == "field"
    with pytest.raises(rampmesh.InputError, match="needs field actuators"):
        run(controller="rule", actuators="ideal")


def test_a_fixed_number_of_steps_is_completed_and_not_converged():
    assert {u.status for u in run(**DAYS).updates} == {"completed"}


def test_residuals_are_kept_for_each_iteration_and_fall(tmp_path):
    result = rampmesh.plan("commute", at="07:30", agents=3, in_one_process=True, out=tmp_path, report=False)
    (update,) = rampmesh.read_result(tmp_path).updates
    assert (update.method, update.chosen, update.status) == ("admm-relaxed", "plan", "converged")
    for residuals in (update.primal_residuals, update.dual_residuals):
        assert len(residuals) == result.updates[0].iterations
        assert residuals[-1] < max(residuals) / 4


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"controller": "central", "rho": 3}, "--rho has no effect on central-relaxed with one agent"),
        ({"controller": "rule", "schedule": "edge"}, "--schedule edge has no effect on rule"),
        ({"controller": "hero", "solver": "osqp"}, "--solver osqp has no effect on hero"),
    ],
)
def test_a_setting_that_cannot_apply_is_warned_of(settings, note):
    assert note in run(to="07:25", **settings).scenario.notes


def test_a_forecaster_of_ones_own_plans_as_the_built_in_one_does():
    class Mine(History):
        pass

    ours, theirs = run(**DAYS), run(forecaster=Mine, **DAYS)
    assert theirs.settings["actuators"] == "field"
    assert np.array_equal(ours.controls, theirs.controls, equal_nan=True)


FIELD, MORNING = (
    {"actuators": "field"},
    {"at": "07:30", "agents": 3, "schedule": "sync", "in_one_process": True},
)


@cache
def plan(history=False, **settings):
    return rampmesh.plan("commute-wednesday", **MORNING | (DAYS if history else {}) | settings)


def expected_saving(result):
    return result.updates[0].predicted_no_control_veh_h - result.updates[0].predicted_veh_h


@pytest.mark.parametrize("sign", [1, 0, -1])
def test_the_descent_on_the_law_beats_the_rule_only_by_going_downhill(sign, monkeypatch):
    """The rule knows nothing of the bus route, and so leaves much to gain."""
    step = Adam.step
    monkeypatch.setattr(Adam, "step", lambda self, x, slope, *rest: step(self, x, sign * slope, *rest))
    given = {"to": "07:30", "devices": "meters", "objective": rampmesh.Objective({"on-4": 1.5}), **DAYS}
    (rule,), (planned,) = (run(controller=name, **given).updates for name in ("rule", "admm"))
    assert planned.method == "admm-feedback"
    assert (planned.chosen == "plan" and planned.predicted_veh_h < rule.predicted_veh_h - 0.5) == (sign == 1)


@pytest.mark.parametrize("mode", [FIELD, {"history": True}], ids=str)
def test_adjoint_agents_run_admm_with_the_rho_and_schedule_given(mode):
    usual, soft, by_edge = (plan(**mode, **more) for more in ({}, {"rho": 100}, {"schedule": "edge"}))
    (update,), first = usual.updates, usual.updates[0].primal_residuals[:24]
    assert len(update.primal_residuals) == len(update.dual_residuals) == update.iterations
    assert 0 < update.primal_residuals[-1] < max(first) / 3
    assert max(soft.updates[0].primal_residuals[:24]) > 1.5 * max(first)
    assert by_edge.updates[0].iterations > 1.5 * update.iterations
    assert expected_saving(by_edge) > 0.95 * expected_saving(usual) > 0
    assert not any("no effect" in note for each in (soft, by_edge) for note in each.scenario.notes)


def test_a_queued_border_has_about_the_same_price_in_every_mode():
    ideal, *others = (
        np.array([price.minutes_per_veh[:80].mean() for price in each.prices])
        for each in (plan(), plan(**FIELD), plan(True))
    )
    assert ideal.min() > 10
    for prices in others:
        assert prices == pytest.approx(ideal, rel=0.3)
    assert not plan(**FIELD, controller="exchange").prices


def test_cvxpy_finds_the_plan_of_the_fast_solver():
    fast, stated = (plan(horizon=4, agents=2, solver=solver) for solver in ("riccati", "cvxpy"))
    assert stated.updates[0].status == "converged"
    assert expected_saving(stated) == pytest.approx(expected_saving(fast), rel=0.02)


def test_the_duals_tell_the_border_that_needs_coordination_from_one_that_does_not(tmp_path):
    cells = [link.id for link in rampmesh.read_scenario("commute").links if link.kind == "mainline"]
    cuts = f"{cells[10]},{cells[-1]}"  # in the queue, and beyond its head
    queued, beyond = rampmesh.rank_borders("commute", at="07:30", cuts=cuts, out=tmp_path, report=False)
    assert (queued.regions, beyond.regions) == (("r1", "r2"), ("r2", "r3"))
    assert min(queued.rent_veh_h, queued.worth_veh_h, queued.congestion_price_min) > 5
    assert max(beyond.rent_veh_h, abs(beyond.worth_veh_h)) < 0.5
    assert len((tmp_path / "borders.csv").read_text().splitlines()) == 3
    with pytest.raises(rampmesh.InputError, match="not two neighbours"):
        plan(uncoordinated="r1:r3")
