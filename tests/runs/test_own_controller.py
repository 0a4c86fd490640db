"""What researchers plug in, with the examples of the manual."""

import re
from pathlib import Path

import numpy as np
import pytest

import rampmesh
from rampmesh.cli.main import main

PAGE = (Path(__file__).parents[2] / "docs" / "own-controller.md").read_text(encoding="utf-8")
CONTROLLER, *EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.S)
PEAK = {"from_": "07:10", "to": "07:50", "actuators": "field"}


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(CONTROLLER, encoding="utf-8")
    return f"{tmp_path / 'own.py'}:DemandCapacity"


def test_the_manuals_controller_runs_beside_ours(own, tmp_path):
    assert len(CONTROLLER.strip().splitlines()) <= 20
    words = [
        "compare",
        "commute",
        "--from",
        "07:10",
        "--to",
        "07:50",
        "--actuators",
        "field",
        "--in-one-process",
    ]
    assert main([*words, "--controllers", f"{own},alinea,admm", "--out", str(tmp_path / "out")]) == 0
    (kept,) = (tmp_path / "out" / "runs").glob("*DemandCapacity")
    result = rampmesh.read_result(kept)
    assert result.delay_veh_h < result.no_control.delay_veh_h
    assert np.nanmin(result.controls) >= 2 * 240 - 1e-9  # the field rules bind it too
    assert "DemandCapacity" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_manuals_controller_runs_on_sumo(own):
    pytest.importorskip("libsumo")
    start_s = rampmesh.read_scenario("merge").start_s
    options = {"from_": start_s + 1200, "to": start_s + 1500, "warm_up": 5, "diagrams": "given"}
    assert np.isfinite(rampmesh.run("merge", plant="sumo", controller=own, **options).controls).any()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda text: text.splitlines()[0][:30])
def test_the_manuals_examples_run(example, ray_running):
    pytest.importorskip("gymnasium")
    exec(f"{CONTROLLER}\n{example}", {})


def test_an_own_controller_is_handed_nothing_of_the_day():
    networks = []

    class Curious:
        def __init__(self, network, forecaster, settings):
            networks.append(network)

        def step(self, seen):
            return rampmesh.Command(hold_s=3600)

    result = rampmesh.run("incident", controller=Curious, **PEAK)
    (network,) = networks
    assert not (network.scenario.demands or network.scenario.splits or network.scenario.events)
    assert not network.road(7 * 3600, 100).arrivals.any()
    assert result.totals == result.no_control


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (rampmesh.Command({"km-3": 600}), "rates_veh_h: there is no entrance or on-ramp 'km-3'"),
        (rampmesh.Command({"on-1": np.nan}), r"rates_veh_h\['on-1'\]: nan is not a number from zero up"),
        (rampmesh.Command(hold_s=0), "hold_s: 0 is not above zero"),
        ({"on-1": 600}, "`step` must return a rampmesh.Command"),
    ],
)
def test_a_wrong_command_is_named(command, expected):
    with (
        rampmesh.Run("commute", controller="none") as run,
        pytest.raises(rampmesh.InputError, match=expected),
    ):
        run.field.apply(command)


def test_stepping_by_hand_is_the_same_run():
    with (
        rampmesh.Run("commute", controller="alinea", **PEAK) as run,
        rampmesh.Simulation("commute", **PEAK) as sim,
    ):
        while (seen := sim.observe()) is not None:
            sim.command(dict(run.controller.step(seen).rates_veh_h))
            sim.advance(60)
        by_hand = sim.result()
    assert by_hand.delay_veh_h == pytest.approx(
        rampmesh.run("commute", controller="alinea", **PEAK).delay_veh_h
    )
    assert by_hand.delay_veh_h < by_hand.no_control.delay_veh_h


@pytest.mark.parametrize("schedule", ["async", "edge", "sync"])
def test_the_admm_core_solves_least_squares_whose_rows_are_spread_over_agents(schedule):
    random = np.random.default_rng(0)
    blocks = {name: (random.normal(size=(4, 3)), random.normal(size=4)) for name in "abcd"}

    def problem(rows, sides):
        def solve(targets, weights):
            matrix = rows.T @ rows + np.diag(sum(weights.values()))
            x = np.linalg.solve(matrix, rows.T @ sides + sum(weights[k] * targets[k] for k in targets))
            return dict.fromkeys(targets, x)

        return solve

    edges = dict.fromkeys([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")], 3)
    agreed = rampmesh.solve_consensus({k: problem(*v) for k, v in blocks.items()}, edges, schedule=schedule)
    best = np.linalg.lstsq(*(np.concatenate(part) for part in zip(*blocks.values(), strict=True)))[0]
    rows, sides = blocks["d"]
    assert agreed.converged
    assert agreed.values["a", "b"] == pytest.approx(best, abs=1e-4)
    assert agreed.prices["c", "d"] == pytest.approx(rows.T @ (rows @ best - sides), abs=1e-3)
