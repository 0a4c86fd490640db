import csv
import json
import shutil
from dataclasses import replace
from statistics import mean, stdev

import numpy as np
import pytest
from scipy.stats import ttest_rel

import rampmesh
from rampmesh.cli.main import main
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.scenario import Profile
from rampmesh.results.ramps import longest_ramp_wait_s
from rampmesh.studies import compare_reuse

WINDOW = {"from_": "07:00", "to": "08:00", "actuators": "field"}


def rows(file):
    with file.open(encoding="utf-8") as lines:
        return list(csv.DictReader(lines))


def test_the_table_and_the_files_agree_with_single_runs(tmp_path, capsys):
    flags = "--from 07:00 --to 08:00 --actuators field --controllers none,alinea --noise 0,0.4 --seeds 3"
    assert main(["compare", "commute", *flags.split(), "--no-report", "--out", str(tmp_path)]) == 0
    delays = [
        rampmesh.run("commute", controller="alinea", noise=0.4, seed=seed, **WINDOW).delay_veh_h
        for seed in range(3)
    ]
    runs, standings = rows(tmp_path / "compare.csv"), rows(tmp_path / "standings.csv")
    assert (len(runs), len(standings)) == (12, 4)
    assert [float(run["delay_veh_h"]) for run in runs[-3:]] == pytest.approx(delays)
    figures = [float(standings[-1][f"delay_veh_h_{name}"]) for name in ("mean", "sd", "min", "max")]
    assert figures == pytest.approx([mean(delays), stdev(delays), min(delays), max(delays)])
    assert f"{mean(delays):.1f} ± {stdev(delays):.1f}" in capsys.readouterr().out
    assert json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["format_version"] == 1


def test_an_interrupted_comparison_keeps_the_runs_that_it_finished(tmp_path):
    def interrupt(run, number, count):
        if number == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rampmesh.compare("commute", controllers=["none", "central", "hero"], out=tmp_path, progress=interrupt)
    none, central = rows(tmp_path / "compare.csv")
    assert none["solve_seconds"] == ""
    assert float(central["solve_seconds"]) > 0


def test_the_longest_wait_is_that_of_a_queue_followed_driver_by_driver():
    result = rampmesh.run("commute", controller="alinea", **WINDOW)
    waits = []
    for column in (i for i, link in enumerate(result.links) if link.id.startswith("on-")):
        for step, ahead in enumerate(result.trace.vehicles[:-1, column]):
            served = np.cumsum(result.trace.flow[step:, column]) >= ahead - 0.5
            waits.append(served.argmax() if served.any() else len(served))
    assert longest_ramp_wait_s(result, result.trace) == max(waits) * result.dt_s > 120


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--controllers none,alinia", "'alinia' is not one of"),
        ("--noise 0,-1", "--noise"),
        ("--seeds 0", "--seeds"),
        ("--from 03:00", "outside the scenario"),
        ("--days commute incident", "give no scenario"),
    ],
)
def test_a_mistake_shows_before_the_first_run(flags, message, tmp_path, capsys):
    assert main(["compare", "commute", *flags.split(), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_differences_are_paired_by_seed_and_have_students_interval(tmp_path, capsys):
    flags = "--from 07:00 --to 07:30 --actuators field --noise 0.4 --seeds 4 --in-one-process"
    flags += " --controllers alinea,density-adaptive,central --no-report"
    assert main(["compare", "commute", *flags.split(), "--out", str(tmp_path)]) == 0
    runs, found = rows(tmp_path / "compare.csv"), rows(tmp_path / "differences.csv")

    def column(controller, name="total_travel_time_veh_h"):
        return [float(run[name]) for run in runs if run["controller"] == controller]

    best = min(("alinea", "density-adaptive"), key=lambda name: mean(column(name)))
    others = {"none": column("central", "no_control_total_travel_time_veh_h"), best: column(best)}
    ours = [row for row in found if row["controller"] == "central" and row["measure"] != "delay_veh_h"]
    assert [row["against"] for row in ours] == list(others)
    said = capsys.readouterr().out
    for row in ours:
        low, high = ttest_rel(column("central"), others[row["against"]]).confidence_interval(0.95)
        assert (float(row["low"]), float(row["high"])) == pytest.approx((low, high))
        assert f"{low:+z.1f} to {high:+z.1f}" in said
    assert "perfect forecast" in said
    assert json.loads((tmp_path / "summary.json").read_bytes())["forecast"] == "perfect"


def test_a_run_is_reused_only_if_nothing_about_it_has_changed(tmp_path, monkeypatch):
    def reused(road="commute", **changes):
        settings = {"controllers": "none,central", "out": tmp_path, "report": False, **WINDOW, "to": "07:10"}
        runs = rampmesh.compare(road, in_one_process=True, **settings | changes).runs
        assert len(rows(tmp_path / "compare.csv")) == len(runs)
        return [run.reused for run in runs]

    assert reused() == [False, False]
    assert reused() == [True, True]
    assert json.loads((tmp_path / "summary.json").read_bytes())["settings"]["agents"] == 1
    assert reused(seeds=2, controllers="central") == [True, False]
    road = EXAMPLES["commute"]()
    waiting = replace(road, links=(*road.links[:-1], replace(road.links[-1], max_wait_s=120.0)))
    for change in ({"to": "07:11"}, {"storage": 40}, {"road": waiting}, {"road": day(1.01)}):
        assert reused(controllers="none", **change) == [False]
        assert reused(controllers="none") == [False]
    monkeypatch.setattr(compare_reuse, "_code", lambda: "a later version")
    assert reused(controllers="none") == [False]


def test_an_edit_to_a_sumo_file_makes_another_day(data, tmp_path):
    folder = shutil.copytree(data / "sumo-four-ramps", tmp_path / "sumo", copy_function=shutil.copyfile)
    before = compare_reuse.day_fingerprint(rampmesh.read_scenario(folder))
    assert compare_reuse.day_fingerprint(rampmesh.read_scenario(folder)) == before
    with next(folder.glob("*.rou.xml")).open("a") as routes:
        routes.write("<!-- no table of the scenario shows this -->")
    assert compare_reuse.day_fingerprint(rampmesh.read_scenario(folder)) != before


def day(level):
    road = EXAMPLES["commute"]()
    demands = {k: Profile(d.times_s, tuple(level * q for q in d.values)) for k, d in road.demands.items()}
    return replace(road, demands=demands)


def test_each_day_is_controlled_with_the_others_as_history(tmp_path, capsys):
    days = {name: str(tmp_path / name) for name in ("mon", "tue", "wed")}
    for level, folder in zip((0.95, 1.0, 1.05), days.values(), strict=True):
        rampmesh.convert(day(level), out=folder)
    flags = [
        "--from",
        "07:00",
        "--to",
        "07:30",
        "--controllers",
        "none,alinea",
        "--out",
        str(tmp_path / "out"),
    ]
    assert main(["compare", "--days", *days.values(), *flags]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_bytes())
    delays = {run["day"]: run["delay_veh_h"] for run in summary["runs"] if run["controller"] == "alinea"}
    alone = rampmesh.run(
        days["tue"], history=[days["mon"], days["wed"]], controller="alinea", from_="07:00", to="07:30"
    )
    assert list(delays) == list(days) and delays["tue"] == pytest.approx(alone.delay_veh_h)
    assert summary["forecast"] == "history"
    assert summary["standings"][1]["measures"]["delay_veh_h"]["mean"] == pytest.approx(sum(delays.values()))
    said = capsys.readouterr().out
    assert f"{sum(delays.values()):,.1f} (" in said and "perfect" not in said
    assert "Day by day" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")

    assert main(["compare", days["tue"], "--history", days["mon"], days["wed"], *flags]) == 0
    assert capsys.readouterr().err.count("finished earlier") == 2
    assert not (tmp_path / "out" / "days.csv").exists()
    assert main(["compare", days["tue"], "--history", days["mon"], *flags]) == 0
    said = capsys.readouterr()
    assert "finished earlier" not in said.err and "mon as history" in said.out


@pytest.mark.parametrize(
    ("days", "message"),
    [([], "give a scenario"), ([1], "two or more"), ([1, 0.9, 1], "day 3 is the same day as day 1")],
)
def test_days_must_be_several_and_different(days, message):
    with pytest.raises(rampmesh.InputError, match=message):
        rampmesh.compare(days=map(day, days))
