"""Measuring a road from its readings, where the truth is known."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rampmesh
from rampmesh.calibration.estimates import fit_chance, mean_over_days
from rampmesh.cli.main import main
from rampmesh.dynamics.scenario import Event
from rampmesh.formats.scenarios.native import write_scenario
from rampmesh.results.trips import trips

from .simulated_days import CAPACITY, CRASH, NARROW, ROAD, START_S, simulated, write

PEAKS = {"2025-03-03": 4450.0, "2025-03-04": 4500.0, "2025-03-05": 4480.0}
USUAL = {date: (peak,) for date, peak in PEAKS.items()}


def test_stations_lose_the_time_that_the_run_did():
    run, seen = simulated()
    assert seen.time_lost_veh_h()[0] == pytest.approx(run.delay_veh_h, rel=0.02)
    assert seen.trip_min().max() == pytest.approx(trips(run, run.trace).longest_min, rel=0.08)


@pytest.mark.parametrize(("plant", "drop"), [("linknode", 0.0), ("capacity-drop", 0.1)])
def test_the_bottleneck_and_its_drop_are_found(tmp_path, plant, drop):
    found = rampmesh.measure(ROAD, write(tmp_path / "d.csv", {d: (q, (), plant) for d, q in PEAKS.items()}))
    (bottleneck,) = found.bottlenecks.recurrent
    assert (bottleneck.link, bottleneck.days) == (NARROW, [0, 1, 2])
    assert bottleneck.drop == pytest.approx(drop, abs=0.025)
    assert bottleneck.mean("discharge_veh_h").value == pytest.approx((1 - drop) * CAPACITY, rel=0.02)
    assert bottleneck.delay_veh_h == pytest.approx(found.delay_veh_h.sum(), rel=0.15)


def test_incidents_and_light_days_are_set_apart(tmp_path):
    days = USUAL | {"2025-03-06": (4500.0, CRASH), "2025-03-07": (4900.0,), "2025-03-08": (3500.0,)}
    found = rampmesh.measure(ROAD, write(tmp_path / "d.csv", days))
    assert found.kinds == ("usual", "usual", "usual", "incident", "heavy", "light")
    assert [(i.day, i.place.link) for i in found.incidents] == [(3, "c4")]
    assert [bottleneck.link for bottleneck in found.bottlenecks.recurrent] == [NARROW]
    assert found.mean_delay_veh_h.value == pytest.approx(found.delay_veh_h[:5].mean())  # of weekdays


def test_a_queue_from_beyond_the_end_is_no_bottleneck_of_the_road(tmp_path):
    jam = (Event(START_S + 1800, "c9", capacity_veh_h=3000),)
    file = write(tmp_path / "d.csv", dict.fromkeys(PEAKS, (3500.0, jam)))
    found = rampmesh.measure(ROAD, file, ignore=["c9"]).bottlenecks
    assert [bottleneck.below for bottleneck in found.every if bottleneck.recurrent] == [None]
    assert found.drop is None


def test_a_false_queue_on_one_day_is_left_out(tmp_path):
    def false(date, cell, period, flow, speed):
        return flow, 20 if (date, cell) == ("2025-03-04", "c1") and 2 < period < 18 else speed

    true, wrong = (rampmesh.measure(ROAD, write(tmp_path / "d.csv", USUAL, *c)) for c in ((), (false,)))
    assert [(out.station, out.days) for out in wrong.left_out] == [("c1", (1,))]
    assert wrong.delay_veh_h == pytest.approx(true.delay_veh_h, rel=0.03)


def test_the_interval_of_a_mean_is_students_over_days():
    estimate = mean_over_days([(0, 1.0), (0, 3.0), (1, 5.0), (2, 3.5), (3, None)])
    assert estimate[1:3] == pytest.approx(stats.ttest_1samp([2.0, 5.0, 3.5], 0).confidence_interval())


def test_the_chance_of_breakdown_is_recovered_from_censored_periods():
    chance = np.random.default_rng(0)
    flow = chance.uniform(3000, 6500, 4000)
    broke = 7000 * chance.weibull(13, len(flow)) < flow
    law = fit_chance(np.arange(len(flow)) % 10, flow, broke, 300.0)
    assert law.shape.low < 13 < law.shape.high < 18
    assert law.scale_veh_h.low < 7000 < law.scale_veh_h.high < 7300
    assert fit_chance(np.arange(len(flow)) % 10, flow, flow < 3100, 300.0) is None


def test_the_command_writes_its_page_and_tables(tmp_path, capsys):
    write_scenario(ROAD, tmp_path / "road")
    words = [
        "measure",
        str(tmp_path / "road"),
        write(tmp_path / "d.csv", USUAL),
        "--out",
        str(tmp_path / "out"),
    ]
    assert main([*words, "--from", "06:30"]) == 0
    assert "after station c6" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    (row,) = pd.read_csv(tmp_path / "out/bottlenecks.csv").itertuples()
    assert (summary["format_version"], summary["from_s"], row.link_id) == (1, 6.5 * 3600, NARROW)
    assert row.discharge_veh_h_low < row.discharge_veh_h < row.discharge_veh_h_high
    assert "do not show that there is a capacity drop" in (tmp_path / "out/report.html").read_text()
    assert main([*words, "--from", "15:00"]) == 2
    assert "which run from 06:00 to 10:00" in capsys.readouterr().err


def test_one_day_without_a_queue_has_a_page_too(tmp_path):
    found = rampmesh.measure(ROAD, write(tmp_path / "d.csv", {"2025-03-08": (3500.0,)}), out=tmp_path / "out")
    assert "No bottleneck recurs" in found._repr_html_()


def test_i210w_loses_the_time_that_was_worked_out_independently(data):
    found = rampmesh.measure(
        data / "detectors/210W_v8.xml", sorted(data.glob("detectors/*.gz")), from_="05:00", to="11:00"
    )
    assert found.delay_veh_h[2] == pytest.approx(5051, rel=0.02)
    assert found.trip_min[2].max() == pytest.approx(43, abs=1)
