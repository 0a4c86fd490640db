"""A result names the method and the candidate, and a setting that cannot apply is not passed over."""

import numpy as np
import pytest

import rampmesh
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
