"""Many days at once, on detectors simulated from an example whose demand differs from day to day."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rampmesh
from rampmesh.calibration.fit import calibrate
from rampmesh.calibration.result import detector_series
from rampmesh.cli.main import main
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.scenario import LinkKind, Profile
from rampmesh.errors import InputError
from rampmesh.formats.files.clock import format_clock
from rampmesh.formats.scenarios import read_scenario

LEVELS = {"2025-03-03": 1.0, "2025-03-04": 0.9, "2025-03-05": 1.04}
ROAD = EXAMPLES["commute"]()
CELLS = [link.id for link in ROAD.links if link.kind is LinkKind.MAINLINE]


@cache
def truth(date):
    scaled = {
        k: Profile(d.times_s, tuple(LEVELS[date] * q for q in d.values)) for k, d in ROAD.demands.items()
    }
    return replace(ROAD, demands=scaled)


def write(path, change=lambda date, link, flow, speed: (flow, speed), extra=()):
    chance, lines = np.random.default_rng(0), ["time,link_id,flow_veh_h,speed_km_h", *extra]
    for date in LEVELS:
        flows, speeds = detector_series(truth(date), 300)
        for id_ in (link.id for link in ROAD.links if link.kind is not LinkKind.ENTRANCE):
            for period, reading in enumerate(
                zip(flows[id_], speeds.get(id_, flows[id_] * np.nan), strict=True)
            ):
                flow, speed = change(date, id_, *(reading * chance.normal(1, 0.02, 2)))
                lines.append(
                    f"{date} {format_clock(ROAD.start_s + 300 * period)},{id_},{flow:.0f},{speed:.1f}"
                )
    path.write_text("\n".join(lines))
    return str(path)


def mainline_delay(scenario, plant="linknode"):
    """No detector sees the queue before the entrance."""
    return rampmesh.run(scenario, controller="none", plant=plant).trace.delay_veh_h[: len(CELLS)].sum()


def test_the_command_writes_one_road_with_each_days_traffic(tmp_path, capsys):
    file = write(tmp_path / "d.csv", extra=[f"2025-03-06 {format_clock(ROAD.start_s)},{CELLS[0]},900,100"])
    out = tmp_path / "out"
    assert main(["calibrate", "commute", file, "--each-day", "--iterations", "80", "--out", str(out)]) == 0
    assert "left out: 2025-03-06" in capsys.readouterr().out
    days = {folder.name: read_scenario(folder) for folder in out.glob("2*")}
    assert days.keys() == LEVELS.keys()
    own = dict.fromkeys(("initial_veh", "capacity_veh_h", "jam_density_veh_km"), 0)
    assert len({tuple(replace(link, **own) for link in day.links) for day in days.values()}) == 1
    for date, day in days.items():
        assert mainline_delay(day, "breakdown") == pytest.approx(mainline_delay(truth(date)), rel=0.05)
    summary = json.loads((out / "days.json").read_text())["days"]
    assert summary["2025-03-05"]["fitted"]["measured_queue_reproduced"] > 0.85
    light = summary["2025-03-04"]["held_out"]
    assert light["fitted_days"] == ["2025-03-03", "2025-03-05"]
    assert light["flow_error"] < light["baseline"]["flow_error"]
    assert light["speed_error"] < light["baseline"]["speed_error"]


def test_a_prediction_sees_nothing_of_its_day_but_the_boundary_counts(tmp_path):
    def garbled(date, link, flow, speed):
        hidden = date == "2025-03-04"
        return flow * (1.05 if hidden and link in CELLS[1:] else 1), speed * (0.8 if hidden else 1)

    plain, changed = (
        calibrate(ROAD, file, each_day=True, iterations=4).held_out
        for file in (write(tmp_path / "a.csv"), write(tmp_path / "b.csv", garbled))
    )
    assert plain["2025-03-04"].predicted.scenario == changed["2025-03-04"].predicted.scenario
    assert plain["2025-03-03"].predicted.scenario != changed["2025-03-03"].predicted.scenario
    assert [station.station for station in plain["2025-03-04"].predicted.mainline] == CELLS[1:]


def test_a_station_may_fail_on_one_day(tmp_path):
    def broken(date, link, flow, speed):
        return 0 if (date, link) == ("2025-03-04", CELLS[3]) else flow, speed

    daily = calibrate(ROAD, write(tmp_path / "d.csv", broken), each_day=True, folds=0, iterations=0)
    assert [len(CELLS) - len(day.mainline) for day in daily.days.values()] == [0, 1, 0]
    assert not daily.held_out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs readings with dates"),
        ({"date": "2025-03-03"}, "one of the two"),
        ({"folds": 1}, "2 or more"),
    ],
)
def test_what_each_day_cannot_do(tmp_path, options, message):
    rows = [f"07:{minute:02d},{CELLS[0]},3000,100" for minute in range(0, 60, 5)]
    (tmp_path / "d.csv").write_text("\n".join(["time,link_id,flow_veh_h,speed_km_h", *rows]))
    with pytest.raises(InputError, match=message):
        calibrate(ROAD, tmp_path / "d.csv", each_day=True, **options)
