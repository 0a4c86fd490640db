"""Today's plan: a table of rates as the controller, and any controller as the baseline."""

import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.dynamics.examples.builder import Builder
from rampmesh.dynamics.scenario import Profile
from rampmesh.formats.scenarios.native import write_scenario
from rampmesh.formats.scenarios.rates import read_rates
from rampmesh.results.ramps import longest_ramp_wait_s

HEADER = "link,from,to,rate_veh_h\n"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def road():
    """900 veh/h come to each of two ramps, beside an empty mainline."""
    road = Builder()
    for cell in range(3):
        road.mainline(f"cell-{cell}", f"n{cell}", f"n{cell + 1}", 1.0, 3)
    road.entrance("in", "n0", 3, Profile.constant(0))
    road.on_ramp("oak", "n1", Profile.constant(900))
    road.on_ramp("pine", "n2", Profile.constant(900))
    return changed(road.scenario("plain", 7, 8), "oak", name="Oak Street", lanes=2.0)


def changed(scenario, link, **changes):
    return replace(
        scenario, links=tuple(replace(k, **changes) if k.id == link else k for k in scenario.links)
    )


def table(text, name="plan.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def test_the_table_is_shown_as_written_and_costs_the_wait_worked_out_by_hand(road):
    plan = table(HEADER + "oak,07:10,07:40,600\noak,07:40,07:50,1800\n")
    result = rampmesh.run(road, controller=Path(plan), out="out", report=False)
    shown = pd.read_csv("out/controls.csv").fillna(-1)
    assert shown[["time_s", "value"]].values.tolist() == [[25800, 600], [27600, 1800], [28200, -1]]
    assert set(shown.element) == {"oak"}
    assert result.delay_veh_h == pytest.approx(
        150 * (40 / 60) / 2, rel=0.02
    )  # 150 wait by 07:40, none by 07:50


def test_under_field_rules_the_cabinet_keeps_the_wait_and_says_what_it_cannot_show(road):
    plan = table(HEADER + "oak,07:00,08:00,300\npine,07:00,08:00,600\n")
    result = rampmesh.run(
        changed(road, "pine", meter=False), controller=plan, actuators="field", max_wait=240
    )
    assert 150 < longest_ramp_wait_s(result, result.trace) <= 240 + result.dt_s
    notes = "\n".join(result.scenario.notes)
    assert "no meter, on links: pine" in notes
    assert "lowest, on links: oak" in notes


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffDistrict 7 plan\nRamp;Start;End;Rate (veh/h)\r\noak street;7:00 am;7:30 am;1.200\r\n",
        "label,link,from,to,rate_veh_h\nalinea,oak,07:00,07:30,1200\nalinea,oak,07:30,08:00,off\n",
        "link,from,to,rate_vphpl\nOAK,0700,0730,600\n",
        HEADER + "oak,22:00,07:30,1200\n",
    ],
)
def test_an_agencys_table_reads_like_ours(road, text):
    rates = read_rates(table(text), road).at(np.array([7.25, 7.75]) * 3600, ["oak", "pine"])
    assert rates.tolist() == [[1200, np.inf], [np.inf, np.inf]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "oka,07:00,07:30,600",
            "line 2, link: the road has no on-ramp or entrance 'oka'; did you mean 'oak'",
        ),
        ("cell-1,07:00,07:30,600", "line 2, link: link cell-1 is no on-ramp"),
        ("oak,07:30,07:00,600", "line 2, to: 07:00 is not after 07:30"),
        ("oak,07:00,07:30,-5", "line 2, rate_veh_h: -5 is not from 0"),
        ("oak,07:00,07:30,600\noak,07:15,07:45,700", "line 3: overlaps line 2"),
        ("", "no rates"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(road, rows, message):
    with pytest.raises(rampmesh.InputError, match=f"plan.csv.*{message}"):
        rampmesh.run(road, controller="none", baseline=table(HEADER + rows))


def test_the_baseline_is_stored_read_back_and_repeated(road):
    write_scenario(road, "road")
    table(HEADER + "oak,07:10,07:40,600\n")
    flags = ["--controller", "alinea", "--baseline", "plan.csv", "--actuators", "field", "--no-report"]
    assert main(["run", "road", *flags, "--out", "out"]) == 0
    alone = rampmesh.run(road, controller="plan.csv", actuators="field")
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["baseline"] == pytest.approx(asdict(alone.totals))
    assert summary["baseline"]["delay_veh_h"] > summary["no_control"]["delay_veh_h"] + 10
    np.testing.assert_allclose(rampmesh.read_result("out").baseline_result.controls, alone.controls)
    assert main(["run", "--config", "out/settings.toml", "--out", "again"]) == 0
    assert rampmesh.read_result("again").baseline == rampmesh.read_result("out").baseline


def test_todays_list_of_meters_stands_with_history(road):
    earlier = changed(changed(road, "oak", meter=True, storage_veh=30.0), "pine", meter=True)
    result = rampmesh.run(changed(road, "oak", meter=True), history=[earlier], controller="none")
    assert [(k.meter, k.storage_veh) for k in result.links if k.id in ("oak", "pine")] == [
        (True, 30.0),
        (None, None),
    ]
