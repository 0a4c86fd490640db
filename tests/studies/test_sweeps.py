import csv
import json
import os
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.stats import ttest_rel

import rampmesh
from rampmesh.cli.main import main
from rampmesh.controllers.alinea import Alinea
from rampmesh.deployments import tasks
from rampmesh.dynamics.examples import EXAMPLES
from rampmesh.dynamics.scenario import Profile
from rampmesh.dynamics.trained_law import RampSettings, TrainedLaw
from rampmesh.results.intervals import ratio_interval
from rampmesh.results.law import write_law
from rampmesh.runs.api import settings_from
from rampmesh.runs.run import execute
from rampmesh.studies import sweep as sweeping
from rampmesh.studies.compare_reuse import fingerprint
from rampmesh.studies.sweep import Trial, sweep

WINDOW = {"from_": "07:00", "to": "07:30", "actuators": "field"}
FLAGS = ["--from", "07:00", "--to", "07:30", "--actuators", "field"]
OWN = """
import rampmesh
from own_helper import RAMP

class Fixed:
    def __init__(self, network, forecaster, settings, rate=900, ramp=RAMP):
        self.command = rampmesh.Command(rates_veh_h={ramp: rate}, hold_s=600)

    def step(self, seen):
        return self.command
"""


class Fixed:
    def __init__(self, network, forecaster, settings, rate):
        self.command = rampmesh.Command(rates_veh_h={"on-5": np.mean(rate)}, hold_s=600)

    def step(self, seen):
        return self.command


def rows(file):
    with file.open(encoding="utf-8") as lines:
        return list(csv.DictReader(lines))


def day(level):
    road = EXAMPLES["commute"]()
    demands = {k: Profile(d.times_s, tuple(level * q for q in d.values)) for k, d in road.demands.items()}
    return replace(road, demands=demands)


@pytest.fixture
def own(tmp_path, monkeypatch):
    """It imports a module that only this process can find."""
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "own_helper.py").write_text("RAMP = 'on-5'")
    monkeypatch.syspath_prepend(tmp_path / "lib")
    (tmp_path / "own.py").write_text(OWN)
    return f"{tmp_path / 'own.py'}:Fixed"


def test_lists_labels_and_parameters_give_the_single_runs(own, tmp_path, capsys):
    controllers, out = f"slow={own}(rate=300, hold=120),{own}(rate=500),alinea", tmp_path / "out"
    flags = [*FLAGS, "--storage", "20,60", "--sensors", "exact", "--controllers", controllers]
    assert main(["compare", "commute", *flags, "--out", str(out)]) == 0
    found = {(run["controller"], run["storage"]): run["delay_veh_h"] for run in rows(out / "compare.csv")}
    assert len(set(found.values())) == len(rows(out / "standings.csv")) == 6
    alone = rampmesh.run("commute", controller=partial(Fixed, rate=300), hold=120, storage=60, **WINDOW)
    assert float(found["slow", "60"]) == pytest.approx(alone.delay_veh_h)
    assert "slow, storage 60" in capsys.readouterr().out
    assert "slow, storage 60" in (out / "report.html").read_text(encoding="utf-8")
    assert "storage" not in json.loads((out / "summary.json").read_bytes())["settings"]

    again = ["compare", "--config", str(out / "settings.toml"), "--no-report", "--out", str(out)]
    for more, reused in (([], 2), (["--resume"], 6)):
        assert main(again + more) == 0
        assert capsys.readouterr().err.count("finished earlier") == reused
    (tmp_path / "own.py").write_text(OWN + "# edited")
    assert main([*again, "--resume"]) == 0
    assert capsys.readouterr().err.count("finished earlier") == 2


def test_partials_are_told_apart_even_by_what_no_name_shows():
    kinds = [partial(Fixed, rate=rate) for rate in (300, 500, np.array([600]), np.array([700]))]
    standings = rampmesh.compare("commute", controllers=kinds, **WINDOW).standings
    assert [row.controller.partition("Fixed")[2] for row in standings] == [
        *("(rate=300)", "(rate=500)", "(rate=…)", "(rate=…) #2")
    ]
    assert len({row.measures["delay_veh_h"].mean for row in standings}) == 4


@pytest.mark.parametrize(
    ("controllers", "message"),
    [
        ("alinea(gain=2)", "no parameter or setting called gain"),
        ("admm(10)", "KEY=VALUE"),
        ("a=alinea,a=hero", "two are called a"),
        ("none=alinea", "kept for no control"),
        ("admm(seed=1)", "same for all"),
        ("admm(horizon=-1)", "--horizon"),
        ("missing.csv", "no such file"),
    ],
)
def test_a_wrong_controller_is_refused(controllers, message):
    with pytest.raises(rampmesh.InputError, match=message):
        rampmesh.compare("commute", controllers=controllers)


def test_days_with_one_history_are_tuned_once_and_paired_by_day(monkeypatch):
    tunings, tune = [], Alinea.tune.__func__
    monkeypatch.setattr(Alinea, "tune", classmethod(lambda *given: tunings.append(1) or tune(*given)))
    days, history = [day(level) for level in (0.97, 1.02, 1.05)], [day(1.0)]
    field = {"alinea": "alinea", "fixed": partial(Fixed, rate=400)}
    study = rampmesh.compare(
        days=days, history=history, controllers=field, baseline="fixed", seeds=2, **WINDOW
    )
    assert len(tunings) == 1 and len(study.history) == 1
    ours, theirs = ([r.delay_veh_h for r in study.runs if (r.controller, r.seed) == (c, 0)] for c in field)
    assert ours[2] == rampmesh.run(days[2], history=history, controller="alinea", **WINDOW).delay_veh_h
    (found,) = (d for d in study.differences if (d.against, d.measure) == ("fixed", "delay_veh_h"))
    low, high = ttest_rel(ours, theirs).confidence_interval(0.95)
    assert (found.over, found.low, found.high) == ("days", pytest.approx(3 * low), pytest.approx(3 * high))
    assert found.pct == pytest.approx(100 * (sum(ours) / sum(theirs) - 1))
    assert (study.pairs[0].low, study.pairs[0].high) == pytest.approx((-found.high, -found.low))
    with pytest.raises(rampmesh.InputError, match="also in --history"):
        rampmesh.compare(days=days, history=[day(1.02)])


def test_a_day_on_another_layout_is_not_given_the_tuning_of_the_others():
    usual, history = day(1.03), [day(1.0)]
    links = [replace(link, length_km=1.08 * link.length_km) for link in usual.links]
    days, settings = (
        [usual, replace(usual, links=tuple(links))],
        settings_from({"controller": "alinea"}, history),
    )
    study = sweeping.Sweep([Trial(today, history, settings) for today in (*days, day(0.9))])
    assert study.roads[0].known == study.roads[2].known != study.roads[1].known


def test_the_interval_of_a_share_covers_the_truth_19_times_in_20():
    chance = np.random.default_rng(0)
    wholes = chance.lognormal(0, 0.4, (1000, 20))
    parts = wholes * chance.normal(0.1, 0.05, wholes.shape)
    intervals = map(ratio_interval, parts.tolist(), wholes.tolist())
    assert 0.92 < np.mean([low < 0.1 < high for _, low, high in intervals]) < 0.97


def test_on_ray_runs_are_those_of_one_process_though_workers_lack_the_users_files(
    own, ray_running, monkeypatch, tmp_path
):
    monkeypatch.setattr(tasks, "cores", lambda: 2)
    monkeypatch.setattr(sweeping, "_WORTH_S", 0)
    (table := tmp_path / "rates.csv").write_text("link,from,to,rate_veh_h\non-5,07:00,07:20,400\n")
    today, history = day(1.03), [day(1.0)]
    trials = [
        Trial(
            today,
            history,
            settings_from({"controller": name, "seed": n, "noise": 0.2}, history),
            (25200, 26400),
        )
        for name in ("admm", "alinea", own, str(table))
        for n in range(2)
    ]

    def measure(result):
        return result.delay_veh_h, result.settings["controller"], os.getpid()

    here, study = sweep(trials, measure, in_one_process=True), sweeping.Sweep(trials)
    table.unlink()
    (tmp_path / "own.py").unlink()
    there = dict(study.run(dict.fromkeys(range(len(trials)), measure)))
    assert [there[number][:2] for number in range(len(trials))] == [run[:2] for run in here]
    assert os.getpid() not in {run[2] for run in there.values()}


def test_a_slow_plant_is_fitted_and_run_with_no_control_once_for_all_controllers(monkeypatch):
    settings = {"plant": "metanet", "tuning_runs": 0, **WINDOW, "to": "07:10", "in_one_process": True}
    alone = rampmesh.run("commute", controller="alinea", **settings)
    made, plant = [], rampmesh.plants.metanet.MetanetPlant
    monkeypatch.setattr("rampmesh.plants.metanet.MetanetPlant", lambda *a: made.append(1) or plant(*a))
    study = rampmesh.compare("commute", controllers="none,alinea,pi-alinea", **settings)
    assert len(made) == 1 + 3
    assert (study.runs[1].delay_veh_h, study.runs[0].delay_veh_h) == (
        alone.delay_veh_h,
        alone.no_control.delay_veh_h,
    )


def test_scale_takes_history_and_goes_on_when_a_setting_becomes_a_list(tmp_path, monkeypatch):
    def here(job):
        return execute(replace(job, settings=replace(job.settings, in_one_process=True)))

    monkeypatch.setattr("rampmesh.studies.scale.execute", here)
    monkeypatch.setattr("rampmesh.studies.scale.ray_at", nullcontext)
    monkeypatch.setattr("rampmesh.studies.scale.measured_message_seconds", lambda: 0.001)
    monkeypatch.setattr("rampmesh.studies.scale._draw", lambda *_: None)
    study = ["scale", "commute-tuesday", "--history", "commute-monday", "--at", "07:30", "--agents", "2"]
    study += ["--schedule", "sync", "--horizon", "15", "--out", str(tmp_path)]
    assert main([*study, "--no-report"]) == 0
    (first,) = rows(tmp_path / "scale.csv")
    known = {"at": "07:30", "history": ["commute-monday"], "horizon": 15, "in_one_process": True}
    ours, central = (
        rampmesh.plan("commute-tuesday", **known, **more)
        for more in ({"agents": 2, "schedule": "sync"}, {"controller": "central"})
    )
    savings = [
        each.no_control.total_travel_time_veh_h - each.total_travel_time_veh_h for each in (ours, central)
    ]
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    assert [*summary["optima"].values()] == [central.total_travel_time_veh_h]
    assert summary["study"]["settings"]["actuators"] == "field"
    assert float(first["share_of_saving"]) == pytest.approx(savings[0] / savings[1])

    assert main([*study, "--storage", "50,20"]) == 0
    old, new = rows(tmp_path / "scale.csv")
    assert (old["solve_seconds"], old["storage"], new["storage"]) == (first["solve_seconds"], "50", "20")
    assert "storage 20" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert main([*study, "--history", "commute-wednesday"]) == main([*study, "--controllers", "alinea"]) == 2


def test_a_stored_law_goes_with_its_run_and_counts_by_its_content(tmp_path):
    def stored(ramp):
        write_law(TrainedLaw({"on-5": ramp}, (), {}, {}), history[0], tmp_path)
        settings = settings_from({"controller": "rule", "law": str(tmp_path)}, history)
        return sweeping.Sweep([Trial(day(1.03), history, settings)]).trials[0]

    history = [day(1.0)]
    ramps = [RampSettings(*[value] * len(RampSettings._fields)) for value in (1.0, 2.0)]
    first, second = map(stored, ramps)
    assert fingerprint([], first) != fingerprint([], second)
    assert first.job().options.law.ramps == {"on-5": ramps[0]}
