"""Every planner and every baseline's tuning minimises the user's objective, and results report it."""

import json

import numpy as np
import pytest

import rampmesh
from rampmesh.cli.main import main

QUICK = {"from_": "07:10", "to": "07:40", "agents": 2, "schedule": "sync", "in_one_process": True}
FIELD = {"actuators": "field", "devices": "meters"}


def hours(result, weigh):
    """An objective's value, from the trace."""
    weights = [[weigh(link, time_s) for link in result.links] for time_s in result.times_s[:-1]]
    return float(np.vdot(weights, result.trace.vehicles[:-1])) * result.dt_s / 3600


@pytest.mark.parametrize(
    "mode",
    [{}, FIELD, {"history": ["commute-monday"]}, FIELD | {"controller": "alinea"}],
    ids=["relaxed", "adjoint", "feedback", "alinea"],
)
def test_a_ramp_weight_is_minimised_and_reported(mode):
    def weigh(link, _):
        return 3.0 if link.kind == "on_ramp" else 1.0

    usual, fair = (rampmesh.run("commute", ramp_weight=weight, **QUICK | mode) for weight in (1, 3))
    assert usual.objective_veh_h == pytest.approx(usual.total_travel_time_veh_h)
    assert fair.objective_veh_h == pytest.approx(hours(fair, weigh))
    assert fair.objective_veh_h < hours(usual, weigh) - 10
    assert fair.objective_veh_h < 1.005 * fair.no_control_objective_veh_h


@pytest.mark.parametrize("mode", [{}, FIELD], ids=["relaxed", "adjoint"])
def test_a_charge_beyond_storage_shortens_that_queue_alone(mode):
    options = {"at": "07:30", "controller": "central"} | mode
    usual = rampmesh.plan("commute", **options)
    ramps = [index for index, link in enumerate(usual.links) if link.kind == "on_ramp"]
    other, longest = sorted(ramps, key=lambda ramp: usual.trace.vehicles[:, ramp].max())[-2:]
    objective = rampmesh.Objective(storage_veh={usual.links[longest].id: 20}, overflow=20)
    queues = rampmesh.plan("commute", objective=objective, **options).trace.vehicles.max(axis=0)
    assert queues[longest] < 25 < min(queues[other], usual.trace.vehicles[:, longest].max())


def test_a_file_gives_weights_by_link_and_time(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "import rampmesh\n"
        "def buses(network):\n"
        "    return rampmesh.Objective({'on-2': lambda time_s: 9.0 if time_s < 27600 else 1.0})\n"
    )
    words = ["--objective", f"{tmp_path}/mine.py:buses", "--out", str(tmp_path / "out"), "--no-report"]
    assert main(["plan", "commute", "--at", "07:30", "--controller", "central", *words]) == 0
    result = rampmesh.read_result(tmp_path / "out")
    value = hours(result, lambda link, time_s: 9.0 if link.id == "on-2" and time_s < 27600 else 1.0)
    assert json.loads((tmp_path / "out/summary.json").read_text())["objective_veh_h"] == pytest.approx(value)
    assert value < result.no_control_objective_veh_h
    assert "objective, veh·h" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (rampmesh.Objective({"nowhere": 2}), "no mainline link, entrance or on-ramp 'nowhere'"),
        (rampmesh.Objective({"on-2": -1}), "from zero up"),
        (rampmesh.Objective(end_min=float("nan")), "from zero up"),
        (lambda network: 3, "must return a rampmesh.Objective"),
        (lambda network: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_bad_objective_is_refused(objective, cause):
    with pytest.raises(rampmesh.InputError, match=cause):
        rampmesh.plan("commute", at="07:30", objective=objective)


def test_a_comparison_reports_an_objective_that_is_not_the_travel_time():
    quick = {"from_": "07:30", "to": "07:50", "actuators": "field", "in_one_process": True}
    usual, fair = rampmesh.compare("commute", controllers="rule", ramp_weight=[1, 3], **quick).runs
    assert usual.objective_veh_h is None and fair.objective_veh_h > fair.total_travel_time_veh_h
