"""Demand from sparse counts."""

import csv

import numpy as np
import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.errors import InputError
from rampmesh.formats.counts.profile import WEEKDAY, is_assumed

LINKS = """\
link_id,facility_type,from_node_id,to_node_id,length,lanes,capacity,free_speed
in,entrance,,A,,3,,
ab,mainline,A,B,1,3,2000,100
exit,off_ramp,B,,,,,
bc,mainline,B,C,1,3,2000,100
ramp,on_ramp,,C,,1,1800,
cd,mainline,C,,1,3,2000,100
"""
HOUR = np.arange(450, 3600, 900)


@pytest.fixture
def demand(tmp_path):
    road = tmp_path / "road"
    road.mkdir()
    (road / "scenario.toml").write_text("format_version = 1\n")
    (road / "link.csv").write_text(LINKS)
    (road / "station.csv").write_text("station_id,link_id\nS1,ab\nS2,bc\nS3,cd\n")

    def convert(counts, profile=None, **options):
        (tmp_path / "counts.csv").write_text(counts)
        (tmp_path / "profile.csv").write_text(profile or "")
        options |= {"counts": tmp_path / "counts.csv", "profile": profile and tmp_path / "profile.csv"}
        rampmesh.convert(road, out=tmp_path / "out", **options)
        return rampmesh.read_scenario(tmp_path / "out")

    return convert


def flows(road, *hours):
    """The mean flows of in, exit and ramp."""
    times = (3600 * np.array(hours)[:, None] + HOUR).ravel()
    entering = road.demands["in"].at(times)
    series = entering, entering * road.splits["ab", "exit"].at(times), road.demands["ramp"].at(times)
    return pytest.approx([each.mean() for each in series], rel=0.04)


def test_the_ramps_follow_from_the_differences_along_the_freeway(demand):
    road = demand("station_id,time,flow_veh_h\nS1,08:00,4000\nS2,08:00,3500\nS3,08:00,4100\n")
    assert flows(road, 8) == [4000, 500, 600] and is_assumed(road)
    night = road.demands["in"].at(2 * 3600 + HOUR).mean()
    assert night / 4000 == pytest.approx(WEEKDAY[2] / WEEKDAY[8], rel=0.06)


def test_a_count_without_a_time_is_of_the_busiest_hour_and_a_daily_one_of_the_day(demand):
    road = demand("link_id,flow_veh_h\nab,5000\nexit,1000\nramp,300\n")
    assert max((hour for hour in range(24)), key=lambda h: road.demands["in"].at(3600 * h + HOUR).sum()) == 16
    assert flows(road, 16) == [5000, 1000, 300]
    road = demand("link_id,AADT\nab,48000\nexit,12000\nramp,2400\n")
    assert flows(road, *range(24)) == [2000, 500, 100]


@pytest.mark.parametrize(
    "counts",
    [
        "time,ab,exit,ramp\n07:00,5000,500,900\n08:00,2000,800,200\n",
        "link_id,time,count\nab,07:00,5000\nab,08:00,2000\nexit,07:00-08:00,500\nexit,08:00-09:00,800\n"
        "ramp,07:00,900\nramp,08:00,200\n",
        "date,time,ab,exit,ramp\n2024-03-05,07:00,4800,500,900\n2024-03-05,08:00,2000,700,200\n"
        "2024-03-06,07:00,5200,500,900\n2024-03-06,08:00,2000,900,200\n",
        "time,lane,ab,exit,ramp\n07:00,1,2500,500,900\n07:00,2,2500,,\n08:00,1,1500,800,200\n08:00,2,500,,\n",
    ],
)
def test_hourly_counts_hold_in_their_own_hours(demand, counts):
    road = demand(counts)
    assert flows(road, 7) == [5000, 500, 900] and flows(road, 8) == [2000, 800, 200]


def test_counts_that_disagree_meet_between_and_are_named(demand, tmp_path):
    road = demand("link_id,flow_veh_h\nbc,3000\nramp,500\ncd,5000\nelsewhere,10\nab,-1\n")
    rows = csv.DictReader((tmp_path / "out" / "balance.csv").read_text("utf-8-sig").splitlines())
    balanced = {row["link_id"]: float(row["balanced_veh_h"]) for row in rows}
    assert balanced["bc"] + balanced["ramp"] == pytest.approx(balanced["cd"], abs=2)
    assert 3000 < balanced["bc"] < 4500 and 3500 < balanced["cd"] < 5000
    notes = " | ".join(road.notes)
    assert "are left out: line 6" in notes
    assert "disagree with their neighbours" in notes and "not on the network: elsewhere" in notes


def test_a_profile_of_ones_own_sets_the_hours_and_their_shares(demand):
    road = demand("link_id,aadt\nab,50000\nexit,5000\nramp,5000\n", "time,share\n06:00,4%\n07:00,10%\n")
    assert (road.start_s, road.end_s) == (6 * 3600, 8 * 3600) and "profile.csv" in road.notes[0]
    assert flows(road, 6) == [2000, 200, 200] and flows(road, 7) == [5000, 500, 500]


def test_new_counts_keep_what_the_map_assumed_and_replace_the_notes_of_the_old(demand, tmp_path):
    (tmp_path / "road" / "assumed.csv").write_text("link_id,column,value,reason\nab,lanes,3,a guess\n")
    demand("link_id,flow_veh_h\nbc,3000\nramp,500\ncd,5000\n")
    road = rampmesh.convert(tmp_path / "out", load=0.5, out=tmp_path / "again")
    assert "ab,lanes,3,a guess" in (tmp_path / "again" / "assumed.csv").read_text()
    assert not any("counts" in note for note in road.notes)


def test_a_load_alone_fills_that_share_of_the_capacity(demand, tmp_path):
    road = rampmesh.convert(tmp_path / "road", load=0.5, out=tmp_path / "half")
    assert road.demands["in"].at(16 * 3600 + HOUR).mean() == pytest.approx(3000, rel=0.05)


@pytest.mark.parametrize(
    ("counts", "options", "cause"),
    [
        ("link_id,flow_veh_h\nx,1\n", {}, "counts.csv: no count is of this network"),
        ("link_id,count\nab,1\n", {}, "of no period"),
        ("link_id,speed\nab,1\n", {}, "no column has counts"),
        ("link_id,flow_veh_h\nab,many\n", {}, "line 2"),
        ("link_id,flow_veh_h\nab,1\n", {"load": 80}, "share of capacity"),
        ("link_id,flow_veh_h\nab,1\n", {"profile": "time,share\n06:00,4\n"}, "two different times"),
        ("link_id,time,flow\nab,12:00,1\n", {"profile": "time,share\n06:00,4\n07:00,5\n"}, "no traffic at"),
    ],
)
def test_bad_counts_are_refused(demand, counts, options, cause):
    with pytest.raises(InputError, match=cause):
        demand(counts, **options)


def test_results_say_that_the_demand_is_assumed(demand, tmp_path, capsys):
    demand("link_id,flow_veh_h\nab,5000\n")
    window = ["--from", "16:00", "--to", "16:10", "--controller", "none"]
    assert not main(["run", str(tmp_path / "out"), *window, "--out", str(tmp_path / "run")])
    assert "the demand is assumed" in "".join(capsys.readouterr())
    assert "the demand is assumed" in (tmp_path / "run" / "summary.json").read_text("utf-8")
    first_screen = (tmp_path / "run" / "report.html").read_text("utf-8").partition('class="verdict"')[0]
    assert "The demand was" in first_screen
