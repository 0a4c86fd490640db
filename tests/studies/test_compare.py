import csv
import json
from statistics import mean, stdev

import numpy as np
import pytest

import rampmesh
from rampmesh.cli.main import main
from rampmesh.studies.compare import longest_ramp_wait_s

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
    assert longest_ramp_wait_s(result) == max(waits) * result.dt_s > 120


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--controllers none,alinia", "'alinia' is not one of"),
        ("--noise 0,-1", "--noise"),
        ("--seeds 0", "--seeds"),
        ("--from 03:00", "outside the scenario"),
    ],
)
def test_a_mistake_shows_before_the_first_run(flags, message, tmp_path, capsys):
    assert main(["compare", "commute", *flags.split(), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()
