"""The pages of `compare` and `scale`."""

import csv
import json
import re
import shutil
from dataclasses import replace
from statistics import mean, stdev

import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.results.scaling import ScaleStudy, write_scale


def words(page):
    return re.sub(r"\s+", " ", re.sub("<.*?>", " ", page.read_text(encoding="utf-8").partition("<script")[0]))


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    out = tmp_path_factory.mktemp("comparison")
    flags = "--from 07:00 --to 08:00 --controllers none,alinea --noise 0.2,0 --seeds 2 --actuators field"
    assert main(["compare", "commute", *flags.split(), "--out", str(out)]) == 0
    return out


def test_a_comparison_leads_with_the_mean_saving(comparison):
    with (comparison / "compare.csv").open() as file:
        delays = {
            (r["controller"], r["noise"], r["seed"]): float(r["delay_veh_h"]) for r in csv.DictReader(file)
        }
    saved = mean(100 * (1 - delays["alinea", "0.2", seed] / delays["none", "0.2", seed]) for seed in "01")
    assert f"With noise 0.2, alinea cuts delay by {saved:.0f}" in words(comparison / "report.html")
    bars = rampmesh.plots(comparison)["comparison"].axes[0].patches
    expected = [mean(delays[c, n, s] for s in "01") for c in ("none", "alinea") for n in ("0.2", "0")]
    assert [bar.get_width() for bar in bars] == pytest.approx(expected)


def test_a_comparison_says_what_was_known(comparison):
    assert "perfect forecast" in words(comparison / "report.html").partition("cuts delay")[0]


def test_a_comparison_of_days_gives_the_spread_of_trip_time(tmp_path):
    road = rampmesh.read_scenario("commute")
    quiet = replace(road, name="quiet", demands={"entrance": road.demands["entrance"]})
    study = rampmesh.compare(days=[road, quiet], controllers="none", from_="07:20", to="07:50", out=tmp_path)
    busy, free = (run.mean_trip_min for run in study.runs)
    assert free == pytest.approx(6.25)  # 10 km at 100 km/h, and a step to enter
    figures = " ".join(f"{x:.1f}" for x in (mean([busy, free]), stdev([busy, free]), free, busy))
    text = words(tmp_path / "report.html")
    assert f"no control 2 {figures}" in text
    assert "perfect forecast" not in text


def test_a_comparison_shows_the_traffic_of_its_first_runs(comparison):
    assert "the runs with noise 0.2 and seed 0" in words(comparison / "report.html")
    titles = [axes.get_title("left") for axes in rampmesh.plots(comparison)["speed"].axes[:2]]
    assert titles == ["no control", "alinea"]


def test_a_comparison_shows_no_run_that_is_not_its_own(comparison, tmp_path):
    copy = shutil.copytree(comparison, tmp_path / "copy")
    rampmesh.run("twelve-mile", controller="none", out=copy / "runs" / "alinea", report=False)
    shutil.rmtree(copy / "runs" / "none")
    assert list(rampmesh.plots(copy)) == ["comparison"]


@pytest.mark.parametrize("runs", [[], [{"controller": "none"}], None])
def test_a_damaged_comparison_gets_a_message(comparison, runs, tmp_path):
    summary = json.loads((comparison / "summary.json").read_text(encoding="utf-8"))
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"runs": runs}))
    with pytest.raises(rampmesh.InputError, match=r"summary\.json: summary\.runs.*damaged"):
        rampmesh.report(tmp_path)


def test_a_scaling_study_counts_the_trials_that_got_there(comparison, tmp_path):
    labels = {"scenario": "roads/a", "partition": "even", "schedule": "sync", "delay": 0.0, "seed": 0}
    figures = {"length_km": 9.0, "status": "converged", "share_of_saving": 1.0, "iterations_to_99": 4}
    figures |= dict.fromkeys(["solve_seconds", "projected_seconds", "messages", "bytes", "memory_mb"], 9.0)
    times = {2: 0.25, 3: 0.5, 4: None}
    trials = [labels | figures | {"agents": agents, "seconds_to_99": s} for agents, s in times.items()]
    work = [labels | {"agents": 2, "region": "r1", "busy_seconds": 0.1}]
    write_scale(ScaleStudy({"at_s": 27000, "settings": {}}, trials=trials, agents=work), tmp_path)
    verdict = "2 of 3 trials reached 99 % of the achievable saving, in 0.25 to 0.50 s."
    assert verdict in words(rampmesh.report(tmp_path)[0])
    dots = rampmesh.plots(tmp_path)["by-agents"].axes[0].lines[0]
    assert dots.get_xydata().tolist() == [[2, 0.25], [3, 0.5]]
    assert {"by-agents-1", "comparison-2"} <= set(rampmesh.plots(tmp_path, comparison))
